// What a cache of the same size would hold if it kept slices by last use, as nginx does.
import { LRUCache } from 'lru-cache';
import type { Video } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';

export interface Comparison {
  /** With or without the seek API. Opening a video at its start is no seek. */
  seeks: number;
  /** Those whose first picture needed nothing from the origin. */
  atOnce: number;
  /** An estimate of the same for an ordinary cache, which starts each seek exactly. */
  ordinaryAtOnce: number;
  /** The real cache came through a restart, and the other has not caught up yet. */
  ordinaryLacksHistory: boolean;
}

const SLICE_BYTES = 2 ** 20;
/** A very large cache gets larger slices, which keeps the list to about 10 MB. */
const MAX_SLICES = 2 ** 16;

/** It holds no media, only the slices' names. */
export class OrdinaryCache {
  readonly #sliceBytes: number;
  /** Trimmed here, since the capacity can change. */
  readonly #slices = new LRUCache<string, true>({ maxSize: Number.MAX_SAFE_INTEGER });
  #latest = { name: '', slice: -1 };

  constructor(
    private readonly settings: { readonly capacityBytes: number },
    private readonly comparison: Comparison,
  ) {
    this.#sliceBytes = Math.max(SLICE_BYTES, Math.ceil(settings.capacityBytes / MAX_SLICES));
  }

  /** A viewer was sent these bytes. */
  read({ name, sizeBytes }: Video, start: number, end: number): void {
    const size = this.#sliceBytes;
    for (let slice = Math.floor(start / size); slice * size < end; slice++) {
      if (slice === this.#latest.slice && name === this.#latest.name) continue;
      this.#latest = { name, slice };
      const key = `${slice} ${name}`;
      if (this.#slices.get(key)) continue;
      // Many small files must not make the list longer than large ones would.
      const bytes = Math.max(size / 4, Math.min(size, sizeBytes - slice * size));
      this.#slices.set(key, true, { size: Math.ceil(bytes) });
      this.#trim();
    }
  }

  /** Counts a seek, before its bytes are fetched. `needed` is for an exact start on the viewer's own rendition. */
  judge(isCached: boolean, needed: readonly { name: string; range: ByteRange }[]): void {
    this.#trim();
    const { comparison } = this;
    comparison.seeks++;
    if (isCached) comparison.atOnce++;
    if (needed.every(({ name, range }) => this.#has(name, range))) comparison.ordinaryAtOnce++;
  }

  #trim(): void {
    while (this.#slices.calculatedSize > this.settings.capacityBytes) {
      this.#slices.pop();
      this.comparison.ordinaryLacksHistory = false;
    }
  }

  #has(name: string, { start, end }: ByteRange): boolean {
    const size = this.#sliceBytes;
    for (let slice = Math.floor(start / size); slice * size < end; slice++) {
      if (!this.#slices.has(`${slice} ${name}`)) return false;
    }
    return true;
  }
}
