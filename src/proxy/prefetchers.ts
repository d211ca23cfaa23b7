import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { Cache } from '../cache/cache.js';
import { DailyBudget } from '../cache/daily-budget.js';
import { MAX_PREFETCH_BYTES, planFetches } from '../cache/fetch-plan.js';
import type { Link } from '../cache/link.js';
import {
  Prefetcher,
  type Outlasts,
  type PrefetchJob,
  type PrefetchResult,
} from '../cache/prefetcher.js';
import { RealClock, type Clock } from '../common/clock.js';
import { lengthOf, overlapOf, type ByteRange } from '../frames/byte-range.js';
import { RangeSet } from '../frames/range-set.js';
import type { BlockStore } from '../storage/block-store.js';
import type { CachedFile } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';
import type { Fills } from './fills.js';
import type { SegmentFetcher } from '../titles/ladders/segment-fetcher.js';
import type { Overload } from './overload.js';
import { NoAddress } from './validation.js';

export interface PrefetchersParts {
  readonly cache: Cache;
  readonly files: Pick<CachedFiles, 'fileOf' | 'pinned' | 'loaded'>;
  readonly fills: Fills;
  readonly segments: Pick<SegmentFetcher, 'prefetch'>;
  readonly store: Pick<BlockStore, 'written' | 'backlog'>;
  readonly overload: Overload;
  /** For all origins together. By default each has a share of its own link. */
  readonly bytesPerSecond: number | undefined;
  readonly dailyBytes: number | undefined;
  readonly signal: AbortSignal;
  onError(error: unknown): void;
}

export interface DrainOptions {
  /** Fills these pinned files, and nothing else. */
  readonly pinned?: readonly CachedFile[];
  /** Fetched first, and once, whether or not the policy keeps them. */
  readonly offered?: readonly PrefetchJob[];
  readonly bytesPerSecond?: number | undefined;
  /** The most to fetch of what the policy wants. */
  readonly mostBytes?: number;
  /** Files to leave out. Those that fail are added. */
  readonly failures?: Map<CachedFile, unknown>;
}

export interface Drained {
  readonly bytes: number;
  readonly failures: Map<CachedFile, unknown>;
}

type FileTest = (file: CachedFile) => boolean;

const BUSY_PAUSE_MS = 100;
const LONGEST_IDLE_MS = 1000;
const HINT_LINGER_MS = 15_000;
const OFFERS_AT_ONCE = 8;
/** A file whose prefetch failed is passed over, for longer each time, so that the others get their turn. */
const FAILED_FILE_MS = { least: 2000, most: 120_000 };
/** After this many files in a row have failed, it is the origin that is down. */
const MAX_FAILURES_IN_A_ROW = 8;

/** A prefetcher for each origin, so that none waits for another's viewers or faults. */
export class Prefetchers {
  readonly #byLink = new Map<Link, Prefetcher>();
  readonly #budget = { spentUntilMs: 0 };
  readonly #daily: DailyBudget;
  readonly #clock: Clock;
  readonly #failures = new WeakMap<CachedFile, { atMs: number; restMs: number }>();

  constructor(private readonly parts: PrefetchersParts) {
    this.#daily = new DailyBudget(parts.dailyBytes);
    this.#clock = new RealClock(parts.signal, parts.onError);
  }

  on(link: Link): Prefetcher {
    const { cache, fills, overload, bytesPerSecond, onError } = this.parts;
    let prefetcher = this.#byLink.get(link);
    if (prefetcher) return prefetcher;
    prefetcher = new Prefetcher({
      clock: this.#clock,
      cache,
      traffic: fills.loadOn(link),
      budget: bytesPerSecond === undefined ? { spentUntilMs: 0 } : this.#budget,
      daily: this.#daily,
      bytesPerSecond,
      longestIdleMs: LONGEST_IDLE_MS,
      wanted: (budgetBytes) =>
        overload.sheds('background')
          ? []
          : this.#wanted(link, budgetBytes, (file) => this.#hasJustFailed(file) || isDormant(file)),
      plan: (job) => (job.segment ? [job.range] : this.#plan(job)),
      fetch: (job, outlasts, done) =>
        job.segment
          ? void this.parts.segments.prefetch(job.segment, outlasts, job.signal).then(done)
          : this.#fetch(job, outlasts, done),
      onError,
    });
    this.#byLink.set(link, prefetcher);
    prefetcher.rouse(LONGEST_IDLE_MS);
    return prefetcher;
  }

  /** Fetches these once, as soon as no viewer is waiting. */
  offer(offered: readonly PrefetchJob[]): void {
    this.drain(this.parts.signal, { offered, mostBytes: 0 }).catch(this.parts.onError);
  }

  /** Fetches all that is wanted now, ignoring the budget but not viewers. A file that fails stops no other. */
  async drain(signal: AbortSignal, options: DrainOptions = {}): Promise<Drained> {
    const { failures = new Map<CachedFile, unknown>() } = options;
    const bytesPerSecond = (options.bytesPerSecond ?? Infinity) / this.#byLink.size;
    const mostBytes = (options.mostBytes ?? Infinity) / this.#byLink.size;
    const own = { ...options, bytesPerSecond, mostBytes, failures };
    const all = await Promise.all(
      [...this.#byLink.keys()].map((link) => this.#drain(link, signal, own)),
    );
    return { bytes: all.reduce((sum, bytes) => sum + bytes, 0), failures };
  }

  async #drain(
    link: Link,
    signal: AbortSignal,
    options: DrainOptions & Pick<Drained, 'failures'>,
  ): Promise<number> {
    const { pinned, failures, bytesPerSecond = Infinity, mostBytes = Infinity } = options;
    const { files } = this.parts;
    const isLeftOut: FileTest = (file) => failures.has(file);
    const prefetcher = this.on(link);
    let offered = (options.offered ?? []).filter(({ video }) => video.link === link);
    const budgetBytes = Math.ceil(Math.min(MAX_PREFETCH_BYTES, bytesPerSecond));
    const startedMs = performance.now();
    const next = (): PrefetchJob[] =>
      pinned
        ? this.#unfilled(pinned, link, budgetBytes, isLeftOut)
        : upTo(mostBytes - bytes, this.#wanted(link, budgetBytes, isLeftOut));
    let [bytes, failuresInARow] = [0, 0];
    while (!signal.aborted && !this.parts.signal.aborted) {
      const offers = offered.slice(0, OFFERS_AT_ONCE);
      if (offers.length === 0 && bytes >= mostBytes) break;
      const jobs = offers.length > 0 ? offers : next();
      if (jobs.length === 0 && (pinned || !this.parts.cache.isPlanning)) break;
      const heldBytes = this.#presentBytes(jobs);
      let isCut = jobs.length > 0 && prefetcher.isLinkTaken;
      if (!isCut) {
        const batchMs = performance.now();
        const result = await new Promise<PrefetchResult>((done) =>
          prefetcher.fetchAll(joined(jobs), done),
        );
        bytes += result.bytes;
        if (result.failure && !(result.failure instanceof NotKept)) {
          const isOver = pinned || ++failuresInARow >= MAX_FAILURES_IN_A_ROW;
          for (const file of isOver
            ? this.#filesOn(link)
            : jobs.map(({ video }) => files.fileOf(video))) {
            const isOwn = (this.#failures.get(file)?.atMs ?? -1) >= batchMs;
            if (isOwn || isOver) failures.set(file, result.failure);
          }
          if (isOver) break;
          offered = offered.filter(({ video }) => !isLeftOut(files.fileOf(video)));
          continue;
        }
        failuresInARow = 0;
        // With nothing to ask for, someone else is fetching those bytes.
        isCut = result.isCut || (result.bytes === 0 && jobs.some((job) => this.#isComing(job)));
      }
      const isDeclined = jobs.length > 0 && !isCut && this.#presentBytes(jobs) <= heldBytes;
      // The cache can take no more, and would only ask for the same bytes again.
      if (isDeclined && offers.length === 0) break;
      if (!isCut) offered.splice(0, offers.length);
      const dueMs = startedMs + (1000 * bytes) / bytesPerSecond;
      const pauseMs = Math.max(isCut ? BUSY_PAUSE_MS : 0, dueMs - performance.now());
      await (pauseMs > 0 ? sleep(pauseMs, undefined, { signal }).catch(() => {}) : setImmediate());
    }
    return bytes;
  }

  /** What pinned files lack, then what the policy asks for. */
  #wanted(link: Link, budgetBytes: number, isLeftOut: FileTest): PrefetchJob[] {
    const { cache, files } = this.parts;
    const unfilled = this.#unfilled(files.pinned, link, budgetBytes, isLeftOut);
    if (unfilled.length > 0) return unfilled;
    // The policy knows nothing of failures, so it is asked for more until it gets past them.
    for (let scale = 1; scale <= 512; scale *= 8) {
      const all = cache.wanted(scale * budgetBytes, link);
      const sound = all.filter(({ video }) => !isLeftOut(files.fileOf(video)));
      if (sound.length > 0 || all.length === 0) return scale > 1 ? sound.slice(0, 1) : sound;
    }
    return [];
  }

  #hasJustFailed(file: CachedFile): boolean {
    const failure = this.#failures.get(file);
    return failure !== undefined && performance.now() - failure.atMs < failure.restMs;
  }

  #filesOn(link: Link): CachedFile[] {
    return [...this.parts.files.loaded()].filter(({ video }) => video.link === link);
  }

  /** Leaves out pins that no longer fit, because a file has grown or the cache has shrunk. */
  #unfilled(
    chosen: Iterable<CachedFile>,
    link: Link,
    budgetBytes: number,
    isLeftOut: FileTest,
  ): PrefetchJob[] {
    const { cache, files } = this.parts;
    let roomBytes = cache.settings.capacityBytes;
    for (const file of files.pinned) roomBytes -= file.present.totalBytes;
    for (const file of chosen) {
      if (isLeftOut(file)) continue;
      const [gap] = file.present.gaps({ start: 0, end: file.sizeBytes });
      const fits = file.sizeBytes - file.present.totalBytes <= roomBytes;
      if (!gap || !fits || !files.pinned.has(file) || file.video.link !== link) continue;
      const end = Math.min(gap.end, gap.start + Math.ceil(budgetBytes));
      return [{ video: file.video, range: { start: gap.start, end } }];
    }
    return [];
  }

  #presentBytes(jobs: readonly PrefetchJob[]): number {
    const bytesOf = ({ video, range, segment }: PrefetchJob): number =>
      segment
        ? segment.track.bytesOf(segment.number) - segment.track.missingBytesOf(segment.number)
        : this.parts.files.fileOf(video).present.bytesWithin(range);
    return jobs.reduce((sum, job) => sum + bytesOf(job), 0);
  }

  #isComing({ video, range }: PrefetchJob): boolean {
    const { fills } = this.parts.files.fileOf(video);
    return [...fills].some((fill) => !fill.isOver && lengthOf(overlapOf(fill, range)) > 0);
  }

  #plan({ video, range }: PrefetchJob): ByteRange[] {
    const file = this.parts.files.fileOf(video);
    if (file.isDiscarded) return [];
    const plan = planFetches({ ...file.fillState, wanted: range, windowBytes: Infinity });
    // Bytes that were evicted may still be at hand, and are then not fetched again.
    for (const { joins } of plan)
      if (joins?.isOver) this.parts.fills.offerAgain(joins, joins.start);
    return plan.filter(({ joins }) => !joins);
  }

  #fetch(job: PrefetchJob, outlasts: Outlasts, done: (result: PrefetchResult) => void): void {
    const { files, fills, store } = this.parts;
    const file = files.fileOf(job.video);
    const finish = async (): Promise<void> => {
      fills.release(fill, subscriber);
      // No policy stands between a pin and a full disk, so only the write can refuse it.
      if (file.metadata.isPinned || store.backlog > 0.2) await store.written();
      const isKept = file.present.bytesWithin(fill) > 0;
      const isExcused = fill.isCancelled || file.isDiscarded || fill.failure instanceof NoAddress;
      const hasFailed = !isExcused && fill.failure;
      const isLost = !fill.failure && !isKept && file.video.held.bytesWithin(fill) > 0;
      const failure = hasFailed || (isLost ? new NotKept() : undefined);
      const restMs = Math.min(
        FAILED_FILE_MS.most,
        2 * (this.#failures.get(file)?.restMs ?? FAILED_FILE_MS.least / 2),
      );
      if (hasFailed) this.#failures.set(file, { atMs: performance.now(), restMs });
      else if (isKept) this.#failures.delete(file);
      done({ bytes: fill.arrived - fill.start, isKept, isCut: !!fill.failure, failure });
    };
    const subscriber = {
      isBackground: true,
      isGuess: job.isGuess,
      outlasts,
      notify: () => fill.isOver && void finish(),
    };
    const fill = fills.start(file, job.range, subscriber);
    if (job.isHint) fills.linger(fill, HINT_LINGER_MS);
    job.signal?.addEventListener('abort', () => {
      if (fill.isOver) return;
      fills.linger(fill, 0);
      void finish();
    });
  }
}

function isDormant({ metadata }: CachedFile): boolean {
  return metadata.isDormant === true && !metadata.isPinned;
}

/** The first of these jobs, and the start of the one that would pass the limit. */
function upTo(bytes: number, jobs: readonly PrefetchJob[]): PrefetchJob[] {
  return jobs.flatMap((job) => {
    const { start, end } = job.range;
    const range = { start, end: Math.min(end, start + Math.ceil(bytes)) };
    if (bytes <= 0) return [];
    bytes -= end - start;
    return job.segment ? job : { ...job, range };
  });
}

/** Makes one request of ranges that touch. */
function joined(jobs: readonly PrefetchJob[]): PrefetchJob[] {
  const wanted = new Map<PrefetchJob['video'], RangeSet>();
  for (const { video, range } of jobs.filter((job) => !job.segment)) {
    if (!wanted.has(video)) wanted.set(video, new RangeSet());
    wanted.get(video)!.add(range);
  }
  return [
    ...[...wanted].flatMap(([video, ranges]) => [...ranges].map((range) => ({ video, range }))),
    ...jobs.filter((job) => job.segment),
  ];
}

/** Asking again at once would fetch the same bytes for ever. */
class NotKept extends Error {
  override readonly message = 'The prefetched bytes could not be stored.';
}
