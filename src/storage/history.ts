import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import type { PastViewing } from '../cache/video.js';
import { decodeColumns, encodeColumns } from '../frames/columns.js';
import type { Databases } from './database-thread.js';
import { MAX_VIEWINGS_PER_VIDEO, type Past } from './popularity.js';
import { STALL_MS, type Thread } from './thread.js';
import { within } from '../common/within.js';

interface Recalled {
  readonly viewings: Map<number, PastViewing>;
  readonly learnt: Uint8Array | undefined;
}

const RECALLED_BYTES = 32 * 1024 * 1024;
const VIEWING_BYTES = 100;

/**
 * Popularity. Any policy can learn from the latest viewings of each video, and one that saves what
 * it has learnt gets that back as well. That of the videos in use is at hand without the database.
 */
export class History {
  readonly #recalled = new LRUCache<string, Recalled>({
    maxSize: RECALLED_BYTES,
    sizeCalculation: ({ viewings, learnt }) =>
      1000 + VIEWING_BYTES * viewings.size + (learnt?.length ?? 0),
  });

  constructor(
    private readonly thread: Thread<Databases>,
    private lastId: number,
  ) {}

  /** Returns an id. Pass it back to correct the same viewing. */
  record(video: string, viewing: PastViewing, id = ++this.lastId): number {
    const { atMs, positionSeconds, watchedSeconds } = viewing;
    if (Number.isNaN(atMs + positionSeconds + watchedSeconds)) return id;
    const recalled = this.#recalled.get(video);
    if (recalled) {
      const { viewings } = recalled;
      if (viewings.set(id, viewing).size > MAX_VIEWINGS_PER_VIDEO)
        viewings.delete(viewings.keys().next().value!);
      // Only a new value is weighed again.
      this.#recalled.set(video, { ...recalled });
    }
    this.thread.tell('saveViewing', id, video, viewing);
    return id;
  }

  /** Oldest first, and without those that have these ids. */
  of(video: string, except: readonly (number | undefined)[] = []): PastViewing[] {
    const left = new Set(except);
    return [...this.#recall(video).viewings].flatMap(([id, viewing]) =>
      left.has(id) ? [] : viewing,
    );
  }

  /** Makes sure that `of` and `learnt` need not wait for the database. */
  async prepare(video: string): Promise<void> {
    if (this.#recalled.has(video) || this.thread.isStalled) return;
    const recalling = this.thread.ask('pastOf', video).then((past) => this.remember(video, past));
    await within(STALL_MS, recalling, undefined);
  }

  remember(video: string, { viewings, learnt }: Past): void {
    if (!this.#recalled.has(video))
      this.#recalled.set(video, { viewings: new Map(viewings), learnt });
  }

  /** The videos of the latest viewings, or of those since a time, most viewed first. */
  busiest(sinceMs = 0): Promise<string[]> {
    return this.thread.ask('busiest', sinceMs);
  }

  /** What the policy last saved of a video, or of all. Undefined if that is damaged. */
  learnt(video = ''): object | undefined {
    const { learnt } = this.#recall(video);
    try {
      return learnt && decodeColumns<object>(inflateRawSync(learnt));
    } catch {
      return undefined;
    }
  }

  saveLearnt(learnt: object | undefined, video = ''): void {
    if (!learnt) return;
    // A copy, since a small buffer is a view of a large one.
    const data = new Uint8Array(deflateRawSync(encodeColumns(learnt), { level: 1 }));
    const recalled = this.#recalled.get(video);
    if (recalled) this.#recalled.set(video, { ...recalled, learnt: data });
    this.thread.tell('saveLearnt', video, data);
  }

  /** In small steps, between which it stays in use. */
  copyTo(path: string): Promise<void> {
    return this.thread.ask('copyTo', path);
  }

  #recall(video: string): Recalled {
    try {
      if (!this.#recalled.has(video)) this.remember(video, this.thread.now('pastOf', video));
    } catch {
      // While the database hangs, a video has no past.
    }
    return this.#recalled.get(video) ?? { viewings: new Map(), learnt: undefined };
  }
}
