import type { ByteRange } from '../../frames/byte-range.js';
import type { Extent } from './ranking.js';

/** An extent's numbers, which the starts and ends of its ranges follow. */
const AT = { value: 0, seekValue: 1, cover: 2, seconds: 3, watchValue: 4, span: 5, ranges: 7 };
const lent = { start: 0, end: 0 };

/**
 * A part's extents, best first by heat. It holds them as numbers: as objects, rankings would be most
 * of what each collection visits.
 */
export class Ranked {
  /** What each was last found to be worth, with recency. Infinity if none of it is cached. */
  readonly worths: number[];
  /** Recency's clock when all of those were. */
  valuedAt = -Infinity;
  readonly #numbers: number[] = [];
  /** Where each extent's numbers begin, and then their end. */
  readonly #starts: number[] = [0];

  constructor(extents: readonly Extent[]) {
    for (const { value, seekValue, cover, seconds, watchValue, span, ranges } of extents) {
      this.#numbers.push(value, seekValue, cover, seconds, watchValue, span.start, span.end);
      for (const { start, end } of ranges) this.#numbers.push(start, end);
      this.#starts.push(this.#numbers.length);
    }
    this.worths = extents.map(() => Infinity);
  }

  get count(): number {
    return this.worths.length;
  }

  value(place: number): number {
    return this.#numbers[this.#starts[place]! + AT.value]!;
  }

  seekValue(place: number): number {
    return this.#numbers[this.#starts[place]! + AT.seekValue]!;
  }

  watchValue(place: number): number {
    return this.#numbers[this.#starts[place]! + AT.watchValue]!;
  }

  cover(place: number): number {
    return this.#numbers[this.#starts[place]! + AT.cover]!;
  }

  seconds(place: number): number {
    return this.#numbers[this.#starts[place]! + AT.seconds]!;
  }

  span(place: number): ByteRange {
    return this.#rangeAt(this.#starts[place]! + AT.span);
  }

  ranges(place: number): ByteRange[] {
    const ranges: ByteRange[] = [];
    for (let at = this.#starts[place]! + AT.ranges; at < this.#starts[place + 1]!; at += 2)
      ranges.push(this.#rangeAt(at));
    return ranges;
  }

  /** Whether any of its ranges passes a test, which is lent each and must not keep it. */
  some(place: number, test: (range: ByteRange) => boolean): boolean {
    for (let at = this.#starts[place]! + AT.ranges; at < this.#starts[place + 1]!; at += 2) {
      lent.start = this.#numbers[at]!;
      lent.end = this.#numbers[at + 1]!;
      if (test(lent)) return true;
    }
    return false;
  }

  /** The places of those that meet a range. */
  meeting({ start, end }: ByteRange): number[] {
    const [numbers, starts] = [this.#numbers, this.#starts];
    const places: number[] = [];
    for (let place = 0; place + 1 < starts.length; place++) {
      let at = starts[place]! + AT.ranges;
      while (at < starts[place + 1]! && (numbers[at]! >= end || numbers[at + 1]! <= start)) at += 2;
      if (at < starts[place + 1]!) places.push(place);
    }
    return places;
  }

  #rangeAt(at: number): ByteRange {
    return { start: this.#numbers[at]!, end: this.#numbers[at + 1]! };
  }
}
