import type { ByteRange } from '../../frames/byte-range.js';
import type { Extent } from './ranking.js';

/** Whether some of an extent's bytes are cached and free to leave. */
export type CanLeave = (extent: Extent) => boolean;

/** A part's extents, best first. It is asked at every admission and eviction, so it searches little. */
export class Ranked {
  /** Where each extent's first range starts and its last one ends. */
  readonly #hulls: number[] = [];
  /** No extent after this one can leave. */
  #last: number;

  constructor(readonly extents: readonly Extent[]) {
    this.#last = extents.length - 1;
    for (const { ranges } of extents) {
      this.#hulls.push(ranges[0]?.start ?? 0, ranges[ranges.length - 1]?.end ?? 0);
    }
  }

  /** Best first. */
  meeting(range: ByteRange): Extent[] {
    return this.extents.filter((_, place) => this.#meets(place, range));
  }

  /** Call it when bytes in a range have been cached, or have become free to leave. */
  notice(range: ByteRange, canLeave: CanLeave): void {
    for (let place = this.extents.length - 1; place > this.#last; place--) {
      if (this.#meets(place, range) && canLeave(this.extents[place]!)) this.#last = place;
    }
  }

  cheapest(canLeave: CanLeave): Extent | undefined {
    while (this.#last >= 0 && !canLeave(this.extents[this.#last]!)) this.#last--;
    return this.#last < 0 ? undefined : this.extents[this.#last];
  }

  #meets(place: number, { start, end }: ByteRange): boolean {
    if (this.#hulls[2 * place]! >= end || this.#hulls[2 * place + 1]! <= start) return false;
    for (const own of this.extents[place]!.ranges)
      if (own.start < end && start < own.end) return true;
    return false;
  }
}
