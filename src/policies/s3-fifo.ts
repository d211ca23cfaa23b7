// S3-FIFO, after Yang, Zhang, Qiu, Yue and Vinayak, over fixed slices. A new slice waits in a small
// queue, and moves to the main one only if it is read again there or soon after it has left (while
// it is a ghost). The main queue gives a slice another round for each read, up to three.
import { z } from 'zod';
import { Heap } from '../common/heap.js';
import type { Link } from '../cache/link.js';
import type { Policy, PolicyContext, Wanted } from '../cache/policy.js';
import type { Video, Viewing } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import { definePolicy } from './definition.js';
import { sliceOption, Slices, type Slice } from './slices.js';

const options = z.object({
  slice: sliceOption,
  'small-share': z.coerce.number().gt(0).lt(1).default(0.1),
  'promote-hits': z.coerce.number().int().min(1).max(3).default(1),
});

const MAX_HITS = 3;

interface Queue {
  readonly order: Heap<Entry>;
  sizeBytes: number;
}

interface Entry extends Slice {
  queue: Queue | undefined;
  /** What it holds, or for a ghost what it held. */
  sizeBytes: number;
  hits: number;
}

class S3Fifo implements Policy {
  readonly #slices: Slices<Entry>;
  readonly #small: Queue = { order: new Heap(), sizeBytes: 0 };
  readonly #main: Queue = { order: new Heap(), sizeBytes: 0 };
  readonly #ghosts: Queue = { order: new Heap(), sizeBytes: 0 };
  /** The last byte of each viewing's last read. A slice that is read in pieces counts once. */
  readonly #lastBytes = new WeakMap<Viewing, number>();
  #moves = 0;

  constructor(
    private readonly context: PolicyContext,
    private readonly given: z.output<typeof options>,
  ) {
    this.#slices = new Slices<Entry>(given.slice, ({ video, start, end }) => {
      return { video, start, end, queue: undefined, sizeBytes: 0, hits: 0 };
    });
  }

  /** The queues are not stored, and most of what outlasted a run was in the main one. */
  get #smallBytes(): number {
    return this.given['small-share'] * this.context.settings.capacityBytes;
  }

  add(video: Video): void {
    for (const range of video.held) this.#enter(this.#slices.all(video, range), this.#main);
  }

  forget(video: Video): void {
    for (const entry of this.#slices.forget(video)) this.#move(entry, undefined);
  }

  onRead(viewing: Viewing, range: ByteRange): void {
    const lastByte = this.#lastBytes.get(viewing) ?? -1;
    this.#lastBytes.set(viewing, range.end - 1);
    for (const entry of this.#slices.known(viewing.video, range)) {
      const isCounted = entry.start <= lastByte && lastByte < entry.end;
      if (!isCounted && entry.queue !== this.#ghosts) {
        entry.hits = Math.min(MAX_HITS, entry.hits + 1);
      }
    }
  }

  admit(video: Video, range: ByteRange, viewing: Viewing | undefined): void {
    this.context.keep(video, range);
    this.#enter(this.#slices.filled(video, range, viewing), this.#small);
  }

  evict(): void {
    for (;;) {
      const isSmall = this.#small.sizeBytes > this.#smallBytes || this.#main.order.size === 0;
      const entry = (isSmall ? this.#small : this.#main).order.least!;
      if (entry.hits < (isSmall ? this.given['promote-hits'] : 1)) return this.#drop(entry);
      entry.hits = isSmall ? 0 : entry.hits - 1;
      this.#move(entry, this.#main);
    }
  }

  wanted(budgetBytes: number, link?: Link): Wanted[] {
    return this.#slices.wanted(budgetBytes, link);
  }

  #enter(entries: readonly Entry[], queue: Queue): void {
    for (const entry of entries) {
      if (!entry.queue) this.#move(entry, queue);
      else if (entry.queue === this.#ghosts) this.#move(entry, this.#main);
      const sizeBytes = entry.video.held.bytesWithin(entry);
      entry.queue!.sizeBytes += sizeBytes - entry.sizeBytes;
      entry.sizeBytes = sizeBytes;
    }
  }

  #drop(entry: Entry): void {
    this.context.drop(entry.video, entry);
    this.#slices.unwant(entry);
    entry.hits = 0;
    if (entry.queue === this.#small) this.#move(entry, this.#ghosts);
    else this.#discard(entry);
    const mainBytes = this.context.settings.capacityBytes - this.#smallBytes;
    while (this.#ghosts.sizeBytes > mainBytes) this.#discard(this.#ghosts.order.least!);
  }

  #discard(entry: Entry): void {
    this.#move(entry, undefined);
    this.#slices.delete(entry);
  }

  #move(entry: Entry, queue: Queue | undefined): void {
    if (entry.queue) {
      entry.queue.order.delete(entry);
      entry.queue.sizeBytes -= entry.sizeBytes;
    }
    entry.queue = queue;
    if (!queue) return;
    queue.order.set(entry, this.#moves++);
    queue.sizeBytes += entry.sizeBytes;
  }
}

export const s3Fifo = definePolicy({
  name: 's3-fifo',
  summary: 'Three FIFO queues of slices, which let those read only once leave early',
  options,
  create: (context, given) => new S3Fifo(context, given),
});
