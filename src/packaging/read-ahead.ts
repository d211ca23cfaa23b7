// A segment player asks for one small piece after another. If each went to the origin by itself,
// each would cost a round trip, and sound and pictures would both fetch the bytes they share.
import { planFetches } from '../cache/fetch-plan.js';
import type { Viewing } from '../cache/video.js';
import type { CachedFile, FileFetch } from '../delivery/cached-file.js';
import type { Holder } from '../delivery/fetch.js';
import { FETCH_MEMORY_BYTES } from '../delivery/backpressure.js';
import type { Fetcher } from '../delivery/fetcher.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';

const KIB = 1024;
const MAX_WINDOW_BYTES = 8 * KIB * KIB;
/** With this much in fetches overall, the rest of their memory is left to bytes that are due. */
const BUSY_BYTES = (2 / 3) * FETCH_MEMORY_BYTES;
/** A player with a full buffer asks again after one segment's time. */
const IDLE_MS = 15_000;
/** Bytes that one track has passed stay this long for the other. */
const LINGER_MS = 10_000;

/** Keeps the bytes ahead of one viewer's place in one track coming, whether or not they are cached. */
export class ReadAhead implements Holder {
  readonly isBackground = false;
  viewing: Viewing | undefined;
  #window: ByteRange = { start: 0, end: 0 };
  #via: string | undefined;
  #fetches: FileFetch[] = [];
  readonly #timer: NodeJS.Timeout;

  constructor(
    private readonly fetcher: Fetcher,
    private readonly file: CachedFile,
    onIdle: () => void,
  ) {
    this.#timer = setTimeout(() => {
      this.moveTo({ start: 0, end: 0 });
      onIdle();
    }, IDLE_MS).unref();
  }

  /** What a seek leaves behind is cancelled. */
  moveTo({ start, end }: ByteRange, via?: string): void {
    if (end > start) this.#timer.refresh();
    this.#window = { start, end: Math.min(end, start + MAX_WINDOW_BYTES) };
    this.#via = via;
    const kept: FileFetch[] = [];
    for (const fetch of this.#fetches) {
      const isAhead = fetch.end > start && fetch.start < this.#window.end;
      if (isAhead && !fetch.failure) {
        kept.push(fetch);
        continue;
      }
      const isOnlyCopy = fetch.arrived === fetch.end && !this.file.present.has(fetch);
      if (isOnlyCopy) this.fetcher.linger(fetch, LINGER_MS);
      this.fetcher.release(fetch, this);
    }
    this.#fetches = kept;
    this.notify();
  }

  notify(): void {
    const { file, fetcher } = this;
    // After a failure, only the player's next request asks again.
    if (file.isDiscarded || this.#fetches.some(({ failure }) => failure)) return;
    const wanted = { start: this.#window.start, end: file.sizeBytes };
    const windowBytes = lengthOf(this.#window);
    for (const { joins, ...range } of planFetches({
      ...file.fetchState,
      wanted,
      own: this.#fetches,
      windowBytes,
    })) {
      if (!joins && fetcher.heldBytes > BUSY_BYTES) return;
      const fetch = joins ?? fetcher.start(file, range, this, this.#via);
      fetch.holders.add(this);
      this.#fetches.push(fetch);
    }
  }
}
