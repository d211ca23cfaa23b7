import { setTimeout as sleep } from 'node:timers/promises';
import { fetchWindowBytes, planFetches } from '../cache/fetch-plan.js';
import { allowanceOf } from '../cache/pace.js';
import type { Viewing } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import { SeekcacheError } from '../common/errors.js';
import { giveWay, mustGiveWay } from '../common/fair-share.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { secondsAtByte } from '../frames/seek-map.js';
import type { BlockStore } from '../store/block-store.js';
import { BLOCK_BYTES } from '../store/block.js';
import type { CachedFile, FileFetch } from './cached-file.js';
import {
  LARGE_CHUNK_BYTES,
  SMALL_CHUNK_BYTES,
  type Backpressure,
  type Stalled,
} from './backpressure.js';
import type { ClusterLearner } from './cluster-learner.js';
import type { Holder } from './fetch.js';
import type { Fetcher } from './fetcher.js';
import { waitingForOrigin, type Metrics, type Usage } from './metrics.js';
import type { Watch } from './watch.js';

export interface ReaderParts {
  readonly fetcher: Fetcher;
  readonly store: BlockStore;
  readonly metrics: Metrics;
  readonly backpressure: Backpressure;
  readonly learner: Pick<ClusterLearner, 'listen'>;
}

export interface ReadOptions {
  readonly signal?: AbortSignal | undefined;
  /** The viewing this read is part of. Without one it counts for nothing. */
  readonly watch?: Watch | undefined;
  readonly via?: string | undefined;
  /** Times playback speed, for a client that plays what it reads. See `allowanceOf`. */
  readonly pace?: number | undefined;
  readonly usage?: Usage | undefined;
  /** Fails instead of asking the origin. */
  readonly onlyIfCached?: boolean | undefined;
}

const KIB = 1024;
/** A socket takes megabytes that may never be watched. Past this lead, others may need the time more. */
const AMPLE_LEAD_MS = 3000;
/** Long enough that a reader comes back for one large chunk, and not for several small ones. */
const REST_MS = 1000;
const SHORT_READ_BYTES = 4 * KIB * KIB;
/** A read this small is kept at hand, so repeating it does not reach the origin. */
const TINY_READ_BYTES = 64 * KIB;
const TINY_READ_LINGER_MS = 60_000;

/** Gives one range in order. Gaps ahead are fetched while the cached bytes before them go out. */
export class Reader implements Holder, Stalled {
  readonly isBackground = false;
  #at: number;
  /** The policy has been told of the read up to here. */
  #announced: number;
  #fetches: FileFetch[] = [];
  #wake: (() => void) | undefined;
  readonly #startedMs = performance.now();
  #firstSentMs: number | undefined;
  /** Set while the pace holds back bytes that would be asked for: when it lets more go. */
  #pacedUntilMs: number | undefined;

  constructor(
    private readonly parts: ReaderParts,
    private readonly file: CachedFile,
    private readonly range: ByteRange,
    private readonly options: ReadOptions,
  ) {
    this.#at = this.#announced = range.start;
  }

  get viewing(): Viewing | undefined {
    return this.options.watch?.viewing;
  }

  get canWait(): boolean {
    return this.options.watch?.canWait === true;
  }

  notify(): void {
    this.#wake?.();
  }

  shed(): void {
    this.#releaseWhere(() => true);
  }

  /** Nothing is fetched beyond a window ahead of what the caller has taken. */
  async *chunks(): AsyncGenerator<Buffer> {
    const { signal, watch } = this.options;
    const { backpressure } = this.parts;
    const wake = (): void => this.notify();
    signal?.addEventListener('abort', wake);
    const learn = this.parts.learner.listen(this.file, this.range);
    this.file.readers++;
    backpressure.size++;
    this.parts.store.spareMemory(backpressure.extraBytes);
    try {
      while (this.#at < this.range.end) {
        if (this.#firstSentMs !== undefined && mustGiveWay()) await giveWay();
        signal?.throwIfAborted();
        const isAhead = backpressure.isDense && this.#leadMs > AMPLE_LEAD_MS;
        const yields = isAhead && backpressure.isBusy;
        // What has been fetched goes out first, or it would hold its memory during the rest.
        if (yields && !this.#fetches.some((fetch) => fetch.covers(this.#at))) {
          await sleep(REST_MS);
          continue;
        }
        if (!yields && !this.options.onlyIfCached) this.#plan();
        const isLarge = backpressure.isDense && !isAhead && backpressure.hasLargeChunk;
        if (isLarge) backpressure.largeChunks++;
        try {
          const chunk = await this.#next(isLarge ? LARGE_CHUNK_BYTES : SMALL_CHUNK_BYTES);
          if (!chunk) continue;
          learn?.(chunk);
          this.#firstSentMs ??= performance.now();
          this.file.unsent.send({ start: this.#at, end: (this.#at += chunk.length) });
          this.#releaseWhere((fetch) => fetch.end <= this.#at);
          watch?.sent(this.#at);
          const mayShed = this.#fetches.length > 0 && !this.file.isRangeIgnored;
          if (mayShed) backpressure.stalled.set(this, performance.now());
          yield chunk;
        } finally {
          backpressure.stalled.delete(this);
          if (isLarge) backpressure.largeChunks--;
        }
      }
    } finally {
      signal?.removeEventListener('abort', wake);
      this.shed();
      this.file.readers--;
      this.file.usedMs = steadyNowMs();
      backpressure.size--;
    }
  }

  /**
   * How much a viewer who has played all along has in hand. Only long reads have a pace. Without an
   * index it is the stand-in's, a guess that costs little: nobody rests unless the server is busy.
   */
  get #leadMs(): number {
    if (lengthOf(this.range) <= SHORT_READ_BYTES) return 0;
    const map = this.file.video.map();
    const from = Math.max(secondsAtByte(map, this.range.start), this.viewing?.startSeconds ?? 0);
    return 1000 * (secondsAtByte(map, this.#at) - from) - (performance.now() - this.#startedMs);
  }

  /** Undefined when things have changed and the read must be planned again. */
  async #next(crowdedBytes: number): Promise<Buffer | undefined> {
    const { file, parts } = this;
    const rest = { start: this.#at, end: this.range.end };
    const { usage } = this.options;
    const counts = this.options.watch && parts.metrics.counts;
    const fetch = this.#fetches.find((candidate) => candidate.covers(rest.start));
    const fetched = fetch?.slice(rest);
    if (fetched) {
      if (counts) counts.missBytes += fetched.length;
      if (usage) usage.originBytes += fetched.length;
      return fetched;
    }
    const presentEnd = file.present.firstGapFrom(rest.start);
    if (file.stored && presentEnd > rest.start) {
      const isCrowded = parts.backpressure.isDense;
      const unit = isCrowded ? crowdedBytes : BLOCK_BYTES;
      const end = Math.min(rest.end, presentEnd, (Math.floor(rest.start / unit) + 1) * unit);
      const chunk = await parts.store.read(file.stored, { start: rest.start, end }, isCrowded);
      this.#announce(rest.start + (chunk?.length ?? 0));
      if (counts) counts.hitBytes += chunk?.length ?? 0;
      if (usage) usage.cacheBytes += chunk?.length ?? 0;
      return chunk;
    }
    if (!fetch && this.#pacedUntilMs !== undefined) return void (await this.#wait());
    // Planning tells the policy of the read, and it may then evict the bytes that were to go next.
    if (!fetch && !this.options.onlyIfCached) return undefined;
    if (!fetch) throw new SeekcacheError('not-cached', `That part of ${file.name} is not cached.`);
    // A fetch that failed before it was needed gets a second try.
    if (fetch.isOver) return void this.#releaseWhere((other) => other === fetch);
    await waitingForOrigin(usage, this.#wait());
    if (fetch.failure && fetch.arrived <= rest.start) throw fetch.failure;
    return undefined;
  }

  /** Until bytes arrive, the client leaves, or the pace lets more be asked for. */
  async #wait(): Promise<void> {
    const untilMs = this.#pacedUntilMs;
    const timer = untilMs && setTimeout(() => this.notify(), untilMs - performance.now() + 1);
    await new Promise<void>((resolve) => (this.#wake = resolve));
    this.#wake = undefined;
    clearTimeout(timer);
  }

  /** Where the bytes end that may be asked of the origin by now. */
  #pacedEnd(): number {
    const { viewing, range, file } = this;
    const { pace } = this.options;
    // Without Range, each step would have the origin send the file from its start.
    if (!pace || !viewing || file.isRangeIgnored || file.isDiscarded) return range.end;
    const fromMs = this.#firstSentMs ?? performance.now();
    const { endByte, untilMs } = allowanceOf(viewing, range, pace, performance.now() - fromMs);
    if (endByte >= range.end || endByte <= range.start) return range.end;
    this.#pacedUntilMs = fromMs + untilMs;
    return endByte;
  }

  #plan(): void {
    const { file } = this;
    const { fetcher, backpressure } = this.parts;
    this.#pacedUntilMs = undefined;
    if (file.present.firstGapFrom(this.#at) >= this.range.end) return;
    const spareBytes = backpressure.spareFetchBytes(fetcher) / 8;
    const windowBytes = Math.floor(
      Math.max(1, Math.min(fetchWindowBytes(file.video.link), spareBytes)),
    );
    const wanted = { start: this.#at, end: this.#pacedEnd() };
    const plan = planFetches({ ...file.fetchState, wanted, own: this.#fetches, windowBytes });
    // First, or a new request would cut short a prefetch that is about to be joined.
    for (const { joins } of plan) joins?.holders.add(this);
    for (const { joins, ...range } of plan) {
      this.#announce(Math.min(range.end, wanted.end));
      const fetch = joins ?? fetcher.start(file, range, this, this.options.via);
      fetch.holders.add(this);
      this.#fetches.push(fetch);
      if (joins?.isOver) fetcher.offerAgain(fetch, range.start);
      if (!joins && lengthOf(this.range) <= TINY_READ_BYTES)
        fetcher.linger(fetch, TINY_READ_LINGER_MS);
    }
  }

  #announce(end: number): void {
    if (end <= this.#announced) return;
    this.options.watch?.read({ start: this.#announced, end });
    this.#announced = end;
  }

  #releaseWhere(isDone: (fetch: FileFetch) => boolean): void {
    if (this.#fetches.length === 0) return;
    for (const fetch of this.#fetches.filter(isDone)) this.parts.fetcher.release(fetch, this);
    this.#fetches = this.#fetches.filter((fetch) => !isDone(fetch));
  }
}
