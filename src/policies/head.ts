import type { Video } from '../cache/video.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';

/**
 * The start of a video, as much of it as a policy has made room for. Lengths count the file's own
 * index first, even where it is stored at the end, because nothing plays without it.
 */
export class Head {
  /** The room it has been given. Its bytes may not all have arrived. */
  claimedBytes = 0;
  /** The length at its start that another proxy holds. It takes no room and is never kept. */
  skippedBytes = 0;
  /** Its open viewings. */
  viewers = 0;
  /** Where the first frame begins. */
  readonly headerBytes: number;
  readonly bytesPerSecond: number;
  /** The length of an index that is stored after the frames. */
  readonly #tailBytes: number;

  constructor(
    readonly video: Video,
    blockBytes: number,
  ) {
    const { sizeBytes, durationSeconds } = video;
    const { header, frames } = video.map();
    const tail = header.find(({ start }) => start >= frames.end);
    const firstFrame = frames.start;
    const tailStart = tail ? tail.start - (tail.start % blockBytes) : sizeBytes;
    this.#tailBytes = tailStart > firstFrame ? sizeBytes - tailStart : 0;
    this.headerBytes = Math.min(sizeBytes, firstFrame + this.#tailBytes);
    this.bytesPerSecond = (sizeBytes - this.headerBytes) / (durationSeconds || 1);
  }

  get isWhole(): boolean {
    return this.claimedBytes === this.video.sizeBytes;
  }

  /** The room that its claim takes. */
  get takenBytes(): number {
    return Math.max(0, this.claimedBytes - this.skippedBytes);
  }

  /** The bytes of the file that lie between two lengths. */
  ranges(shortBytes: number, toBytes: number): ByteRange[] {
    const fromBytes = Math.max(shortBytes, this.skippedBytes);
    if (toBytes <= fromBytes) return [];
    const tail = this.#tailBytes;
    const body = { start: Math.max(0, fromBytes - tail), end: toBytes - tail };
    if (fromBytes >= tail) return [body];
    const tailStart = this.video.sizeBytes - tail;
    const inTail = { start: tailStart + fromBytes, end: tailStart + Math.min(tail, toBytes) };
    return lengthOf(body) > 0 ? [inTail, body] : [inTail];
  }

  /** The length that reaches a byte among the frames. */
  lengthTo(byte: number): number {
    return Math.min(this.video.sizeBytes, byte + this.#tailBytes);
  }

  /** The length that is cached without a gap. */
  unbrokenBytes(): number {
    let bytes = 0;
    for (const { start, end } of this.ranges(0, this.video.sizeBytes)) {
      const heldEnd = Math.min(end, this.video.held.firstGapFrom(start));
      bytes += heldEnd - start;
      if (heldEnd < end) break;
    }
    return bytes && bytes + this.skippedBytes;
  }
}
