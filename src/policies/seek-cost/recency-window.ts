// Viewers go back to what they just saw, and ahead into what was just read for them. Heat is too slow
// to see that, so the newest bytes from the origin stay in a window, which takes as much room as pays.
import { LRUCache } from 'lru-cache';
import type { Video, Viewing } from '../../cache/video.js';
import { lengthOf, type ByteRange } from '../../frames/byte-range.js';
import type { Leases } from './leases.js';
import { TUNING } from './tuning.js';

const CHUNK_BYTES = 256 * 1024;
const MAX_CHUNKS = 8192;
/** Each size that the window can take is this many times the one before. */
const SIZE_STEP = Math.SQRT2;

/** What a seek would cost without the window, and the bytes that spare it that. */
export interface Saving {
  readonly ranges: readonly ByteRange[];
  readonly ms: number;
}

export interface SavedWindow {
  readonly sizeBytes: number;
  /** By size, from the smallest. */
  readonly savedMs: readonly number[];
}

interface Arrival {
  readonly video: Video;
  readonly start: number;
  end: number;
}

interface Size {
  readonly bytes: number;
  /** What a window of this size would have saved, and the next smaller one would not. */
  savedMs: number;
}

export class RecencyWindow {
  sizeBytes = 0;
  readonly #sizes: Size[] = [];
  /** What is in the window, oldest first. */
  readonly #arrivals = new Set<Arrival>();
  readonly #latest = new WeakMap<Viewing, Arrival>();
  #heldBytes = 0;
  /** All bytes that have come, and what that count was when each chunk last did. */
  #clockBytes = 0;
  readonly #stamps = new LRUCache<number, number>({ max: MAX_CHUNKS });
  readonly #claims = new WeakMap<Viewing, { byte: number; size: Size; ms: number }>();

  constructor(
    capacityBytes: number,
    private readonly leases: Leases,
  ) {
    const mostBytes = Math.min(TUNING.windowShare * capacityBytes, MAX_CHUNKS * CHUNK_BYTES);
    for (let bytes = CHUNK_BYTES; bytes <= mostBytes; bytes *= SIZE_STEP) {
      this.#sizes.push({ bytes, savedMs: 0 });
    }
  }

  arrive(viewing: Viewing, range: ByteRange): void {
    const { video } = viewing;
    for (const key of chunksOf(video, range)) this.#stamps.set(key, this.#clockBytes);
    this.#clockBytes += lengthOf(range);
    if (this.sizeBytes === 0) return;
    let arrival = this.#latest.get(viewing);
    const goesOn = arrival?.end === range.start && lengthOf(arrival) < CHUNK_BYTES;
    if (!arrival || !goesOn || !this.#arrivals.has(arrival)) arrival = { video, ...range };
    arrival.end = range.end;
    this.#latest.set(viewing, arrival);
    this.#arrivals.add(arrival);
    this.#heldBytes += lengthOf(range);
    this.leases.add(video, range);
    this.trim(this.sizeBytes);
  }

  /** Whether some window could still hold any of this range. */
  remembers(video: Video, range: ByteRange): boolean {
    return chunksOf(video, range).some((key) => this.#sizeToHold(key));
  }

  /** It counts only once the bytes are read, since the player may have them itself. */
  claim(viewing: Viewing, { ranges, ms }: Saving): void {
    const keys = ranges.flatMap((range) => chunksOf(viewing.video, range));
    const sizes = keys.map((key) => this.#sizeToHold(key));
    if (sizes.length === 0 || !sizes.every((size) => size !== undefined)) return;
    const size = sizes.reduce((a, b) => (a.bytes > b.bytes ? a : b));
    this.#claims.set(viewing, { byte: ranges.at(-1)!.end - 1, size, ms });
  }

  read(viewing: Viewing, { start, end }: ByteRange, weight: number): void {
    const claim = this.#claims.get(viewing);
    if (!claim || claim.byte < start || claim.byte >= end) return;
    this.#claims.delete(viewing);
    claim.size.savedMs += weight * claim.ms;
  }

  /** Takes the size that saves most beyond what its room would save otherwise. */
  resize(roomMsPerByte: number): void {
    let best = { bytes: 0, gainMs: 0 };
    let savedMs = 0;
    for (const size of this.#sizes) {
      const gainMs = (savedMs += size.savedMs) - size.bytes * roomMsPerByte;
      if (gainMs > best.gainMs) best = { bytes: size.bytes, gainMs };
    }
    this.trim((this.sizeBytes = best.bytes));
  }

  trim(bytes: number): void {
    for (const arrival of this.#arrivals) {
      if (this.#heldBytes <= bytes) break;
      this.#arrivals.delete(arrival);
      this.#heldBytes -= lengthOf(arrival);
      this.leases.release(arrival.video, arrival);
    }
  }

  save(): SavedWindow {
    return { sizeBytes: this.sizeBytes, savedMs: this.#sizes.map(({ savedMs }) => savedMs) };
  }

  restore({ sizeBytes, savedMs }: SavedWindow): void {
    this.#sizes.forEach((size, i) => (size.savedMs = savedMs[i] ?? 0));
    this.sizeBytes = Math.min(sizeBytes, this.#sizes.at(-1)?.bytes ?? 0);
  }

  scale(factor: number): void {
    for (const size of this.#sizes) size.savedMs *= factor;
  }

  #sizeToHold(key: number): Size | undefined {
    const depthBytes = this.#clockBytes - (this.#stamps.peek(key) ?? -Infinity);
    return this.#sizes.find(({ bytes }) => bytes >= depthBytes);
  }
}

function chunksOf(video: Video, { start, end }: ByteRange): number[] {
  const keys: number[] = [];
  // A file has at most 2^22 chunks, at the limit of 1 TB.
  const first = video.id * 2 ** 22;
  for (let chunk = Math.floor(start / CHUNK_BYTES); chunk * CHUNK_BYTES < end; chunk++) {
    if (keys.push(first + chunk) === MAX_CHUNKS) break;
  }
  return keys;
}
