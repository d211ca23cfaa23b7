import { setTimeout as sleep } from 'node:timers/promises';
import type { Cache } from '../cache/cache.js';
import type { Wanted } from '../cache/policy.js';
import type { Viewing } from '../cache/video.js';
import { lengthOf, overlapOf, totalLength, type ByteRange } from '../frames/byte-range.js';
import { RangeSet } from '../frames/range-set.js';
import type { BlockStore } from '../store/block-store.js';
import type { CachedFile } from './cached-file.js';
import {
  defaultWarmRate,
  guessDelayMs,
  MAX_PREFETCHES,
  MAX_WARM_BATCH_BYTES,
  warmBatchBytes,
} from './fetch-sizes.js';
import type { Fetcher } from './fetcher.js';
import type { CachedFiles } from './cached-files.js';
import { LinkGate } from './link-gate.js';
import type { Metrics } from './metrics.js';
import { WarmBudget } from './warm-budget.js';

export interface WarmerParts {
  readonly cache: Cache;
  readonly files: CachedFiles;
  readonly fetcher: Fetcher;
  readonly store: BlockStore;
  readonly metrics: Metrics;
  /** By default a quarter of the link's rate, up to 8 Mbit/s. Zero turns warming off. */
  readonly bytesPerSecond: number | undefined;
  /** Opens one more of the origin's videos, and returns it. Undefined if there is none. */
  discover(): Promise<CachedFile | undefined>;
  onError(error: unknown): void;
}

export interface Job {
  readonly file: CachedFile;
  readonly range: ByteRange;
  /** A spot that a viewer may be about to seek to. It stays at hand even if the policy declines it. */
  readonly isHint?: boolean;
}

/** A batch is cut when a viewer takes the link. */
type Outcome = 'kept' | 'declined' | 'cut';

export interface DrainOptions {
  /** Fills these pinned files, and nothing else. */
  readonly pinned?: readonly CachedFile[];
  /** Fetched first, and once, whether or not the policy keeps them. */
  readonly offered?: readonly Job[];
  readonly bytesPerSecond?: number | undefined;
}

const SHORT_PAUSE_MS = 100;
const IDLE_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;
const HINT_LINGER_MS = 15_000;
const MAX_HINTS = 8;

/** Prefetches what the policy wants, under a bandwidth budget and only while no viewer needs the link. */
export class Warmer {
  #hints: Job[] = [];
  #wake = new AbortController();
  readonly #budget = new WarmBudget();
  #batchBytes = 256 * 1024;
  readonly #gate: LinkGate;

  constructor(private readonly parts: WarmerParts) {
    this.#gate = new LinkGate(parts.fetcher, parts.metrics);
  }

  /** Runs until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    if (this.parts.bytesPerSecond === 0) return;
    signal.addEventListener('abort', () => this.#wake.abort());
    for (let pauseMs = IDLE_PAUSE_MS, failures = 0; !signal.aborted;) {
      await sleep(pauseMs, undefined, { signal: this.#wake.signal }).catch(() => {});
      this.#wake = new AbortController();
      if (signal.aborted) return;
      try {
        pauseMs = Math.max(await this.#step(), this.#budget.spentUntilMs - Date.now());
        failures = 0;
      } catch (error) {
        if (!signal.aborted) this.parts.onError(error);
        pauseMs = Math.min(LONGEST_PAUSE_MS, IDLE_PAUSE_MS * 2 ** failures++);
      }
    }
  }

  /** Asks for these bytes ahead of all other warming. The latest hints win. */
  hint(file: CachedFile, ranges: readonly ByteRange[]): void {
    const jobs = ranges.map((range) => ({ file, range, isHint: true }));
    this.#hints = [...jobs, ...this.#hints].slice(0, MAX_HINTS);
    if (Date.now() >= this.#budget.spentUntilMs) this.#wake.abort();
  }

  /** Fetches what a viewer's next seek may need, once that viewer has had a head start. */
  async prepareNext(file: CachedFile, viewing: Viewing): Promise<void> {
    const { cache, bytesPerSecond = defaultWarmRate(file.video.link) } = this.parts;
    // Without Range, a guess would take the one body that the viewer reads on from.
    if (bytesPerSecond === 0 || file.isRangeIgnored) return;
    if (cache.wantedNext(viewing).length === 0) return;
    const delayMs = guessDelayMs(viewing, cache.settings.blockBytes);
    if (delayMs === Infinity) return;
    await sleep(delayMs, undefined, { ref: false });
    const jobs = cache.wantedNext(viewing).map((range) => ({ file, range }));
    if (jobs.length === 0 || !this.#budget.allowsGuess(Date.now())) return;
    if (this.#gate.stateOf(file.video.link, viewing) === 'taken') return;
    this.#budget.spend(Date.now(), totalLength(jobs.flatMap(missingOf)), bytesPerSecond);
    await this.#fetch(jobs, viewing);
  }

  /** Fetches all that is wanted now, ignoring the budget but not viewers. Returns the bytes fetched. */
  async drain(signal: AbortSignal, options: DrainOptions = {}): Promise<number> {
    const { counts } = this.parts.metrics;
    const { pinned, bytesPerSecond = Infinity } = options;
    const offered = [...(options.offered ?? [])];
    const budgetBytes = Math.ceil(Math.min(MAX_WARM_BATCH_BYTES, bytesPerSecond));
    const [startBytes, startMs] = [counts.prefetchBytes, Date.now()];
    const next = (): Job[] =>
      pinned ? this.#unfilled(pinned, budgetBytes) : this.#wanted(budgetBytes);
    while (!signal.aborted) {
      const offers = offered.slice(0, MAX_PREFETCHES);
      const jobs = offers.length > 0 ? offers : next();
      if (jobs.length === 0) break;
      const isNeeded =
        offers.length === 0 || offers.some(({ file, range }) => !file.present.has(range));
      let outcome: Outcome = isNeeded ? 'cut' : 'kept';
      if (isNeeded && this.#mayStart(jobs)) outcome = await this.#fetch(jobs);
      // The cache can take no more, and would only ask for the same bytes again.
      if (outcome === 'declined' && offers.length === 0) break;
      const isDone = outcome !== 'cut';
      if (isDone) offered.splice(0, offers.length);
      const dueMs = startMs + (1000 * (counts.prefetchBytes - startBytes)) / bytesPerSecond;
      const pauseMs = Math.max(isDone ? 0 : SHORT_PAUSE_MS, dueMs - Date.now());
      if (pauseMs > 0) await sleep(pauseMs, undefined, { signal }).catch(() => {});
    }
    return counts.prefetchBytes - startBytes;
  }

  /** Returns how long to pause. */
  async #step(): Promise<number> {
    const { cache, metrics, fetcher } = this.parts;
    if (Date.now() < this.#budget.spentUntilMs) return 0;
    const isHinted = this.#hints.length > 0;
    const jobs = isHinted ? this.#hints.slice(0, 2) : this.#wanted(this.#batchBytes);
    const startedMs = Date.now();
    const before = { ...metrics.counts };
    let pauseMs = 10;
    let link = jobs[0]?.file.video.link;
    if (link) {
      if (!this.#mayStart(jobs)) return isHinted ? SHORT_PAUSE_MS : IDLE_PAUSE_MS / 4;
      if (isHinted) this.#hints.splice(0, jobs.length);
      const outcome = await this.#fetch(jobs);
      if (outcome === 'cut') pauseMs = IDLE_PAUSE_MS / 4;
      if (outcome === 'declined' && !isHinted)
        throw new Error('The prefetched bytes were not kept.');
    } else {
      const usedBytes = cache.totals.usedBytes + cache.reservedBytes;
      const hasRoom = usedBytes < 0.75 * cache.settings.capacityBytes;
      link =
        hasRoom && !fetcher.runningCount ? (await this.parts.discover())?.video.link : undefined;
      if (!link) return IDLE_PAUSE_MS;
    }
    const spent = jobs.length > 0 ? 'prefetchBytes' : 'originBytes';
    const rate = this.parts.bytesPerSecond ?? defaultWarmRate(link);
    this.#budget.spend(startedMs, metrics.counts[spent] - before[spent], rate);
    this.#batchBytes = warmBatchBytes(rate, link);
    return pauseMs;
  }

  #mayStart([first]: readonly Job[]): boolean {
    return this.#gate.stateOf(first!.file.video.link) !== 'taken';
  }

  /** What pinned files lack, then what the policy asks for. */
  #wanted(budgetBytes: number): Job[] {
    const { cache, files } = this.parts;
    const toJob = ({ video, range }: Wanted): Job => ({ file: files.fileOf(video)!, range });
    const unfilled = this.#unfilled(files.pinned, budgetBytes);
    return unfilled.length > 0 ? unfilled : cache.wanted(budgetBytes).map(toJob);
  }

  /** Leaves out pins that no longer fit, because a file has grown or the cache has shrunk. */
  #unfilled(pinned: Iterable<CachedFile>, budgetBytes: number): Job[] {
    const { cache, files } = this.parts;
    let roomBytes = cache.settings.capacityBytes - cache.reservedBytes;
    for (const file of files.pinned) roomBytes -= file.present.totalBytes;
    for (const file of pinned) {
      const [gap] = file.present.gaps({ start: 0, end: file.sizeBytes });
      const fits = file.sizeBytes - file.present.totalBytes <= roomBytes;
      if (!gap || !fits || !files.pinned.has(file)) continue;
      const end = Math.min(gap.end, gap.start + Math.ceil(budgetBytes));
      return [{ file, range: { start: gap.start, end } }];
    }
    return [];
  }

  /** A viewer's fetch cuts the batch, unless the link has room for both or the batch is `beside` it. */
  async #fetch(jobs: readonly Job[], beside?: Viewing): Promise<Outcome> {
    const { fetcher } = this.parts;
    const isRoomy = this.#gate.stateOf(jobs[0]!.file.video.link) === 'roomy';
    const outlasts = (viewing?: Viewing): boolean => isRoomy || (!!beside && viewing === beside);
    const lacking = jobs.flatMap(({ file, range }) =>
      file.present.gaps(range).map((gap) => ({ file, range: gap })),
    );
    // Bytes that were evicted may still be at hand, and are then not fetched again.
    for (const { file, range } of lacking) {
      for (const fetch of file.fetches) {
        if (fetch.isOver && lengthOf(overlapOf(fetch, range)) > 0)
          fetcher.offerAgain(fetch, fetch.start);
      }
    }
    const queue = jobs.flatMap((job) => missingOf(job).map((range) => ({ ...job, range })));
    const isKept = (): boolean =>
      lacking.some(({ file, range }) => file.present.bytesWithin(range) > 0);
    let isWhole =
      queue.length > 0 ||
      lacking.every(({ file }) => [...file.fetches].every(({ isOver }) => isOver));
    const work = async (): Promise<void> => {
      for (let job; isWhole && (job = queue.shift());) {
        const { file, range, isHint } = job;
        let finish: () => void;
        const holder = { isBackground: true, outlasts, notify: () => fetch.isOver && finish() };
        const fetch = fetcher.start(file, range, holder);
        if (isHint) fetcher.linger(fetch, HINT_LINGER_MS);
        await new Promise<void>((resolve) => (finish = resolve));
        fetcher.release(fetch, holder);
        if (fetch.failure) isWhole = false;
        if (fetch.failure && !fetch.isCancelled && !file.isDiscarded) throw fetch.failure;
      }
    };
    await Promise.all(Array.from({ length: MAX_PREFETCHES }, () => work()));
    if (!isWhole) return 'cut';
    // No policy stands between a pin and a full disk, so only the write can refuse it.
    if (jobs.some(({ file }) => file.facts.isPinned)) await this.parts.store.flush();
    return isKept() ? 'kept' : 'declined';
  }
}

/** What is neither cached nor on its way, in pieces small enough to hold in memory. */
function missingOf({ file, range }: Job): ByteRange[] {
  const coming = new RangeSet(file.fetches);
  return file.present
    .gaps(range)
    .flatMap((gap) => coming.gaps(gap))
    .map(({ start, end }) => ({ start, end: Math.min(end, start + MAX_WARM_BATCH_BYTES) }));
}
