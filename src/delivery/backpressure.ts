import { performance, type EventLoopUtilization } from 'node:perf_hooks';

const KIB = 1024;
/** Shared by all readers' look-ahead. As it runs out, each new window gets smaller. */
export const FETCH_MEMORY_BYTES = 48 * KIB * KIB;
/** With more readers than this, each is sent small copies and not views of whole blocks. */
const DENSE_READERS = 96;
export const SMALL_CHUNK_BYTES = 64 * KIB;
/** Far cheaper to send per byte. But a full socket keeps its last chunk, so their number is bounded. */
export const LARGE_CHUNK_BYTES = 256 * KIB;
const MAX_LARGE_CHUNKS = 128;
const BUSY_SHARE = 0.7;
const SAMPLE_MS = 100;
/** A client that has taken nothing for this long is not reading now, or has paused. */
const STALLED_MS = { blocked: 100, paused: 15_000 };

/** A reader whose client is yet to take its last chunk. */
export interface Stalled {
  /** Lets go of the bytes that were fetched ahead. They are fetched again if the client reads on. */
  shed(): void;
}

/** What the open readers have to share: memory for fetches and chunks, and the processor. */
export class Backpressure {
  size = 0;
  largeChunks = 0;
  /** With the time at which each began to wait, oldest first. */
  readonly stalled = new Map<Stalled, number>();
  #sample: { atMs: number; use: EventLoopUtilization; isBusy: boolean } | undefined;

  get isDense(): boolean {
    return this.size > DENSE_READERS;
  }

  /** About what the readers beyond the first few hold in chunks and connections. */
  get extraBytes(): number {
    return Math.max(0, this.size - DENSE_READERS) * 2 * SMALL_CHUNK_BYTES;
  }

  get hasLargeChunk(): boolean {
    return this.largeChunks < MAX_LARGE_CHUNKS;
  }

  /** The memory that is left for fetches, after taking back what waits for clients that do not read. */
  spareFetchBytes(fetcher: { readonly heldBytes: number }): number {
    const spareBytes = (): number => FETCH_MEMORY_BYTES - fetcher.heldBytes;
    if (spareBytes() >= FETCH_MEMORY_BYTES / 2) return spareBytes();
    for (const [reader, sinceMs] of this.stalled) {
      const patienceMs = spareBytes() < 0 ? STALLED_MS.blocked : STALLED_MS.paused;
      if (performance.now() - sinceMs < patienceMs) break;
      this.stalled.delete(reader);
      reader.shed();
    }
    return spareBytes();
  }

  /** Whether the event loop has had little rest of late. */
  get isBusy(): boolean {
    const atMs = performance.now();
    const last = this.#sample;
    if (last && atMs - last.atMs < SAMPLE_MS) return last.isBusy;
    const use = performance.eventLoopUtilization();
    const isBusy = performance.eventLoopUtilization(use, last?.use).utilization > BUSY_SHARE;
    this.#sample = { atMs, use, isBusy };
    return isBusy;
  }
}
