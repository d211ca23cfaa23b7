// From what an operator typed to the titles and folders that it means.
import { hasCode, SeekcacheError } from '../common/errors.js';
import { within } from '../common/within.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import { cleanPath } from '../upstream/clean-path.js';
import { hasMediaExtension, isPlaylist, splitName } from '../upstream/names.js';
import { readAll, type Origin } from '../upstream/origin.js';
import { hasVideoExtension } from '../upstream/video-names.js';
import { isFolder } from './orders.js';

export interface SelectionParts {
  readonly origin: Pick<Origin, 'list' | 'locate' | 'read'>;
  readonly files: Pick<CachedFiles, 'has' | 'names'>;
}

export interface Selection {
  readonly videos: readonly string[];
  readonly folder?: string | undefined;
  readonly all?: boolean | undefined;
}

const ROUTE = /^.*?\/(?:media\/(.+)|(?:hls|dash)\/(.+)\/[^/]*)$/;
const MAX_LISTING_BYTES = 16 * 1024 * 1024;
const MAX_LISTED_FOLDERS = 10_000;
/** A purge or a block must not wait for an origin that is down. */
const GUESS_PATIENCE_MS = 2000;

/** Names as orders have them: a folder's ends in a slash. */
export function targetsOf(parts: SelectionParts, { videos, folder, all }: Selection): string[] {
  const targets = videos.map((typed) => targetOf(parts, typed));
  if (folder !== undefined) targets.push(targetOf(parts, folder).replace(/\/?$/, '/'));
  return all ? [''] : [...new Set(targets)];
}

function targetOf(parts: SelectionParts, typed: string): string {
  const { files } = parts;
  const text = /^(https?|s3):\/\//i.test(typed) ? pathInAddress(parts, typed) : typed;
  let name = cleanPath(text);
  const isFolderMeant = text.endsWith('/');
  if (!isFolderMeant && files.has(name)) return name;
  if (text === typed && name.startsWith('media/') && !hasFilesIn(parts, 'media/')) {
    const below = name.slice('media/'.length);
    if (text.startsWith('/') || files.has(below)) name = below;
  }
  const folder = name.replace(/\/\*+$/, '');
  if (folder.includes('*') && !files.has(name) && !hasFilesIn(parts, `${folder}/`)) {
    const advice = 'Name videos or a folder, or ask for all';
    throw new SeekcacheError('bad-input', `"${name}" is a pattern. ${advice}.`);
  }
  return isFolderMeant || folder !== name ? `${folder}/` : name;
}

/** The address of a file at the origin, or of one of this cache's routes. */
function pathInAddress({ origin }: SelectionParts, address: string): string {
  const { protocol, host, pathname = '', search = '' } = URL.parse(address) ?? {};
  const base = origin.locate('x').slice(0, -1);
  const bare = `${protocol}//${host}${pathname}`;
  const [, media, stream] = ROUTE.exec(pathname) ?? [];
  const encoded = base && bare.startsWith(base) ? bare.slice(base.length) : (media ?? stream);
  try {
    const path = decodeURIComponent(encoded ?? '');
    // Without a media extension, the query may be what chooses the file.
    if (path && (!search || hasMediaExtension(path))) return path;
  } catch {
    // It is refused below.
  }
  const advice = "Give the video's path below the origin";
  throw new SeekcacheError('bad-input', `The address ${bare} names no video here. ${advice}.`);
}

function hasFilesIn({ files }: SelectionParts, folder: string): boolean {
  const [first] = files.names(folder);
  return first !== undefined;
}

/** Whether a name without a slash at its end turns out to be a folder. */
export async function isBareFolder(parts: SelectionParts, name: string): Promise<boolean> {
  if (isFolder(name) || hasMediaExtension(name) || splitName(name).query) return false;
  if (hasFilesIn(parts, `${name}/`)) return true;
  // What is cached under a folder's name is its listing.
  const signal = AbortSignal.timeout(GUESS_PATIENCE_MS);
  const listing = listed(parts, `${name}/`, signal);
  const first = await within(GUESS_PATIENCE_MS, listing.next(), undefined).catch(() => undefined);
  void listing.return(undefined).catch(() => {});
  return first?.done === false;
}

/** Replaces each folder with its titles: those that the origin lists, or else those that viewers have opened. */
export async function titlesIn(
  parts: SelectionParts,
  targets: readonly string[],
  signal: AbortSignal,
): Promise<string[]> {
  const titles = new Set<string>();
  for (const target of targets) {
    const folder = (await isBareFolder(parts, target)) ? `${target}/` : target;
    if (isFolder(folder))
      for (const name of await titlesBelow(parts, folder, signal)) titles.add(name);
    else titles.add(target);
  }
  return [...titles];
}

async function titlesBelow(
  parts: SelectionParts,
  folder: string,
  signal: AbortSignal,
): Promise<string[]> {
  const names = new Set<string>();
  const isTitle = (name: string): boolean => hasVideoExtension(name) || isPlaylist(name);
  for await (const name of listed(parts, folder, signal)) if (isTitle(name)) names.add(name);
  if (names.size === 0)
    for (const name of parts.files.names(folder)) if (isTitle(name)) names.add(name);
  if (names.size > 0) return [...names].sort();
  throw new SeekcacheError('bad-input', `Name the videos: the origin lists none in ${folder}.`);
}

async function* listed(
  { origin }: SelectionParts,
  folder: string,
  signal: AbortSignal,
): AsyncGenerator<string> {
  if (/^https?:/.test(origin.locate(`${folder}x`)))
    return yield* linkedFrom(origin, folder, signal);
  for await (const name of origin.list?.(folder) ?? []) {
    signal.throwIfAborted();
    if (name.startsWith(folder)) yield name;
  }
}

/** A web server's own listing is a page with a link to each file and folder. */
async function* linkedFrom(
  origin: SelectionParts['origin'],
  top: string,
  signal: AbortSignal,
): AsyncGenerator<string> {
  const folders = new Set([top]);
  for (const folder of folders) {
    const base = origin.locate(`${folder}x`).slice(0, -1);
    const page = await readPage(origin, folder, signal);
    for (const [, , href] of page.matchAll(/<a\s[^>]{0,1000}?href\s*=\s*(["'])(.{1,4096}?)\1/gi)) {
      const url = URL.parse(unescaped(href!), base);
      if (!url || url.search || !url.href.startsWith(base)) continue;
      const name = nameAt(folder, url.pathname.slice(new URL(base).pathname.length));
      if (name && !isFolder(name)) yield name;
      else if (name && folders.add(name).size > MAX_LISTED_FOLDERS) {
        throw new SeekcacheError('too-large', `${top} has over ${MAX_LISTED_FOLDERS} folders.`);
      }
    }
  }
}

/** Empty where the server lists nothing. */
async function readPage(
  origin: SelectionParts['origin'],
  folder: string,
  signal: AbortSignal,
): Promise<string> {
  const over = new AbortController();
  try {
    const options = { signal: AbortSignal.any([signal, over.signal]), purpose: 'check' } as const;
    const { info, body } = await origin.read(folder, { start: 0, end: MAX_LISTING_BYTES }, options);
    if (!/html/i.test(info.contentType ?? '')) return '';
    if (info.sizeBytes <= MAX_LISTING_BYTES) return (await readAll(body)).toString();
    throw new SeekcacheError('too-large', `The origin's listing of ${folder} is too long.`);
  } catch (error) {
    if (hasCode(error, 'not-found', 'forbidden')) return '';
    throw error;
  } finally {
    over.abort();
  }
}

function unescaped(html: string): string {
  const named: Record<string, string> = { amp: '&', quot: '"', apos: "'", '#39': "'", '#x27': "'" };
  return html.replace(/&([#\w]+);/g, (all, name: string) => named[name] ?? all);
}

function nameAt(folder: string, encoded: string): string | undefined {
  try {
    const name = cleanPath(folder + decodeURIComponent(encoded));
    return encoded === '' || encoded.endsWith('/') ? `${name}/` : name;
  } catch {
    return undefined;
  }
}
