import type { ByteRange } from '../frames/byte-range.js';
import { planFetches, type FetchNeed } from './fetch-plan.js';

/**
 * A place in a file, and the fills that it holds ahead of that place. Viewers, read-ahead,
 * the packager and the simulator all move one. They differ in how a fill is made.
 */
export abstract class Cursor<Fill extends ByteRange> {
  fills: Fill[] = [];

  /** What is cached of the file, and what is on its way. */
  protected abstract state(): Omit<FetchNeed<Fill>, 'wanted'>;
  protected abstract start(range: ByteRange): Fill;
  protected abstract join(fill: Fill, from: number): void;
  protected abstract leave(fill: Fill): void;
  /** Told how far the read is about to be fetched. */
  protected announce?(end: number): void;

  covering(byte: number): Fill | undefined {
    for (const fill of this.fills) if (fill.start <= byte && byte < fill.end) return fill;
    return undefined;
  }

  /** Joins or starts fills for the gaps within a window. Returns whether it took on any. */
  plan(wanted: ByteRange, windowBytes?: number): boolean {
    const { cached, inFlight, arrivedOf, link, windowBytes: usual } = this.state();
    windowBytes ??= usual;
    // Spreading the state, and adding to it, would make a new hidden class at each call.
    const need = { wanted, own: this.fills, windowBytes, cached, inFlight, arrivedOf, link };
    const plan = planFetches(need);
    // First, or a new request would cut short a prefetch that is about to be joined.
    for (const { joins, start } of plan) if (joins) this.join(joins, start);
    for (const { joins, start, end } of plan) {
      this.announce?.(Math.min(end, wanted.end));
      this.fills.push(joins ?? this.start({ start, end }));
    }
    return plan.length > 0;
  }

  /** Lets go of some fills, by default all. */
  release(isDone: (fill: Fill) => boolean = () => true): void {
    if (!this.fills.some(isDone)) return;
    const done = this.fills.filter(isDone);
    this.fills = this.fills.filter((fill) => !done.includes(fill));
    for (const fill of done) this.leave(fill);
  }
}
