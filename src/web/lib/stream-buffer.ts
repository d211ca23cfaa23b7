import type { StreamTrack } from '../../http/stream-routes.js';
import { floorIndex } from '../../frames/search.js';
import { bytesOf, readInit, type Init, type ReadFragment } from '../../packaging/read-fragments.js';

type Span = readonly [from: number, to: number];

const LOW_TYPE = 'video/mp4; codecs="avc1.640015"';
/** Less than any frame, and more than the rounding of its time. */
export const HAIR_SECONDS = 0.002;
/** Browsers report a range's edges a frame or two off. */
const EDGE_SECONDS = 0.15;

const KEPT_BYTES = { video: 48e6, audio: 4e6 };

const sizeOf = (fragments: readonly ReadFragment[]): number =>
  fragments.reduce((sum, { bytes }) => sum + bytes.length, 0);

export function spansOf(ranges: TimeRanges): Span[] {
  return Array.from({ length: ranges.length }, (_, i) => [ranges.start(i), ranges.end(i)]);
}

/**
 * One track's SourceBuffer. Between seeks it keeps only whole segments of the original, so what it
 * holds never has to be worked out from pieces.
 */
export class StreamBuffer {
  readonly init: Init;
  readonly starts: Float64Array;
  readonly #buffer: SourceBuffer;
  readonly #whole = new Map<number, Span>();
  /** The latest segments as they came, so that one can follow the low rendition without being fetched again. */
  readonly #kept = new Map<number, readonly ReadFragment[]>();
  #appended: Init | undefined;
  #work: Promise<unknown> = Promise.resolve();

  constructor(
    media: MediaSource,
    readonly track: StreamTrack,
  ) {
    this.init = readInit(Uint8Array.from(atob(track.init), (letter) => letter.charCodeAt(0)));
    this.starts = Float64Array.from(track.starts);
    this.#buffer = media.addSourceBuffer(track.type);
  }

  get count(): number {
    return this.starts.length - 1;
  }

  segmentAt(seconds: number): number {
    return Math.max(0, Math.min(this.count - 1, floorIndex(this.starts, seconds)));
  }

  kept(segment: number): readonly ReadFragment[] | undefined {
    return this.#kept.get(segment);
  }

  keep(segment: number, fragments: readonly ReadFragment[]): void {
    this.#kept.delete(segment);
    this.#kept.set(segment, fragments);
    let bytes = [...this.#kept.values()].reduce((sum, own) => sum + sizeOf(own), 0);
    for (const [oldest, own] of this.#kept) {
      if (bytes <= KEPT_BYTES[this.init.kind]) break;
      bytes -= sizeOf(own);
      this.#kept.delete(oldest);
    }
  }

  forgetWhole(segment: number): void {
    this.#whole.delete(segment);
  }

  noteWhole(segment: number, span: Span): void {
    this.#whole.set(segment, span);
  }

  /** The browser may have evicted it since. */
  hasWhole(segment: number): boolean {
    const [start, end] = this.#whole.get(segment) ?? [NaN, NaN];
    const isThere = spansOf(this.#buffer.buffered).some(
      ([from, to]) => from <= start + EDGE_SECONDS && to >= end - EDGE_SECONDS,
    );
    if (!isThere) this.#whole.delete(segment);
    return isThere;
  }

  /** Leaves out what would overwrite the original. */
  appendLow(fragments: readonly ReadFragment[]): Promise<void> {
    const wholes = [...this.#whole.keys()].filter((segment) => this.hasWhole(segment));
    const spans = wholes.map((segment) => this.#whole.get(segment)!);
    return this.append(
      fragments.filter(({ startSeconds, endSeconds }) => {
        const middle = (startSeconds + endSeconds) / 2;
        return !spans.some(([from, to]) => from <= middle && middle < to);
      }),
    );
  }

  /** Without fragments, it makes sure that the browser knows the track. */
  append(fragments: readonly ReadFragment[]): Promise<void> {
    return this.#inTurn(() => {
      const init = fragments[fragments.length - 1]?.init;
      const before = this.#appended;
      if (!init && before) return;
      if (init && before && init.isH264 !== before.isH264)
        this.#buffer.changeType(init.isH264 ? LOW_TYPE : this.track.type);
      this.#buffer.appendBuffer(
        bytesOf(init ? fragments : [{ init: this.init, bytes: new Uint8Array() }], before),
      );
      this.#appended = init ?? this.init;
    });
  }

  /** Removes all from one moment to another but the whole segments. */
  clear(from = 0, to = Infinity): Promise<unknown> {
    const kept = [...this.#whole.values()].sort((a, b) => a[0] - b[0]);
    const ends = [...kept.map(([start]) => start), Infinity];
    const gaps = [0, ...kept.map(([, end]) => end)].map((start, i): Span => [
      Math.max(from, start),
      Math.min(to, ends[i]!),
    ]);
    const remove = ([start, end]: Span): void => {
      const isUsed = spansOf(this.#buffer.buffered).some(
        ([first, last]) => Math.min(last, end) - Math.max(first, start) > 2 * HAIR_SECONDS,
      );
      if (isUsed) this.#buffer.remove(Math.max(0, start - HAIR_SECONDS), end - HAIR_SECONDS);
    };
    const open = gaps.filter(([start, end]) => end - start > EDGE_SECONDS);
    return Promise.all(open.map((gap) => this.#inTurn(() => remove(gap))));
  }

  /** Makes room when the browser will not. */
  forgetOutside(from: number, to: number): Promise<unknown> {
    const [first, last] = [this.segmentAt(from), this.segmentAt(to)];
    for (const segment of this.#whole.keys())
      if (segment < first || segment > last) this.#whole.delete(segment);
    return Promise.all([this.clear(0, this.starts[first]), this.clear(this.starts[last + 1])]);
  }

  /** Resolves when all that was asked of it so far is done. */
  settled(): Promise<void> {
    return this.#inTurn(() => {});
  }

  #inTurn(act: () => void): Promise<void> {
    const done = this.#work.then(async () => {
      act();
      if (this.#buffer.updating)
        await new Promise((resolve) => (this.#buffer.onupdateend = resolve));
    });
    this.#work = done.catch(() => {});
    return done;
  }
}
