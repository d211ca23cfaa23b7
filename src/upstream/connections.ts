// Finds out whether an origin limits each connection, and so how many are worth using at once.
import { LRUCache } from 'lru-cache';
import type { ByteRange } from '../frames/byte-range.js';

export const DEFAULT_CONNECTIONS = 16;

/** A limiter lets a burst through at first, which says nothing of its rate. */
const BURST_MS = 40;
const LEAST_SAMPLE_MS = 200;
const HALF_LIFE_MS = 1500;
/** A single connection is left alone if it carries this much, and twice what its video plays. */
const AMPLE_BYTES_PER_SECOND = 750_000;
/** Connections that together carry less than this many times one alone share a limit. */
const LEAST_GAIN = 1.4;
/** While each gets this part of what one gets alone, the origin has room for more. */
const UNSATURATED = 0.75;
const GROWTH = 4;
/** How long a finding holds, and a limit that the origin has set by throttling. */
const HOLD_MS = 600_000;
/** Reading on takes this share of the connections. The rest are for the first bytes after a seek. */
const STEADY_SHARE = 0.6;
const LEAST_PIECE_BYTES = 64 * 1024;

/** One response's body, as it arrives. */
export interface Flow {
  onChunk(bytes: number): void;
  end(): void;
}

/** A rate in which the recent past counts most. */
class Rate {
  bytes = 0;
  ms = 0;
  /** The sum of the time that each connection was sending. */
  connectionMs = 0;

  add(bytes: number, ms: number, connections: number): void {
    const decay = 0.5 ** (ms / HALF_LIFE_MS);
    this.bytes = this.bytes * decay + bytes;
    this.ms = this.ms * decay + ms;
    this.connectionMs = this.connectionMs * decay + ms * connections;
  }

  get bytesPerSecond(): number {
    return this.ms >= LEAST_SAMPLE_MS ? (1000 * this.bytes) / this.ms : NaN;
  }
}

/**
 * Compares what one connection carries alone with what several carry together. A read that is too
 * slow tries a second connection once. More follow only if that added to the first.
 */
export class Connections {
  /** Requests that reads have under way. */
  open = 0;
  /** The reads that could use another connection, oldest first. */
  readonly waiting = new Set<() => void>();
  readonly #ends = new LRUCache<string, true>({ max: 100 });
  #alone = new Rate();
  #together = new Rate();
  #flows = 0;
  /** Of the video that was read last. */
  #playBytesPerSecond = 0;
  #lastChunkMs = 0;
  #finding: { width: number; untilMs: number } | undefined;
  /** The most bodies that the origin has sent at once since it began to refuse requests. */
  #accepted = { flows: 0, untilMs: 0 };

  constructor(readonly most = DEFAULT_CONNECTIONS) {}

  /** How many requests may be under way before a read stops adding more. */
  widthFor(isSeek: boolean, neededBytesPerSecond = 0): number {
    const nowMs = performance.now();
    this.#playBytesPerSecond = neededBytesPerSecond;
    if (this.#finding && nowMs > this.#finding.untilMs)
      [this.#finding, this.#alone, this.#together] = [undefined, new Rate(), new Rate()];
    const isSlow =
      this.#alone.bytesPerSecond < Math.max(AMPLE_BYTES_PER_SECOND, 2 * neededBytesPerSecond);
    const most = isSeek ? this.most : Math.ceil(STEADY_SHARE * this.most);
    return isSlow ? Math.min(this.#finding?.width ?? 2, most, this.#ceiling) : 1;
  }

  /** Notes a read, and returns whether it begins where none has lately ended. */
  isSeek(path: string, { start, end }: ByteRange): boolean {
    this.#ends.set(`${end} ${path}`, true);
    return !this.#ends.delete(`${start} ${path}`);
  }

  /** Whether more connections are known to help. */
  get isLimited(): boolean {
    return (this.#finding?.width ?? 1) > 1;
  }

  /** What one connection carries in this time. No piece is shorter, or it would be mostly waiting. */
  bytesIn(ms: number): number {
    return Math.max(LEAST_PIECE_BYTES, Math.ceil((this.#alone.bytesPerSecond * ms) / 1000) || 0);
  }

  /** A piece for each connection that is worth using. 0 while reads are not split. */
  spreadBytes(roundTripMs: number): number {
    const width = this.isLimited ? this.widthFor(true, this.#playBytesPerSecond) : 1;
    return width > 1 ? width * this.bytesIn(roundTripMs) : 0;
  }

  /** The origin has refused a request. From now on fewer go out than it accepts. */
  backOff(): void {
    const accepted = this.#accepted;
    if (this.#ceiling === Infinity) accepted.flows = this.#flows;
    // Requests beyond the ceiling went out before it was set, so their refusals are no news.
    else if (this.open <= this.#ceiling) accepted.flows = this.#ceiling;
    accepted.untilMs = performance.now() + HOLD_MS;
  }

  flow(): Flow {
    let firstMs: number | undefined;
    let isCounted = false;
    return {
      onChunk: (bytes) => {
        const nowMs = performance.now();
        if (!isCounted && nowMs - (firstMs ??= nowMs) < BURST_MS) return;
        if (isCounted) this.#add(bytes, nowMs);
        else if (this.#flows++ === 0) this.#lastChunkMs = nowMs;
        isCounted = true;
      },
      end: () => void (isCounted && this.#flows--),
    };
  }

  /** Offers the free connections to the reads that wait. */
  offer(): void {
    for (const widen of this.waiting) {
      if (this.open >= this.most) return;
      widen();
    }
  }

  /** One is left spare, since the origin counts a request for a while after it has ended here. */
  get #ceiling(): number {
    const { flows, untilMs } = this.#accepted;
    return performance.now() < untilMs ? Math.max(1, flows - 1) : Infinity;
  }

  #add(bytes: number, nowMs: number): void {
    this.#accepted.flows = Math.max(this.#accepted.flows, this.#flows);
    const ms = nowMs - this.#lastChunkMs;
    this.#lastChunkMs = nowMs;
    if (this.#flows > 1) this.#together.add(bytes, ms, this.#flows);
    // The ends of short pieces would pass for a connection's own rate.
    else if (!this.isLimited) this.#alone.add(bytes, ms, 1);
    const gain = this.#together.bytesPerSecond / this.#alone.bytesPerSecond;
    if (this.#flows > 1 && gain >= 0) {
      const hasRoom = gain >= (UNSATURATED * this.#together.connectionMs) / this.#together.ms;
      const width =
        gain < LEAST_GAIN ? 1 : hasRoom ? GROWTH * Math.ceil(gain) : Math.ceil(gain) + 1;
      this.#finding = { width, untilMs: this.#finding?.untilMs ?? nowMs + HOLD_MS };
    }
    if (this.waiting.size > 0) this.offer();
  }
}
