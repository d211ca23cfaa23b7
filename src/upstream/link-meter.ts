import { TYPICAL_LINK, type Link } from '../cache/link.js';
import { loopLagMs } from '../common/lag.js';
import type { Connections } from './connections.js';
import type { Sink } from './reading.js';

const ROUND_TRIP_SAMPLES = 9;
/** A rate sample counts for half once this much transfer, in time or in bytes, has followed it. */
const HALF_LIFE_MS = 2000;
const HALF_LIFE_BYTES = 4_000_000;
/** Fewer bytes than this say more about buffers than about the link. */
const LEAST_EVIDENCE_BYTES = 16_384;

/** Measures a link from the requests that go over it. A value given in `fixed` is not measured. */
export class LinkMeter implements Link {
  readonly #roundTrips: number[] = [];
  #assumed = TYPICAL_LINK;
  #medianMs: number | undefined;
  #bytes = 0;
  #busyMs = 0;
  #transfers = 0;
  #lastChunkMs = 0;

  constructor(
    private readonly fixed: Partial<Link> = {},
    private readonly connections?: Connections,
  ) {}

  get spreadBytes(): number {
    return this.connections?.spreadBytes(this.roundTripMs) ?? 0;
  }

  get roundTripMs(): number {
    return this.fixed.roundTripMs ?? this.#medianMs ?? this.#assumed.roundTripMs;
  }

  get bytesPerSecond(): number {
    if (this.fixed.bytesPerSecond) return this.fixed.bytesPerSecond;
    if (this.#bytes < LEAST_EVIDENCE_BYTES) return this.#assumed.bytesPerSecond;
    return (1000 * this.#bytes) / Math.max(this.#busyMs, 0.1);
  }

  /** How many bodies share the link now. */
  get transfers(): number {
    return this.#transfers;
  }

  /** What to go by until there is a measurement. */
  assume(link: Link): void {
    this.#assumed = link;
  }

  addRoundTrip(ms: number): void {
    // A request waits for a turn of the event loop to leave, and its answer for another.
    if (this.#roundTrips.push(Math.max(0, ms - 2 * loopLagMs())) > ROUND_TRIP_SAMPLES)
      this.#roundTrips.shift();
    const sorted = this.#roundTrips.toSorted((a, b) => a - b);
    this.#medianMs = sorted[(sorted.length - 1) >> 1]!;
  }

  /** Times a transfer. Those that overlap share one clock, so the rate is the whole link's. */
  async watch(transfer: (onChunk: Sink) => Promise<void>): Promise<void> {
    let hasStarted = false;
    try {
      await transfer((chunk) => {
        const nowMs = performance.now();
        if (this.#transfers > 0) this.#addSample(chunk.length, nowMs - this.#lastChunkMs);
        this.#lastChunkMs = nowMs;
        if (!hasStarted) this.#transfers++;
        hasStarted = true;
      });
    } finally {
      if (hasStarted) this.#transfers--;
    }
  }

  #addSample(bytes: number, ms: number): void {
    const decay = 0.5 ** Math.min(1, Math.max(ms / HALF_LIFE_MS, bytes / HALF_LIFE_BYTES));
    this.#bytes = this.#bytes * decay + bytes;
    this.#busyMs = this.#busyMs * decay + ms;
  }
}
