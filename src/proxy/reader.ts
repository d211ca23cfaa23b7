import { setTimeout as sleep } from 'node:timers/promises';
import { Cursor } from '../cache/cursor.js';
import { fetchWindowBytes } from '../cache/fetch-plan.js';
import { allowanceOf } from '../cache/pace.js';
import type { Viewing } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import { SeekcacheError } from '../common/errors.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { secondsAtByte } from '../frames/seek-map.js';
import type { BlockStore } from '../storage/block-store.js';
import type { CachedFile, FileFill } from './cached-file.js';
import type { ClusterLearner } from '../titles/cluster-learner.js';
import type { Subscriber } from './fill.js';
import { TINY_READ_BYTES, type Fills } from './fills.js';
import { waitingForOrigin, type Metrics, type Usage } from './metrics.js';
import type { Overload } from './overload.js';
import type { Watch } from '../titles/watch.js';

export interface ReaderParts {
  readonly fills: Fills;
  readonly store: BlockStore;
  readonly metrics: Metrics;
  readonly overload: Overload;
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

/** A cursor in a cached file, whose fills come from its origin. */
export class FileCursor extends Cursor<FileFill> implements Subscriber {
  isBackground = false;
  via: string | undefined;
  #wake: (() => void) | undefined;

  constructor(
    protected readonly source: Fills,
    readonly file: CachedFile,
  ) {
    super();
  }

  notify(): void {
    this.#wake?.();
  }

  /** Resolves when bytes arrive or a fill ends. */
  news(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }

  protected state(): CachedFile['fillState'] {
    return this.file.fillState;
  }

  protected start(range: ByteRange): FileFill {
    return this.source.start(this.file, range, this, this.via);
  }

  protected join(fill: FileFill, from: number): void {
    fill.subscribers.add(this);
    this.source.offerAgain(fill, from);
  }

  protected leave(fill: FileFill): void {
    this.source.release(fill, this);
  }
}

const KIB = 1024;
/** A socket takes megabytes that may never be watched. Past this lead, others may need them more. */
const AMPLE_LEAD_MS = 4000;
const REST_MS = { least: 100, most: 1000 };
/** A player that asks for less than this at a time sets its own pace. */
const SHORT_READ_BYTES = 4 * KIB * KIB;
const TINY_READ_LINGER_MS = 60_000;
const DONE = { done: true, value: undefined } as const;

/**
 * Gives one range in order: from a shared fill or from disk, whichever has the next bytes. Gaps ahead
 * are fetched meanwhile, but never more than a window beyond what the caller has taken.
 */
export class Reader extends FileCursor implements AsyncIterableIterator<Buffer> {
  protected at: number;
  /** The policy has been told of the read up to here. */
  #announced: number;
  #isOpen = false;
  #isStopped = false;
  #learn: ((chunk: Buffer) => void) | undefined;
  #firstSentMs: number | undefined;
  /** Set while the pace holds back bytes that would be asked for: when it lets more go. */
  #pacedUntilMs: number | undefined;

  constructor(
    protected readonly parts: ReaderParts,
    file: CachedFile,
    protected readonly range: ByteRange,
    protected readonly options: ReadOptions,
  ) {
    super(parts.fills, file);
    this.at = this.#announced = range.start;
    this.via = options.via;
  }

  get viewing(): Viewing | undefined {
    return this.options.watch?.viewing;
  }

  get canWait(): boolean {
    return this.options.watch?.canWait === true;
  }

  /** Whether `next` would answer without waiting. */
  get hasMore(): boolean {
    return this.at >= this.range.end || (this.covering(this.at)?.arrived ?? 0) > this.at;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Buffer, undefined>> {
    if (this.at >= this.range.end) return this.return();
    if (!this.#isOpen) this.#open();
    try {
      for (;;) {
        if (this.#isStopped || this.options.signal?.aborted)
          throw (
            this.options.signal?.reason ?? new SeekcacheError('unavailable', 'The client left.')
          );
        const chunk = this.#fromFill() ?? (await this.advance());
        if (chunk) return { done: false, value: this.#give(chunk) };
      }
    } catch (error) {
      await this.return();
      throw error;
    }
  }

  async return(): Promise<typeof DONE> {
    this.at = this.range.end;
    if (!this.#isOpen) return DONE;
    this.#isOpen = false;
    this.options.signal?.removeEventListener('abort', this.stop);
    this.release();
    this.file.readers--;
    this.file.usedMs = steadyNowMs();
    this.parts.overload.readers--;
    return DONE;
  }

  /** Fails a `next` that is waiting. */
  readonly stop = (): void => {
    this.#isStopped = true;
    this.notify();
  };

  /** For a client that has stopped reading while memory is short. What it had ahead is fetched again. */
  shed(): void {
    if (!this.file.isRangeIgnored) this.release();
  }

  /** The next chunk, or undefined when things have changed and the read must look again. */
  protected async advance(): Promise<Buffer | undefined> {
    const { file, at } = this;
    const restMs = this.covering(at) ? 0 : this.#restMs();
    if (restMs > 0) return sleep(restMs, undefined);
    this.#lookAhead();
    const fill = this.covering(at);
    if (fill && fill.arrived > at) return undefined;
    if (file.readable.firstGapFrom(at) > at) return this.fromDisk(this.range.end);
    if (fill) return this.waitFor(fill);
    if (this.options.onlyIfCached)
      throw new SeekcacheError('not-cached', `That part of ${file.name} is not cached.`);
    // Planning tells the policy of the read, and it may then evict the bytes that were to go next.
    return this.#pacedUntilMs === undefined ? undefined : this.#wait();
  }

  protected async fromDisk(limit: number): Promise<Buffer | undefined> {
    const { store, overload, metrics } = this.parts;
    const { usage, watch } = this.options;
    const start = this.at;
    const end = Math.min(limit, start + overload.shareBytes);
    const chunk = await store.read(this.file.stored!, { start, end });
    if (!chunk) return undefined;
    this.announce(start + chunk.length);
    if (watch) metrics.counts.hitBytes += chunk.length;
    if (usage) usage.cacheBytes += chunk.length;
    return chunk;
  }

  protected async waitFor(fill: FileFill): Promise<undefined> {
    // A fill that failed before it was needed gets a second try.
    if (fill.isOver) return void this.release((other) => other === fill);
    await waitingForOrigin(this.options.usage, this.#wait());
    if (fill.failure && fill.arrived <= this.at) throw fill.failure;
    return undefined;
  }

  protected override announce(end: number): void {
    if (end <= this.#announced) return;
    this.options.watch?.read({ start: this.#announced, end });
    this.#announced = end;
  }

  protected override start(range: ByteRange): FileFill {
    const fill = super.start(range);
    if (lengthOf(this.range) <= TINY_READ_BYTES) this.source.linger(fill, TINY_READ_LINGER_MS);
    return fill;
  }

  #open(): void {
    this.#isOpen = true;
    this.options.signal?.addEventListener('abort', this.stop);
    this.#learn = this.parts.learner.listen(this.file, this.range);
    this.file.readers++;
    this.parts.overload.readers++;
  }

  #fromFill(): Buffer | undefined {
    const { watch, usage } = this.options;
    const fill = this.covering(this.at);
    const chunk = fill?.slice({ start: this.at, end: this.range.end });
    if (!chunk) return undefined;
    fill!.sent = Math.max(fill!.sent, this.at + chunk.length);
    if (watch) this.parts.metrics.counts.missBytes += chunk.length;
    if (usage) usage.originBytes += chunk.length;
    return chunk;
  }

  #give(chunk: Buffer): Buffer {
    this.#learn?.(chunk);
    this.#firstSentMs ??= performance.now();
    this.file.unsent.send({ start: this.at, end: (this.at += chunk.length) });
    this.release((fill) => fill.end <= this.at);
    this.options.watch?.sent(this.at);
    return chunk;
  }

  /** Under overload, how long a reader that is ahead of playback leaves to the others. */
  #restMs(): number {
    const { range, at, viewing } = this;
    const isLong = lengthOf(range) > SHORT_READ_BYTES && this.options.watch;
    if (!isLong || this.#firstSentMs === undefined || !this.parts.overload.sheds('ahead')) return 0;
    // Without an index the times are the stand-in's, a guess that holds only while the overload does.
    const map = this.file.video.map();
    const from = Math.max(secondsAtByte(map, range.start), viewing?.startSeconds ?? 0);
    const leadMs = 1000 * (secondsAtByte(map, at) - from) - (performance.now() - this.#firstSentMs);
    if (leadMs < AMPLE_LEAD_MS) return 0;
    return REST_MS.least + Math.random() * (Math.min(REST_MS.most, leadMs / 8) - REST_MS.least);
  }

  #lookAhead(): void {
    const { file, range, at } = this;
    this.#pacedUntilMs = undefined;
    if (this.options.onlyIfCached || file.readable.firstGapFrom(at) >= range.end) return;
    if (this.#restMs() > 0 && this.covering(at)) return;
    const windowBytes = Math.min(fetchWindowBytes(file.video.link), this.parts.overload.shareBytes);
    this.plan({ start: at, end: this.#pacedEnd() }, windowBytes);
  }

  /** Until bytes arrive, the client leaves, or the pace lets more be asked for. */
  async #wait(): Promise<undefined> {
    const untilMs = this.#pacedUntilMs;
    const timer = untilMs && setTimeout(() => this.notify(), untilMs - performance.now() + 1);
    await this.news();
    return void clearTimeout(timer);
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
}
