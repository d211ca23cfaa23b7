// Origin traffic that is paid for and never sent to anyone, by cause.
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { RangeSet } from '../frames/range-set.js';

/**
 * `readAhead` was for a viewer who left, `prefetch` for none, and `guess` for one's next seek.
 * A `duplicate` was cached or on its way already.
 */
export type WasteCause = 'readAhead' | 'prefetch' | 'guess' | 'duplicate';
export type Waste = Record<WasteCause, number>;

/** The bytes of one file that have come from the origin and have not been sent yet. */
export class Unsent {
  readonly #byCause = new Map<WasteCause, RangeSet>();

  get isEmpty(): boolean {
    return this.#byCause.size === 0;
  }

  arrive(range: ByteRange, cause: WasteCause, waste: Waste): void {
    for (const ranges of this.#byCause.values()) waste.duplicate += ranges.remove(range);
    if (!this.#byCause.has(cause)) this.#byCause.set(cause, new RangeSet());
    if (lengthOf(range) > 0) this.#byCause.get(cause)!.add(range);
  }

  send(range: ByteRange): void {
    if (this.#byCause.size > 0) this.lose(range);
  }

  /** These bytes are no longer at hand. */
  lose(range: ByteRange, waste?: Waste): void {
    for (const [cause, ranges] of this.#byCause) {
      const bytes = ranges.remove(range);
      if (waste) waste[cause] += bytes;
      if (ranges.totalBytes === 0) this.#byCause.delete(cause);
    }
  }
}
