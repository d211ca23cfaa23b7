// Least recently used, over fixed slices: what nginx does with its slice module. Everything that is
// fetched is kept, a read renews the slices it meets, and a slice comes in and leaves whole.
import { z } from 'zod';
import { Heap } from '../common/heap.js';
import type { Appraisal } from '../cache/appraisal.js';
import type { Link } from '../cache/link.js';
import type { Policy, PolicyContext, Wanted } from '../cache/policy.js';
import type { PastViewing, Video, Viewing } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import { definePolicy } from './definition.js';
import { sliceOption, Slices, type Slice } from './slices.js';

class Lru implements Policy {
  readonly #slices: Slices<Slice>;
  readonly #byLastUse = new Heap<Slice>();
  #uses = 0;

  constructor(
    private readonly context: PolicyContext,
    sliceBytes: number,
  ) {
    this.#slices = new Slices(sliceBytes, (slice) => slice);
  }

  add(video: Video, past: readonly PastViewing[]): void {
    for (const range of video.held)
      this.#use(this.#slices.all(video, range), past.at(-1)?.atMs ?? video.usedMs);
  }

  forget(video: Video): void {
    for (const slice of this.#slices.forget(video)) this.#byLastUse.delete(slice);
  }

  onRead({ video }: Viewing, range: ByteRange): void {
    this.#use(this.#slices.known(video, range));
  }

  admit(video: Video, range: ByteRange, viewing: Viewing | undefined): void {
    this.context.keep(video, range);
    this.#use(this.#slices.filled(video, range, viewing));
  }

  evict(): void {
    const slice = this.#byLastUse.least!;
    this.#byLastUse.delete(slice);
    this.#slices.delete(slice);
    this.context.drop(slice.video, slice);
  }

  nextToLeave(count: number): Appraisal[] {
    return this.#byLastUse.leastOf(count).map((slice) => ({ video: slice.video, range: slice }));
  }

  wanted(budgetBytes: number, link?: Link): Wanted[] {
    return this.#slices.wanted(budgetBytes, link);
  }

  #use(slices: readonly Slice[], atMs = this.context.nowMs()): void {
    for (const slice of slices) this.#byLastUse.set(slice, atMs, this.#uses++);
  }
}

export const lru = definePolicy({
  name: 'lru',
  summary: 'Least recently used slices, as in nginx',
  options: z.object({ slice: sliceOption }),
  create: (context, { slice }) => new Lru(context, slice),
});
