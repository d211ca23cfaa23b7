// A policy's reasons, for people to look at. Nothing is decided by them.
import type { ByteRange } from '../frames/byte-range.js';
import type { Video } from './video.js';

export interface Worth {
  /** `in-use` bytes are kept for now, whatever their value. */
  readonly measure:
    'weighted-distortion' | 'weighted-waiting-time' | 'saved-ms-per-megabyte' | 'in-use';
  /** Within one measure, the least leaves first. */
  readonly value: number;
  /** From a policy that evicts by frame: the frame, and the two factors of its value. */
  readonly frame?: number | undefined;
  readonly requests?: number;
  readonly weight?: number;
}

/** Bytes that leave together. */
export interface Appraisal {
  readonly video: Video;
  readonly range: ByteRange;
  readonly worth?: Worth | undefined;
}

export interface Eviction extends Appraisal {
  readonly atMs: number;
}

/** Enough for a few seconds of frames. */
const MAX_EVICTIONS = 256;

/** The latest evictions. */
export class EvictionLog {
  readonly #ring: Eviction[] = [];
  #next = 0;

  add(eviction: Eviction): void {
    // A piece that arrives in chunks, and is not worth keeping, leaves once for each.
    const last = this.#ring.at(this.#next - 1);
    if (
      last?.video === eviction.video &&
      last.range.start === eviction.range.start &&
      last.range.end === eviction.range.end
    )
      return;
    this.#ring[this.#next] = eviction;
    this.#next = (this.#next + 1) % MAX_EVICTIONS;
  }

  latestFirst(): Eviction[] {
    return [...this.#ring.slice(this.#next), ...this.#ring.slice(0, this.#next)].reverse();
  }
}
