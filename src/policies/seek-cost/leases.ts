import type { Video } from '../../cache/video.js';
import type { ByteRange } from '../../frames/byte-range.js';
import { RangeSet, type ReadonlyRangeSet } from '../../frames/range-set.js';

const NONE: ReadonlyRangeSet = new RangeSet();

/** Bytes that are kept for now, whatever their rank. */
export class Leases {
  readonly #byVideo = new Map<Video, RangeSet>();

  constructor(private readonly onRelease: (video: Video, range: ByteRange) => void) {}

  in(video: Video): ReadonlyRangeSet {
    return this.#byVideo.get(video) ?? NONE;
  }

  add(video: Video, range: ByteRange): void {
    if (!this.#byVideo.has(video)) this.#byVideo.set(video, new RangeSet());
    this.#byVideo.get(video)!.add(range);
  }

  release(video: Video, range: ByteRange): void {
    const ranges = this.#byVideo.get(video);
    if (!ranges?.remove(range)) return;
    if (ranges.totalBytes === 0) this.#byVideo.delete(video);
    this.onRelease(video, range);
  }

  forget(video: Video): void {
    this.#byVideo.delete(video);
  }
}
