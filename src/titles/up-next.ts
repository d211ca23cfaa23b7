// Fetches what a viewer is likely to open next: the following episode, or the place where they stopped.
import type { Cache } from '../cache/cache.js';
import { hasCode } from '../common/errors.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { Metrics } from '../proxy/metrics.js';
import type { Overload } from '../proxy/overload.js';
import type { Prefetchers } from '../proxy/prefetchers.js';
import type { Resolver } from '../proxy/resolver.js';
import type { Lister } from '../upstream/listing/lister.js';
import { isFolder, leafOf, parentOf } from '../upstream/listing/source.js';
import { hasVideoExtension } from '../upstream/video-names.js';
import { jobsFor, OPENING_SECONDS, openDormant, openingOf } from './openings.js';
import type { Titles } from './titles.js';

export interface UpNextParts {
  readonly cache: Cache;
  readonly files: Pick<CachedFiles, 'load' | 'save'>;
  readonly resolver: Pick<Resolver, 'open'>;
  readonly titles: Pick<Titles, 'open'>;
  readonly lister: Pick<Lister, 'entriesIn'>;
  readonly prefetchers: Pick<Prefetchers, 'offer'>;
  readonly metrics: Metrics;
  readonly overload: Overload;
  readonly signal: AbortSignal;
  isBlocked(name: string): boolean;
  onError(error: unknown): void;
}

/** Less than this is a glance, and so near the end the video is over. */
const LEAST_SECONDS = 10;
/** The place is a guess from reads and the clock, and players resume a little early. */
const BEFORE_SECONDS = 5;

export function prefetchUpNext(parts: UpNextParts): void {
  const { cache, metrics, prefetchers, overload, signal } = parts;
  const fetchFrom = (file: CachedFile, from: number, seconds: number): void => {
    if (file.isDiscarded || !file.stored || signal.aborted) return;
    cache.expect(file.video, from, seconds);
    prefetchers.offer(jobsFor(file, openingOf(cache, file, seconds, from)));
  };
  const fetchNext = async ({ name }: CachedFile): Promise<void> => {
    const next = await episodeAfter(parts.lister, name);
    if (!next || parts.isBlocked(next) || signal.aborted) return;
    const options = { isBackground: true, signal };
    await openDormant(parts, next, options);
    fetchFrom((await parts.titles.open(next, options)).renditions[0], 0, OPENING_SECONDS);
  };
  metrics.on('nearEnd', (file) => {
    // Without a public address, the cache has no right of its own to the next one.
    if (!file.home || overload.sheds('background')) return;
    fetchNext(file).catch((error: unknown) => {
      if (!signal.aborted && !hasCode(error, 'not-found', 'forbidden')) parts.onError(error);
    });
  });
  metrics.on('left', (file, seconds, watchedSeconds) => {
    const leftSeconds = file.video.durationSeconds - seconds;
    if (Math.min(watchedSeconds, leftSeconds) < LEAST_SECONDS || overload.sheds('background'))
      return;
    fetchFrom(file, seconds - BEFORE_SECONDS, BEFORE_SECONDS + OPENING_SECONDS);
  });
}

/** The next in its folder, or else the first of the next season. */
async function episodeAfter(
  lister: UpNextParts['lister'],
  name: string,
): Promise<string | undefined> {
  const pathsIn = async (folder: string): Promise<string[]> =>
    (await lister.entriesIn(folder)).map(({ path }) => path);
  const after = (own: string, paths: readonly string[]): string | undefined =>
    paths.includes(own)
      ? paths.slice(paths.indexOf(own) + 1).find((other) => follows(own, other))
      : undefined;
  if (!hasVideoExtension(name) || !/\d/.test(stemOf(name))) return undefined;
  const folder = parentOf(name);
  const next = after(name, (await pathsIn(folder)).filter(hasVideoExtension));
  if (next || !/\d/.test(leafOf(folder))) return next;
  const season = after(folder, (await pathsIn(parentOf(folder))).filter(isFolder));
  return season && (await pathsIn(season)).find(hasVideoExtension);
}

function stemOf(path: string): string {
  return isFolder(path) ? leafOf(path) : leafOf(path).replace(/\.\w+$/, '');
}

/** Whether the first difference between two names is a number that has gone up by one, or two for a double episode. */
function follows(own: string, other: string): boolean {
  const [a, b] = [own, other].map((path) => stemOf(path).split(/(\d+)/)) as [string[], string[]];
  const at = a.findIndex((piece, index) => piece !== b[index]);
  return at % 2 === 1 && [1, 2].includes(Number(b[at]) - Number(a[at]));
}
