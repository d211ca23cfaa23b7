import type { Link } from '../cache/link.js';
import type { Wanted } from '../cache/policy.js';
import type { Video, Viewing } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import { byteSize } from '../common/units.js';
import { missingFrom } from './missing.js';

/** Smaller slices would cost more memory in records than they hold in bytes. */
const SMALLEST_SLICE_BYTES = 1024;

export const sliceOption = byteSize
  .refine((bytes) => bytes >= SMALLEST_SLICE_BYTES, 'must be at least 1KiB')
  .default(256 * 1024);

export interface Slice extends ByteRange {
  readonly video: Video;
}

/** A policy's records of equal slices of files. A slice has one only while the policy needs it. */
export class Slices<Entry extends Slice> {
  readonly #entries = new Map<Video, Map<number, Entry>>();
  readonly #partial = new Set<Entry>();

  constructor(
    private readonly sliceBytes: number,
    private readonly create: (slice: Slice) => Entry,
  ) {}

  /** The records of the slices that a range meets. */
  known(video: Video, range: ByteRange): Entry[] {
    const entries = this.#entries.get(video);
    if (!entries) return [];
    return this.#starts(range).flatMap((start) => entries.get(start) ?? []);
  }

  /** The same, with a new record for each slice that has none. */
  all(video: Video, range: ByteRange): Entry[] {
    const entries = this.#entries.get(video) ?? new Map<number, Entry>();
    this.#entries.set(video, entries);
    return this.#starts(range).map((start) => {
      let entry = entries.get(start);
      if (!entry) {
        entry = this.create({
          video,
          start,
          end: Math.min(video.sizeBytes, start + this.sliceBytes),
        });
        entries.set(start, entry);
      }
      return entry;
    });
  }

  /**
   * The same, for bytes that were just kept. A slice that a viewer leaves partial becomes `wanted`.
   * One that a prefetch leaves partial does not, or two of them could evict each other for ever.
   */
  filled(video: Video, range: ByteRange, viewing: Viewing | undefined): Entry[] {
    const entries = this.all(video, range);
    for (const entry of entries) {
      if (video.held.has(entry)) this.#partial.delete(entry);
      else if (viewing) this.#partial.add(entry);
    }
    return entries;
  }

  /** The rest of each slice that is held in part, since a slice cache holds whole slices. */
  wanted(budgetBytes: number, link?: Link): Wanted[] {
    return missingFrom(this.#partial, budgetBytes, link, (entry) => ({
      video: entry.video,
      ranges: [entry],
    }));
  }

  /** For a slice that was evicted and keeps its record. */
  unwant(entry: Entry): void {
    this.#partial.delete(entry);
  }

  delete(entry: Entry): void {
    this.#partial.delete(entry);
    this.#entries.get(entry.video)!.delete(entry.start);
  }

  /** Removes a video's records, and returns them. */
  forget(video: Video): Entry[] {
    const entries = [...(this.#entries.get(video)?.values() ?? [])];
    for (const entry of entries) this.#partial.delete(entry);
    this.#entries.delete(video);
    return entries;
  }

  #starts({ start, end }: ByteRange): number[] {
    const starts: number[] = [];
    if (end <= start) return starts;
    for (let at = start - (start % this.sliceBytes); at < end; at += this.sliceBytes) {
      starts.push(at);
    }
    return starts;
  }
}
