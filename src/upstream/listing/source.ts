// What each kind of origin gives the lister.
import { SeekcacheError } from '../../common/errors.js';
import type { Requester } from '../requester.js';

export interface Entry {
  /** Below the origin. A folder's ends in a slash. */
  readonly path: string;
  /** A page of links tells none of these. */
  readonly sizeBytes?: number | undefined;
  readonly modifiedMs?: number | undefined;
  readonly etag?: string | undefined;
}

export interface SourceOptions {
  /** Entries whose names begin otherwise may be left out. */
  readonly startsWith?: string | undefined;
  /** A bucket then gives every file below the folder, in far fewer requests. */
  readonly isDeep?: boolean | undefined;
  /** A viewer's login, which goes in place of the cache's own. */
  readonly requester?: Requester | undefined;
}

export interface ListingSource {
  readonly kind: 'folder' | 'bucket' | 'web';
  /** Names to leave out, beside the usual ones. `*` stands for any text. */
  readonly exclude: readonly string[] | undefined;
  /** Resolves once it is known with which rights the origin is read. */
  readonly ready?: Promise<unknown>;
  /** `folder` is empty or ends in a slash. A page may also link to what lies deeper. */
  list(folder: string, options: SourceOptions): AsyncIterable<Entry>;
}

/** Where an origin's files appear. The prefix is empty, or the origin's name and a slash. */
export interface Mount {
  readonly prefix: string;
  readonly source: ListingSource;
}

export function unlisted(folder: string): SeekcacheError {
  return new SeekcacheError('not-found', `The origin lists no folder ${folder || '/'}.`);
}

export function isFolder(path: string): boolean {
  return path === '' || path.endsWith('/');
}

/** The folder that holds a file or another folder. */
export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/', path.length - 2) + 1);
}

/** The last part of a path, without a folder's slash. */
export function leafOf(path: string): string {
  return path.slice(parentOf(path).length).replace(/\/$/, '');
}

/** Episode 2 comes before episode 10. */
export const naturalOrder = new Intl.Collator('en', { numeric: true }).compare;
