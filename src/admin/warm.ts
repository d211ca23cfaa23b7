import type { CachedFile } from '../proxy/cached-file.js';
import type { PrefetchJob } from '../cache/prefetcher.js';
import type { Service } from '../proxy/service.js';
import { sizeOfTitle, type Title } from '../titles/titles.js';
import type { Ladder } from '../cache/ladder.js';
import { warmLows, type LowMaker, type LowReport } from './warm-low.js';
import {
  countLadderMoment,
  missingAtMoments,
  missingOfLowest,
  startAtMoment,
} from './warm-ladder.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { totalLength } from '../frames/byte-range.js';
import { prefixAt } from '../cache/seek.js';
import { jobsFor, OPENING_SECONDS, openDormant, openingOf } from '../titles/openings.js';
import { titlesBelow } from './selection.js';
import { estimate, usualBudget } from './warm-budget.js';

export type WarmParts = Service & { readonly lowRenditions: LowMaker };

export interface WarmRequest {
  readonly videos: readonly string[];
  readonly moments: readonly { video: string; seconds: number }[];
  readonly bytesPerSecond?: number | undefined;
  readonly budgetBytes?: number | undefined;
  /** Only what it takes to start each video. */
  readonly openings?: boolean | undefined;
  readonly dryRun?: boolean | undefined;
  isBlocked(name: string): boolean;
}

export interface WarmReport {
  readonly videos: {
    name: string;
    sizeBytes: number;
    cachedBytes: number;
    moments: { seconds: number; cached: boolean }[];
    low?: LowReport | undefined;
  }[];
  readonly failed: { name: string; error: string; node?: string | undefined }[];
  readonly fetchedBytes: number;
  readonly budgetBytes: number;
  /** How many videos the budget did not reach. */
  readonly skipped: number;
  /** In a dry run: about the most that it would fetch. */
  readonly plannedBytes?: number;
}

/** A known moment counts as this many seeks: above the unknown, and soon outweighed by viewers. */
const VIEWINGS_PER_MOMENT = 3;
const SECONDS_WATCHED = 5;
const OPENED_AT_ONCE = 8;
/** Openings are shortened so that all fit in the budget, but no player starts on less than this. */
const LEAST_OPENING_SECONDS = 1.5;

/** Indexes videos, tells the policy of known moments, and fetches what it then wants, within a budget. */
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
  const onFailure = (error: unknown): unknown =>
    failed.push({ name: '*', error: messageOf(error) });
  const listed = momentsOf.size > 0 ? [] : await titlesBelow(parts, '', signal, onFailure);
  const pending = [...momentsOf.keys(), ...listed.filter((name) => !request.isBlocked(name))];
  const { bytesPerSecond, openings = false } = request;
  const { capacityBytes } = cache.settings;
  const { budgetBytes = usualBudget(capacityBytes, openings || request.moments.length > 0) } =
    request;
  if (request.dryRun) return dryRun(parts, request, pending, { failed, budgetBytes });

  const offered: PrefetchJob[] = [];
  // Viewers go on fetching meanwhile, so the budget counts only what these videos have received.
  let [spentBytes, skipped, working] = [0, 0, 0];
  let usualBytes: number | undefined;
  const planOpening = (file: CachedFile): void => {
    const leftBytes = budgetBytes - spentBytes;
    const jobsOf = (seconds: number): PrefetchJob[] =>
      jobsFor(file, openingOf(cache, file, seconds));
    const shareBytes =
      (leftBytes + (usualBytes ?? 0)) / (pending.length + working) - (usualBytes ?? 0);
    let seconds = OPENING_SECONDS;
    while (seconds > LEAST_OPENING_SECONDS && bytesOf(jobsOf(seconds)) > shareBytes)
      seconds -= 0.25;
    const jobs = jobsOf(seconds);
    if (bytesOf(jobs) > leftBytes - (working - 1) * (usualBytes ?? 0)) return void skipped++;
    // Prefetch may have found it first.
    if (parts.history.of(file.name).length === 0) file.metadata.isDormant = true;
    parts.files.save(file);
    cache.expect(file.video, 0, seconds);
    offered.push(...jobs);
    spentBytes += bytesOf(jobs);
  };

  const work = async (most = Infinity): Promise<void> => {
    for (let name; !signal.aborted && most-- > 0 && pending.length > 0;) {
      if (skipped > 0 || spentBytes + (working + 1) * (usualBytes ?? 0) > budgetBytes) return;
      name = pending.shift()!;
      working++;
      try {
        if (request.isBlocked(name)) throw new SeekcacheError('conflict', `${name} is blocked.`);
        const moments = [...(momentsOf.get(name) ?? [])];
        const hadBytes = (await parts.files.load(name))?.receivedBytes ?? 0;
        if (moments.length === 0) await openDormant(parts, name);
        const title = await titles.open(name);
        const indexBytes = Math.max(0, title.renditions[0].receivedBytes - hadBytes);
        spentBytes += indexBytes;
        usualBytes = usualBytes === undefined ? indexBytes : (3 * usualBytes + indexBytes) / 4;
        const ladder = title.ladder ?? (await titles.ladderOf(title.renditions[0]));
        if (ladder) {
          // Each of a title's playlists or siblings may have been named.
          countMoments(parts, ladder, moments);
          ladders.set(ladder, {
            title,
            moments: [...(ladders.get(ladder)?.moments ?? []), ...moments],
          });
          if (openings) offered.push(...missingAtMoments(cache, ladder, [0]));
          continue;
        }
        const file = moments.length ? await titles.openIndexed(name) : title.renditions[0];
        if (file.sizeBytes === 0) throw new SeekcacheError('conflict', `${name} is empty.`);
        if (!file.stored) throw new SeekcacheError('conflict', `${name} may not be stored.`);
        countMoments(parts, file, moments);
        if (openings) planOpening(file);
        opened.set(file, moments.length || openings ? moments : await countChapters(parts, file));
      } catch (error) {
        if (!(error instanceof SeekcacheError)) throw error;
        failed.push({ name, error: error.message });
      } finally {
        working--;
      }
    }
  };
  // The first shows what an index costs.
  await work(1);
  await Promise.all(Array.from({ length: OPENED_AT_ONCE }, () => work()));

  // A low rendition takes a read of its whole video, which only a budget that was given forbids.
  const lowBudget = { bytes: (request.budgetBytes ?? Infinity) - spentBytes, bytesPerSecond };
  const lows = await warmLows(parts, openings ? [] : [...opened.keys()], lowBudget, signal);
  // A file's smallest sibling is its low rendition.
  for (const [ladder, { title }] of openings ? [] : ladders) {
    const jobs = title.renditions[0].isPlaylist ? [] : missingOfLowest(ladder);
    if (bytesOf(jobs) >= Math.min(capacityBytes, lowBudget.bytes)) continue;
    const options = { offered: jobs, bytesPerSecond, mostBytes: 0 };
    lowBudget.bytes -= (await prefetchers.drain(signal, options)).bytes;
  }
  if (request.budgetBytes) spentBytes = request.budgetBytes - lowBudget.bytes;
  cache.update();
  const failures = new Map<CachedFile, unknown>();
  const drain = async (jobs: PrefetchJob[], mostBytes = 0): Promise<void> => {
    const options = { offered: jobs, bytesPerSecond, failures, mostBytes };
    spentBytes += (await prefetchers.drain(signal, options)).bytes;
  };
  const missing = (): PrefetchJob[] => [
    ...stillMissing(parts, opened),
    ...[...ladders].flatMap(([ladder, { moments }]) => missingAtMoments(cache, ladder, moments)),
  ];
  const affordable = (jobs: PrefetchJob[]): PrefetchJob[] => {
    let leftBytes = budgetBytes - spentBytes;
    return jobs.filter((job) => (leftBytes -= bytesOf([job])) >= 0);
  };
  spentBytes -= bytesOf(offered);
  // Room is kept for the moments, in case the policy spends the rest elsewhere.
  const leftBytes = budgetBytes - spentBytes - bytesOf(missing());
  const policyBytes = Math.min(leftBytes, request.budgetBytes ?? usualBudget(capacityBytes));
  await drain(affordable(offered), openings ? 0 : policyBytes);
  await drain(affordable(missing()));
  for (const [file, failure] of failures) {
    // The faults of titles that nobody named are not this action's.
    const isNamed =
      opened.delete(file) ||
      [...opened.keys()].some((own) => titles.of(own).resources.includes(file));
    if (isNamed) failed.push({ name: file.name, error: messageOf(failure) });
  }

  const videos: WarmReport['videos'] = [...opened].map(([file, moments]) => ({
    name: file.name,
    low: lows.get(file),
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
  return {
    videos,
    failed,
    fetchedBytes: metrics.counts.originBytes - startBytes,
    budgetBytes,
    skipped: skipped + pending.length,
  };
}

async function dryRun(
  parts: WarmParts,
  request: WarmRequest,
  names: readonly string[],
  { failed, budgetBytes }: Pick<WarmReport, 'failed' | 'budgetBytes'>,
): Promise<WarmReport> {
  const { openings = false } = request;
  const { videos: found, bytes } = await estimate(parts, names, openings);
  const byName = new Map(found.map((video) => [video.name, { ...video, moments: [] }]));
  for (const name of names)
    if (!byName.has(name)) failed.push({ name, error: `${name} is not at the origin.` });
  const videos = names.flatMap((name) => byName.get(name) ?? []);
  const readWhole = !openings && parts.lowRenditions.isOn ? videos : [];
  const lowBytes = readWhole.reduce((sum, video) => sum + video.sizeBytes - video.cachedBytes, 0);
  const plannedBytes = Math.min(
    request.budgetBytes ?? Infinity,
    Math.min(bytes, budgetBytes) + lowBytes,
  );
  return { videos, failed, budgetBytes, fetchedBytes: 0, skipped: 0, plannedBytes };
}

function bytesOf(jobs: readonly PrefetchJob[]): number {
  return totalLength(jobs.map(({ range }) => range));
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
