import type { Link } from '../cache/link.js';
import type { Video, Viewing } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { Piece } from '../storage/block.js';
import { borrow, giveBack, share } from '../storage/buffer-pool.js';

/** Someone who needs a fill's bytes. A fill without subscribers is cancelled and forgotten. */
export interface Subscriber {
  /** Prefetch, which gives way to viewers. */
  readonly isBackground: boolean;
  readonly viewing?: Viewing | undefined;
  /** A prefetch for one viewer's next seek. */
  readonly isGuess?: boolean | undefined;
  /** It has no use for the bytes once it has them, so they are cached only if someone else joins. */
  readonly isPassing?: boolean | undefined;
  /** A viewer who has so much in hand that prefetches need not make way. */
  readonly canWait?: boolean | undefined;
  /** For a prefetch: whether it goes on when this viewing asks the origin for something. */
  outlasts?(viewing: Viewing | undefined): boolean;
  /** Called once for all that arrives in a turn of the event loop, and when the fill ends. */
  notify?(): void;
}

const SLAB_BYTES = 128 * 1024;
let count = 0;

/** One bounded read from the origin. Its bytes stay in memory, so no subscriber slows another. */
export class Fill<File extends { readonly video: Video }> implements ByteRange {
  readonly start: number;
  readonly end: number;
  readonly link: Link;
  readonly subscribers = new Set<Subscriber>();
  readonly pieces: Piece[] = [];
  /** Fills that read on in one answer of the origin share this. */
  answer = ++count + Math.random();
  /** The byte after the last that has arrived, that the cache was offered, and that a viewer was sent. */
  arrived: number;
  offered: number;
  sent: number;
  isOver = false;
  failure: unknown;
  /** Whether it was we, and not the origin, who ended it early. */
  isCancelled = false;
  #viewing: Viewing | undefined;
  /** The memory of each piece. The last may have room for more. */
  readonly #slabs: Buffer[] = [];

  constructor(
    readonly file: File,
    range: ByteRange,
    readonly controller = new AbortController(),
  ) {
    this.start = this.arrived = this.offered = this.sent = range.start;
    this.end = range.end;
    this.link = file.video.link;
  }

  get isBackground(): boolean {
    for (const subscriber of this.subscribers) if (!subscriber.isBackground) return false;
    return true;
  }

  /** That of a subscriber, or of the last who had one. */
  get viewing(): Viewing | undefined {
    for (const { viewing } of this.subscribers)
      if (viewing?.video === this.file.video) return (this.#viewing = viewing);
    return this.#viewing?.video === this.file.video ? this.#viewing : undefined;
  }

  /** Copies the chunk, which can then be collected young. */
  append(chunk: Buffer): void {
    const { pieces, start } = this;
    for (let from = 0; from < chunk.length;) {
      const number = Math.floor((this.arrived - start) / SLAB_BYTES);
      const first = start + number * SLAB_BYTES;
      const slab = (this.#slabs[number] ??= borrow(Math.min(SLAB_BYTES, this.end - first)));
      const bytes = chunk.copy(slab, this.arrived - first, from);
      if (bytes === 0) throw new RangeError('A fill got more bytes than it asked for.');
      from += bytes;
      this.arrived += bytes;
      pieces[number] = { start: first, data: slab.subarray(0, this.arrived - first) };
    }
  }

  /** The start of a range, if that has arrived. The caller may give the memory back. */
  slice(range: ByteRange): Buffer | undefined {
    if (range.start >= this.arrived) return undefined;
    const { start, data } = this.pieces[Math.floor((range.start - this.start) / SLAB_BYTES)]!;
    return share(data, range.start - start, range.end - start);
  }

  freeIfDone(): void {
    if (!this.isOver || this.subscribers.size > 0) return;
    this.pieces.length = 0;
    for (const slab of this.#slabs.splice(0)) giveBack(slab);
  }

  notify(): void {
    for (const subscriber of this.subscribers) subscriber.notify?.();
  }
}
