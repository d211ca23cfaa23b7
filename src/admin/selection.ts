// From what an operator typed to the titles and folders that it means.
import { hasCode, SeekcacheError } from '../common/errors.js';
import { within } from '../common/within.js';
import type { Service } from '../proxy/service.js';
import { cleanPath } from '../upstream/clean-path.js';
import { isTitleName } from '../upstream/listing/shown.js';
import { isFolder, naturalOrder } from '../upstream/listing/source.js';
import { hasMediaExtension, splitName } from '../upstream/names.js';

type Parts = Pick<Service, 'origin' | 'lister' | 'titles' | 'files'>;

export interface Selection {
  readonly videos: readonly string[];
  readonly folder?: string | undefined;
  readonly all?: boolean | undefined;
}

const ROUTE = /^.*?\/(?:media\/(.+)|(?:hls|dash)\/(.+)\/[^/]*)$/;
/** A purge or a block must not wait for an origin that is down. */
const GUESS_PATIENCE_MS = 2000;

/** Names as orders have them: a folder's ends in a slash. A slip of `/` must not purge or block everything. */
export function targetsOf(
  parts: Parts,
  { videos, folder, all }: Selection,
  mayBeRoot: boolean,
): string[] {
  const targets = videos.map((typed) => targetOf(parts, typed));
  const isRoot = mayBeRoot && /^\.?\/*$/.test(folder ?? 'none');
  if (folder !== undefined && !isRoot) targets.push(targetOf(parts, folder).replace(/\/?$/, '/'));
  return all || isRoot ? [''] : [...new Set(targets)];
}

function targetOf(parts: Parts, typed: string): string {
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
function pathInAddress({ origin }: Parts, address: string): string {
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

function hasFilesIn({ files }: Parts, folder: string): boolean {
  const [first] = files.names(folder);
  return first !== undefined;
}

/** Whether a name without a slash at its end turns out to be a folder. */
export async function isBareFolder(parts: Parts, name: string): Promise<boolean> {
  if (isFolder(name) || hasMediaExtension(name) || splitName(name).query) return false;
  if (hasFilesIn(parts, `${name}/`)) return true;
  // What is cached under a folder's name is its listing.
  const listing = parts.lister.entriesIn(`${name}/`).catch(() => []);
  return (await within(GUESS_PATIENCE_MS, listing, [])).length > 0;
}

/** Replaces each folder with its titles: those that the origin lists, or else those that viewers have opened. */
export async function titlesIn(
  parts: Parts,
  targets: readonly string[],
  signal: AbortSignal,
): Promise<string[]> {
  const titles = new Set<string>();
  for (const target of targets) {
    const folder = (await isBareFolder(parts, target)) ? `${target}/` : target;
    if (isFolder(folder))
      for (const path of await titlesBelow(parts, folder, signal)) titles.add(path);
    else titles.add(target);
  }
  return [...titles];
}

/** A web server's pages may leave out videos that viewers have opened, or list none at all. */
export async function titlesBelow(
  { lister, files, titles }: Parts,
  folder: string,
  signal: AbortSignal,
  onFailure?: (error: unknown) => void,
): Promise<string[]> {
  const found = new Set<string>();
  const isWanted = folder ? isTitleName : titles.isListable;
  let failure: unknown;
  try {
    for await (const { path } of lister.walk(folder, { signal, isFresh: true }))
      if (isWanted(path)) found.add(path);
  } catch (error) {
    if (!hasCode(error, 'not-found', 'forbidden')) failure = error;
  }
  if (found.size === 0 || folder === '')
    for (const path of files.names(folder)) if (isWanted(path)) found.add(path);
  if (failure && (found.size === 0 || !onFailure)) throw failure;
  if (failure) onFailure?.(failure);
  if (found.size > 0) return [...found].sort(naturalOrder);
  const place = folder && ` in ${folder}`;
  throw new SeekcacheError('bad-input', `Name the videos: the origin lists none${place}.`);
}
