import type { ByteRange } from '../../frames/byte-range.js';
import type { ReadonlyRangeSet } from '../../frames/range-set.js';
import type { Extent } from './ranking.js';

/** Whether some of a range's bytes are cached and free to leave. */
export type CanLeave = (range: ByteRange) => boolean;

/**
 * A part's extents, best first. It is asked at every admission and eviction, so it searches little.
 * It holds columns of numbers: as objects, rankings would be most of what each collection visits.
 */
export class Ranked {
  readonly #values: number[] = [];
  readonly #seekValues: number[] = [];
  /** The starts and ends of all ranges; and where each extent's begin, with one more for the end. */
  readonly #edges: number[] = [];
  readonly #firstEdges = [0];
  /** No extent after this one can leave. */
  #last: number;

  constructor(extents: readonly Extent[]) {
    this.#last = extents.length - 1;
    for (const { ranges, value, seekValue } of extents) {
      this.#values.push(value);
      this.#seekValues.push(seekValue);
      for (const { start, end } of ranges) this.#edges.push(start, end);
      this.#firstEdges.push(this.#edges.length);
    }
  }

  /** Those that are worth at least this much, best first. */
  extents(leastValue = -Infinity): Extent[] {
    return this.#values.flatMap((value, place) => (value >= leastValue ? [this.#at(place)] : []));
  }

  /** Best first. */
  meeting(range: ByteRange): Extent[] {
    const extents: Extent[] = [];
    for (let place = 0; place < this.#values.length; place++)
      if (this.#meets(place, range)) extents.push(this.#at(place));
    return extents;
  }

  /** Call it when bytes in a range have been cached, or have become free to leave. */
  notice(range: ByteRange, canLeave: CanLeave): void {
    for (let place = this.#values.length - 1; place > this.#last; place--) {
      if (this.#meets(place, range) && this.#some(place, canLeave)) this.#last = place;
    }
  }

  cheapest(canLeave: CanLeave): Extent | undefined {
    while (this.#last >= 0 && !this.#some(this.#last, canLeave)) this.#last--;
    return this.#last < 0 ? undefined : this.#at(this.#last);
  }

  /** The extent that lacks bytes and saves seeks most, but for those that start at these bytes. */
  bestMissing(held: ReadonlyRangeSet, skippedStarts?: ReadonlySet<number>): Extent | undefined {
    const isMissing = (range: ByteRange): boolean => !held.has(range);
    let best = -1;
    let bestValue = 0;
    // Values fall, and none is below its seek value.
    for (let place = 0; place < this.#values.length && this.#values[place]! > bestValue; place++) {
      if (this.#seekValues[place]! <= bestValue || !this.#some(place, isMissing)) continue;
      if (skippedStarts?.has(this.#edges[this.#firstEdges[place]!]!)) continue;
      bestValue = this.#seekValues[(best = place)]!;
    }
    return best < 0 ? undefined : this.#at(best);
  }

  #at(place: number): Extent {
    const ranges: ByteRange[] = [];
    for (let i = this.#firstEdges[place]!; i < this.#firstEdges[place + 1]!; i += 2)
      ranges.push({ start: this.#edges[i]!, end: this.#edges[i + 1]! });
    return { ranges, value: this.#values[place]!, seekValue: this.#seekValues[place]! };
  }

  #some(place: number, isSo: (range: ByteRange) => boolean): boolean {
    for (let i = this.#firstEdges[place]!; i < this.#firstEdges[place + 1]!; i += 2)
      if (isSo({ start: this.#edges[i]!, end: this.#edges[i + 1]! })) return true;
    return false;
  }

  #meets(place: number, { start, end }: ByteRange): boolean {
    for (let i = this.#firstEdges[place]!; i < this.#firstEdges[place + 1]!; i += 2)
      if (this.#edges[i]! < end && start < this.#edges[i + 1]!) return true;
    return false;
  }
}
