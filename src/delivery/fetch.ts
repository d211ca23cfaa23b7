import type { Link } from '../cache/link.js';
import type { Video, Viewing } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import { lastAtMost } from '../frames/search.js';
import type { Piece } from '../store/block.js';

/** Someone who needs a fetch's bytes. A fetch that nobody holds is cancelled and forgotten. */
export interface Holder {
  /** Prefetch, which gives way to viewers. */
  readonly isBackground: boolean;
  readonly viewing?: Viewing | undefined;
  /** A prefetch for one viewer's next seek. */
  readonly isGuess?: boolean | undefined;
  /** A viewer who has so much in hand that prefetches need not make way. */
  readonly canWait?: boolean | undefined;
  /** For a prefetch: whether it goes on when this viewing asks the origin for something. */
  outlasts?(viewing: Viewing | undefined): boolean;
  /** Called when bytes arrive and when the fetch ends. */
  notify?(): void;
}

/** One bounded request to the origin. Its bytes stay in memory, so no reader slows another. */
export class Fetch<File extends { readonly video: Video }> implements ByteRange {
  readonly start: number;
  readonly end: number;
  readonly link: Link;
  readonly holders = new Set<Holder>();
  /** The byte after the last one that has arrived. */
  arrived: number;
  isOver = false;
  failure: unknown;
  /** Whether it was we, and not the origin, who ended it early. */
  isCancelled = false;
  readonly #pieces: Piece[] = [];

  constructor(
    readonly file: File,
    range: ByteRange,
    readonly controller = new AbortController(),
  ) {
    this.start = this.arrived = range.start;
    this.end = range.end;
    this.link = file.video.link;
  }

  get isBackground(): boolean {
    for (const holder of this.holders) if (!holder.isBackground) return false;
    return true;
  }

  get viewing(): Viewing | undefined {
    for (const { viewing } of this.holders) if (viewing?.video === this.file.video) return viewing;
    return undefined;
  }

  covers(byte: number): boolean {
    return this.start <= byte && byte < this.end;
  }

  append(data: Buffer): Piece {
    const piece = { start: this.arrived, data };
    this.#pieces.push(piece);
    this.arrived += data.length;
    return piece;
  }

  /** The start of a range, if that has arrived. */
  slice(range: ByteRange): Buffer | undefined {
    if (range.start >= this.arrived) return undefined;
    const pieces = this.#pieces;
    const piece = pieces[lastAtMost(pieces.length, (i) => pieces[i]!.start, range.start)]!;
    return piece.data.subarray(range.start - piece.start, range.end - piece.start);
  }

  notify(): void {
    for (const holder of this.holders) holder.notify?.();
  }
}
