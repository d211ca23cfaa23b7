// A segment player asks for one small piece after another. If each went to the origin by itself,
// each would cost a round trip, and sound and pictures would both fetch the bytes they share.
import type { Viewing } from '../cache/video.js';
import type { CachedFile, FileFill } from '../proxy/cached-file.js';
import type { Fills } from '../proxy/fills.js';
import type { Overload } from '../proxy/overload.js';
import { FileCursor } from '../proxy/reader.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';

const KIB = 1024;
const MAX_WINDOW_BYTES = 8 * KIB * KIB;
/** A player with a full buffer asks again after one segment's time. */
const IDLE_MS = 15_000;
/** Bytes that one track has passed stay this long for the other. */
const LINGER_MS = 10_000;

/** Keeps the bytes ahead of one viewer's place in one track coming, whether or not they are cached. */
export class ReadAhead extends FileCursor {
  viewing: Viewing | undefined;
  #window: ByteRange = { start: 0, end: 0 };
  readonly #timer: NodeJS.Timeout;

  constructor(
    private readonly parts: { readonly fills: Fills; readonly overload: Overload },
    file: CachedFile,
    onIdle: () => void,
  ) {
    super(parts.fills, file);
    this.#timer = setTimeout(() => {
      this.moveTo({ start: 0, end: 0 });
      onIdle();
    }, IDLE_MS).unref();
  }

  /** What a seek leaves behind is cancelled. */
  moveTo({ start, end }: ByteRange, via?: string): void {
    if (end > start) this.#timer.refresh();
    this.#window = { start, end: Math.min(end, start + MAX_WINDOW_BYTES) };
    this.via = via;
    this.release((fill) => fill.end <= start || fill.start >= this.#window.end || !!fill.failure);
    this.notify();
  }

  override notify(): void {
    const { file } = this;
    // What the cache has taken need not stay in memory too.
    this.release((fill) => fill.isOver && file.readable.has(fill));
    // After a failure, only the player's next request asks again.
    if (file.isDiscarded || this.fills.some(({ failure }) => failure)) return;
    // A busy loop is no reason to stop, since the origin would then be asked many times as often.
    if (this.parts.overload.isShortOfMemory) return;
    this.plan({ start: this.#window.start, end: file.sizeBytes }, lengthOf(this.#window));
  }

  protected override leave(fill: FileFill): void {
    const isOnlyCopy = fill.arrived === fill.end && !this.file.present.has(fill);
    if (isOnlyCopy) this.source.linger(fill, LINGER_MS);
    super.leave(fill);
  }
}
