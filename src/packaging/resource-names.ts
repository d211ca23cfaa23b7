// The last part of a stream's URLs. All lie directly below the video's path, and all but the two
// that players begin with start with the version of the file that they belong to.
import { createHash } from 'node:crypto';
import type { CachedFile } from '../proxy/cached-file.js';
import type { Stream } from './stream.js';

/** Raise it when the same name would get other bytes, because browsers and CDNs keep them. */
const FORMAT_VERSION = 3;

/** The video's keyframes alone. */
export const KEYFRAMES = 'keyframes';
/** In front of a sound's name: the same as bare frames. */
export const PACKED = 'packed';

/** The track that a rendition is made from. */
export function trackNameOf(rendition: string): string {
  return rendition === KEYFRAMES ? 'video' : rendition.replace(PACKED, '');
}

/** MP4 fragments, packed audio, or WebVTT. */
export type Extension = 'm4s' | 'mp3' | 'vtt';

export interface SegmentResource {
  readonly kind: 'segment';
  readonly segment: number;
  readonly part: number | undefined;
}

export type Resource = { readonly version: string; readonly rendition: string } & (
  { readonly kind: 'playlist' | 'init' | 'gap' | 'whole' } | SegmentResource
);

const NAME =
  /^([\da-f]{12})-(video|keyframes|(?:audio|packedaudio|subtitles)\d+|sidecar[\da-f]+)([-.].*)$/;
const SEGMENT_ENDING = /^-(\d{1,9})(?:\.(\d{1,9}))?\.(?:m4s|mp3|vtt)$/;
const ENDINGS = { playlist: '.m3u8', init: '-init.mp4', gap: '-gap.m4s', whole: '.vtt' } as const;

export function versionOf({ metadata }: CachedFile): string {
  const { sizeBytes, etag, lastModified } = metadata.info;
  const validator = etag?.startsWith('"') ? etag : [etag, lastModified];
  const identity = JSON.stringify([FORMAT_VERSION, sizeBytes, validator, metadata.fingerprint]);
  return createHash('sha256').update(identity).digest('hex').slice(0, 12);
}

export function parseResource(name: string): Resource | undefined {
  const [, version, rendition, ending] = NAME.exec(name) ?? [];
  if (!version || !rendition) return undefined;
  const kind = (Object.keys(ENDINGS) as (keyof typeof ENDINGS)[]).find(
    (k) => ENDINGS[k] === ending,
  );
  if (kind) return { version, rendition, kind };
  const [, segment, part] = SEGMENT_ENDING.exec(ending!) ?? [];
  if (!segment) return undefined;
  const numbers = { segment: Number(segment), part: part ? Number(part) : undefined };
  return { version, rendition, kind: 'segment', ...numbers };
}

/** Makes the relative URLs that a playlist names. Each carries the request's query on. */
export class Links {
  readonly #query: string;

  constructor(
    private readonly version: string,
    query: string,
    /** From the playlist's folder to the file's, for a sibling. */
    private readonly folder = '',
  ) {
    // What is left cannot end a quoted attribute or a line, or begin a DASH template's variable.
    const escape = (letter: string): string =>
      `%${letter.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
    this.#query = query && `?${query.replace(/[^\w.~%&=+,;:@/?!*'()[\]-]/g, escape)}`;
  }

  playlist(rendition: string): string {
    return this.#link(rendition, ENDINGS.playlist);
  }

  init(rendition: string): string {
    return this.#link(rendition, ENDINGS.init);
  }

  gap(rendition: string): string {
    return this.#link(rendition, ENDINGS.gap);
  }

  whole(rendition: string): string {
    return this.#link(rendition, ENDINGS.whole);
  }

  segment(
    rendition: string,
    segment: number | '$Number$',
    part?: number,
    extension: Extension = 'm4s',
  ): string {
    return this.#link(rendition, `-${segment}${part === undefined ? '' : `.${part}`}.${extension}`);
  }

  #link(rendition: string, ending: string): string {
    return `${this.folder}${this.version}-${rendition}${ending}${this.#query}`;
  }
}

/** Another file of a title, as one of its playlists reaches it. */
export interface Sibling {
  readonly stream: Stream;
  readonly links: Links;
}
