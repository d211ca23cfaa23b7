import type { CachedFile } from '../proxy/cached-file.js';
import type { Cache } from '../cache/cache.js';
import type { PrefetchJob } from '../cache/prefetcher.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { IndexCache } from '../titles/index-cache.js';
import type { Metrics } from '../proxy/metrics.js';
import type { Prefetchers } from '../proxy/prefetchers.js';
import { sizeOfTitle, type Title, type Titles } from '../titles/titles.js';
import type { Ladder } from '../cache/ladder.js';
import { countLadderMoment, missingAtMoments, startAtMoment } from './warm-ladder.js';
import type { Origin } from '../upstream/origin.js';
import type { History } from '../storage/history.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { totalLength } from '../frames/byte-range.js';
import { prefixAt } from '../cache/seek.js';

export interface WarmParts {
  readonly origin: Pick<Origin, 'list'>;
  readonly cache: Cache;
  readonly files: Pick<CachedFiles, 'names'>;
  readonly titles: Titles;
  readonly history: Pick<History, 'record' | 'of'>;
  readonly indexes: Pick<IndexCache, 'chapters'>;
  readonly prefetchers: Pick<Prefetchers, 'drain'>;
  readonly metrics: Pick<Metrics, 'counts'>;
}

export interface WarmRequest {
  readonly videos: readonly string[];
  readonly moments: readonly { video: string; seconds: number }[];
  readonly bytesPerSecond?: number | undefined;
  isBlocked(name: string): boolean;
}

export interface WarmReport {
  readonly videos: {
    name: string;
    sizeBytes: number;
    cachedBytes: number;
    moments: { seconds: number; cached: boolean }[];
  }[];
  readonly failed: { name: string; error: string; node?: string | undefined }[];
  readonly fetchedBytes: number;
}

/** A known moment counts as this many seeks: above the unknown, and soon outweighed by viewers. */
const VIEWINGS_PER_MOMENT = 3;
const SECONDS_WATCHED = 5;
const OPENED_AT_ONCE = 4;

/** Indexes videos, tells the policy of known moments, and fetches all that it then wants. */
export async function warm(
  parts: WarmParts,
  request: WarmRequest,
  signal: AbortSignal,
): Promise<WarmReport> {
  const { cache, metrics, titles, prefetchers } = parts;
  const startBytes = metrics.counts.originBytes;
  const momentsOf = new Map(request.videos.map((name) => [name, new Set<number>()]));
  for (const { video, seconds } of request.moments) {
    momentsOf.set(video, (momentsOf.get(video) ?? new Set<number>()).add(seconds));
  }
  const opened = new Map<CachedFile, number[]>();
  const ladders = new Map<Ladder, { title: Title; moments: number[] }>();
  const failed: WarmReport['failed'] = [];
  const listed = momentsOf.size > 0 ? [] : await libraryOf(parts, failed, signal);
  const pending = [...momentsOf.keys(), ...listed.filter((name) => !request.isBlocked(name))];

  const work = async (): Promise<void> => {
    for (let name; !signal.aborted && (name = pending.shift());) {
      try {
        if (request.isBlocked(name)) throw new SeekcacheError('conflict', `${name} is blocked.`);
        const moments = [...(momentsOf.get(name) ?? [])];
        const title = await titles.open(name);
        const ladder = title.ladder ?? (await titles.ladderOf(title.renditions[0]));
        if (ladder) {
          // Each of a title's playlists or siblings may have been named.
          countMoments(parts, ladder, moments);
          ladders.set(ladder, {
            title,
            moments: [...(ladders.get(ladder)?.moments ?? []), ...moments],
          });
          continue;
        }
        const file = moments.length ? await titles.openIndexed(name) : title.renditions[0];
        if (file.sizeBytes === 0) throw new SeekcacheError('conflict', `${name} is empty.`);
        if (!file.stored) throw new SeekcacheError('conflict', `${name} may not be stored.`);
        countMoments(parts, file, moments);
        opened.set(file, moments.length ? moments : await countChapters(parts, file));
      } catch (error) {
        if (!(error instanceof SeekcacheError)) throw error;
        failed.push({ name, error: error.message });
      }
    }
  };
  await Promise.all(Array.from({ length: OPENED_AT_ONCE }, work));

  const { bytesPerSecond } = request;
  cache.update();
  const { failures } = await prefetchers.drain(signal, { bytesPerSecond });
  await prefetchers.drain(signal, {
    offered: [
      ...stillMissing(parts, opened),
      ...[...ladders].flatMap(([ladder, { moments }]) => missingAtMoments(cache, ladder, moments)),
    ],
    bytesPerSecond,
    failures,
  });
  for (const [file, failure] of failures) {
    // The faults of titles that nobody named are not this action's.
    const isNamed =
      opened.delete(file) ||
      [...opened.keys()].some((own) => titles.of(own).resources.includes(file));
    if (isNamed) failed.push({ name: file.name, error: messageOf(failure) });
  }

  const videos = [...opened].map(([file, moments]) => ({
    name: file.name,
    sizeBytes: file.sizeBytes,
    cachedBytes: file.present.totalBytes,
    moments: moments.map((seconds) => ({
      seconds,
      cached: !file.isDiscarded && cache.decideSeek(file.video, seconds).isCached,
    })),
  }));
  for (const [ladder, { title, moments }] of ladders) {
    const isReady = (seconds: number): boolean => startAtMoment(cache, ladder, seconds).isCached;
    videos.push({
      ...sizeOfTitle(title),
      moments: moments.map((seconds) => ({ seconds, cached: isReady(seconds) })),
    });
  }
  videos.sort((a, b) => a.name.localeCompare(b.name));
  return { videos, failed, fetchedBytes: metrics.counts.originBytes - startBytes };
}

/**
 * Not every policy asks for prefixes. So each is offered those of the moments that are not ready,
 * and those of the openings while there is free room.
 */
function stillMissing({ cache }: WarmParts, opened: Map<CachedFile, number[]>): PrefetchJob[] {
  const { capacityBytes, blockBytes } = cache.settings;
  let freeBytes = capacityBytes - cache.storedBytes;
  const offers: PrefetchJob[] = [];
  const offer = (file: CachedFile, seconds: number, needsRoom: boolean): void => {
    if (!file.isIndexed || file.isDiscarded) return;
    if (cache.decideSeek(file.video, seconds).isCached) return;
    const ranges = prefixAt(file.video, seconds, blockBytes);
    freeBytes -= totalLength(ranges.flatMap((range) => file.present.gaps(range)));
    if (!needsRoom || freeBytes >= 0)
      offers.push(...ranges.map((range) => ({ video: file.video, range })));
  };
  for (const [file, moments] of opened) for (const seconds of moments) offer(file, seconds, false);
  for (const file of opened.keys()) if (freeBytes > 0) offer(file, 0, true);
  return offers;
}

/** What the origin lists, and what viewers have opened. */
async function libraryOf(
  { origin, files, titles }: WarmParts,
  failed: WarmReport['failed'],
  signal: AbortSignal,
): Promise<string[]> {
  const names = new Set([...files.names()].filter(titles.isListable));
  try {
    for await (const name of origin.list?.() ?? []) {
      if (signal.aborted) break;
      if (titles.isListable(name)) names.add(name);
    }
  } catch (error) {
    if (names.size === 0) throw error;
    failed.push({ name: '*', error: messageOf(error) });
  }
  if (names.size > 0) return [...names];
  const cause = origin.list ? 'the origin lists none' : 'a web server cannot list them';
  throw new SeekcacheError('bad-input', `Name the videos to warm: ${cause}.`);
}

/** Chapters are the known moments of a video that is given none. A second warming adds no weight. */
async function countChapters(parts: WarmParts, file: CachedFile): Promise<number[]> {
  const chapters = await parts.indexes.chapters(file);
  const moments = [...new Set(chapters.map(({ seconds }) => seconds))].filter((at) => at > 0);
  if (moments.length === 0 || file.isDiscarded) return [];
  const counted = new Set(
    parts.history.of(file.name).map((past) => past.positionSeconds.toFixed(1)),
  );
  countMoments(
    parts,
    file,
    moments.filter((seconds) => !counted.has(seconds.toFixed(1))),
  );
  return moments;
}

function countMoments(
  { cache, history }: WarmParts,
  title: CachedFile | Ladder,
  moments: number[],
): void {
  const video = 'video' in title ? title.video : title;
  const { name } = title;
  const late = moments.find((seconds) => seconds > video.durationSeconds);
  if (late !== undefined) {
    const length = video.durationSeconds.toFixed(1);
    throw new SeekcacheError('bad-input', `${name} is ${length} s long, so it has no ${late} s.`);
  }
  // In rounds, so that the last moment does not look more recent than the first.
  for (let round = 0; round < VIEWINGS_PER_MOMENT; round++) {
    for (const positionSeconds of moments) {
      const watchedSeconds = Math.min(SECONDS_WATCHED, video.durationSeconds - positionSeconds);
      const session = `moment ${round} ${positionSeconds}`;
      if ('renditions' in video) countLadderMoment(cache, video, positionSeconds);
      else
        cache.stop(cache.start(video, session, positionSeconds, positionSeconds), watchedSeconds);
      history.record(name, { atMs: Date.now(), positionSeconds, watchedSeconds });
    }
  }
}
