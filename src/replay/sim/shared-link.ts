import type { Cache } from '../../cache/cache.js';
import { Heap } from '../../common/heap.js';
import { fetchWindowBytes, type FetchNeed } from '../../cache/fetch-plan.js';
import type { LinkTraffic } from '../../cache/link-gate.js';
import type { Outlasts } from '../../cache/prefetcher.js';
import type { Link } from '../../cache/link.js';
import type { Video, Viewing } from '../../cache/video.js';
import type { ByteRange } from '../../frames/byte-range.js';
import type { Clock } from './clock.js';
import type { Meter } from './meter.js';

/** Someone who waits for a transfer. */
export interface Holder {
  /** Absent for a prefetch. */
  readonly viewing?: Viewing;
  readonly outlasts?: Outlasts;
  /** The next byte that it wants to be told of. It is told of the end in any case. */
  awaitedByte?(transfer: Transfer): number;
  notify(): void;
}

/** One request to the origin. */
export class Transfer implements ByteRange {
  readonly start: number;
  readonly end: number;
  readonly holders = new Set<Holder>();
  /** The bytes before this one had come by `arrivedMs`. It is brought up to date when it matters. */
  arrived: number;
  arrivedMs = 0;
  /** The link's `served` count at which `start` began to flow. */
  flowsFrom: number | undefined;
  isOver = false;
  #before: { byte: number; atMs: number } | undefined;

  constructor(
    readonly video: Video,
    range: ByteRange,
    readonly viewing: Viewing | undefined,
  ) {
    this.arrived = this.start = range.start;
    this.end = range.end;
  }

  advance(byte: number, atMs: number): void {
    this.#before = { byte: this.arrived, atMs: this.arrivedMs };
    this.arrived = byte;
    this.arrivedMs = atMs;
  }

  /** When the bytes before this one had come. Bytes from before the last advance count as then. */
  arrivalMs(byte: number): number {
    const before = this.#before!;
    const share = Math.max(0, byte - before.byte) / (this.arrived - before.byte);
    return before.atMs + share * (this.arrivedMs - before.atMs);
  }
}

/** A request takes a round trip to start flowing, and those that flow share the rate equally. */
export class SharedLink implements LinkTraffic {
  receivedBytes = 0;
  /** What a transfer that had always been flowing would have had. It orders all their events. */
  #served = 0;
  #servedMs = 0;
  readonly #flowing = new Heap<Transfer>();
  readonly #running = new Map<Video, Set<Transfer>>();
  readonly #prefetches = new Map<Transfer, Holder>();
  readonly #windowBytes: number;
  #runningCount = 0;
  #onFree: (() => void) | undefined;

  constructor(
    readonly link: Link,
    private readonly clock: Clock,
    private readonly cache: Cache,
    private readonly meter: Meter,
  ) {
    this.#windowBytes = fetchWindowBytes(link);
  }

  isBusy(except?: Viewing): boolean {
    const isOwn = ({ holders }: Transfer): boolean =>
      [...holders].some(({ viewing }) => viewing === except);
    const own = except ? [...(this.#running.get(except.video) ?? [])].filter(isOwn) : [];
    return this.#runningCount > this.#prefetches.size + own.length;
  }

  whenFree(callback: () => void): void {
    this.#onFree = callback;
  }

  /** What a fetch plan is made from. This runs millions of times, so nothing here is spread. */
  needOf(
    video: Video,
    wanted: ByteRange,
    own: readonly Transfer[],
    windowBytes = this.#windowBytes,
  ): FetchNeed<Transfer> {
    const inFlight = this.#running.get(video) ?? [];
    const { link } = this;
    return {
      wanted,
      own,
      windowBytes,
      cached: video.held,
      inFlight,
      arrivedOf: this.#reached,
      link,
    };
  }

  /** A viewer's request ends every prefetch that no viewer has joined. */
  request(video: Video, range: ByteRange, holder: Holder): Transfer {
    for (const [prefetch, { outlasts }] of this.#prefetches) {
      if (holder.viewing && !outlasts?.(holder.viewing)) this.#cancel(prefetch);
    }
    const transfer = new Transfer(video, range, holder.viewing);
    transfer.holders.add(holder);
    if (!holder.viewing) this.#prefetches.set(transfer, holder);
    if (!this.#running.has(video)) this.#running.set(video, new Set());
    this.#running.get(video)!.add(transfer);
    this.#runningCount++;
    this.clock.at(this.clock.nowMs + this.link.roundTripMs, () => this.#flow(transfer));
    return transfer;
  }

  join(transfer: Transfer, holder: Holder): void {
    transfer.holders.add(holder);
    this.#prefetches.delete(transfer);
    this.watch(transfer);
  }

  /** How far a transfer has come by now. */
  readonly #reached = (transfer: Transfer): number => {
    if (transfer.isOver || transfer.flowsFrom === undefined) return transfer.arrived;
    this.#serve();
    const byte = transfer.start + Math.round(this.#served - transfer.flowsFrom);
    return Math.max(transfer.arrived, Math.min(transfer.end, byte));
  };

  /** Call it when a holder awaits an earlier byte than it did. */
  watch(transfer: Transfer): void {
    if (transfer.isOver || transfer.flowsFrom === undefined) return;
    let byte = transfer.end;
    for (const holder of transfer.holders) {
      const awaited = holder.awaitedByte?.(transfer) ?? byte;
      if (awaited > transfer.arrived) byte = Math.min(byte, awaited);
    }
    this.#serve();
    this.#flowing.set(transfer, transfer.flowsFrom + byte - transfer.start);
    this.#schedule();
  }

  release(transfer: Transfer, holder: Holder): void {
    transfer.holders.delete(holder);
    if (transfer.holders.size === 0 && !transfer.isOver) this.#cancel(transfer);
  }

  #flow(transfer: Transfer): void {
    if (transfer.isOver) return;
    this.#serve();
    if (this.#flowing.size === 0) this.meter.addRate(this.link.bytesPerSecond);
    transfer.flowsFrom = this.#served;
    transfer.arrivedMs = this.clock.nowMs;
    this.watch(transfer);
  }

  #serve(): void {
    const { nowMs } = this.clock;
    const bytes = ((nowMs - this.#servedMs) * this.link.bytesPerSecond) / 1000;
    this.#served = this.#flowing.size > 0 ? this.#served + bytes / this.#flowing.size : 0;
    this.#servedMs = nowMs;
  }

  #schedule(): void {
    const { size, leastKey } = this.#flowing;
    if (size === 0) return this.clock.cancel(this.#arrive);
    const ms = (1000 * size * (leastKey - this.#served)) / this.link.bytesPerSecond;
    this.clock.at(this.clock.nowMs + ms, this.#arrive);
  }

  readonly #arrive = (): void => {
    const transfer = this.#flowing.least!;
    this.#serve();
    // Late in a long trace the clock is too coarse to land on the very byte.
    this.#served = Math.max(this.#served, this.#flowing.leastKey);
    this.#deliver(transfer);
    if (transfer.arrived === transfer.end) this.#close(transfer);
    for (const holder of [...transfer.holders]) holder.notify();
    this.watch(transfer);
  };

  #deliver(transfer: Transfer): void {
    const range = { start: transfer.arrived, end: this.#reached(transfer) };
    if (range.end === range.start) return;
    transfer.advance(range.end, this.clock.nowMs);
    this.receivedBytes += range.end - range.start;
    this.meter.counts.originBytes += range.end - range.start;
    if (!transfer.viewing) this.meter.counts.prefetchBytes += range.end - range.start;
    this.cache.admit(transfer.video, range, transfer.viewing);
  }

  #cancel(transfer: Transfer): void {
    this.#deliver(transfer);
    this.#close(transfer);
    for (const holder of transfer.holders) holder.notify();
  }

  #close(transfer: Transfer): void {
    transfer.isOver = true;
    this.#running.get(transfer.video)!.delete(transfer);
    this.#runningCount--;
    this.#prefetches.delete(transfer);
    if (!this.isBusy()) {
      this.#onFree?.();
      this.#onFree = undefined;
    }
    if (!this.#flowing.has(transfer)) return;
    this.#serve();
    this.#flowing.delete(transfer);
    if (this.#flowing.size === 0) this.meter.addRate(-this.link.bytesPerSecond);
    this.#schedule();
  }
}
