import { setTimeout as sleep } from 'node:timers/promises';
import type { Cache } from '../cache/cache.js';
import { hasDrifted, type Link } from '../cache/link.js';
import { meanBytesPerSecond } from '../frames/seek-map.js';
import type { BlockStore } from '../store/block-store.js';
import type { Backpressure } from './backpressure.js';
import type { CachedFile } from './cached-file.js';
import { enforceDiskQuota, type DiskQuotaParts } from './disk-quota.js';
import type { Indexer } from './indexer.js';
import type { Metrics } from './metrics.js';
import type { Viewings } from './viewings.js';
import type { WorkingSet } from './working-set.js';

export interface UpkeepParts extends DiskQuotaParts {
  readonly cache: Cache;
  readonly store: BlockStore;
  readonly workingSet: WorkingSet;
  readonly indexer: Pick<Indexer, 'adoptMeasurements'>;
  readonly viewings: Pick<Viewings, 'sweep' | 'takeWatched'>;
  readonly metrics: Pick<Metrics, 'counts'>;
  readonly backpressure: Pick<Backpressure, 'isBusy'>;
  readonly graceMs: number;
  onError(error: unknown): void;
}

const TICK_MS = 1000;
/** What the policy has learnt is saved this often. After a crash, the viewings since then are replayed. */
const SAVE_TICKS = 60;
/** Work on many files pauses this often, so that requests are not held up. */
const SLICE_MS = 2;
/** The share of the time that such work takes: usually, while requests keep it busy, and if it can wait. */
const DUTY = { usual: 2 / 3, busy: 1 / 5, chore: 1 / 10 };

/** Loads what an earlier run left, and does the periodic work. None of it grows with the files on disk. */
export class Upkeep {
  /** Files that the policy must see anew: the store has lost bytes of them, or settings have changed. */
  readonly outdated = new Set<CachedFile>();
  #originBytes = 0;

  constructor(
    private readonly parts: UpkeepParts,
    private readonly signal: AbortSignal,
  ) {}

  /** Runs until the signal aborts. */
  async run(): Promise<void> {
    const { catalog, files, store } = this.parts;
    let loading = this.#load();
    for (let tick = 1; !this.signal.aborted; tick++) {
      let isCrowded = false;
      // On its own, since a damaged database can be what makes the rest fail.
      await this.#guard(async () => {
        if (catalog.file.needsReopening && (await store.startOver(() => this.#reopen()))) {
          files.start();
          loading = loading.then(() => this.#load());
        }
        isCrowded = await enforceDiskQuota(this.parts);
      });
      await this.#guard(async () => {
        await sleep(TICK_MS, undefined, { signal: this.signal });
        await this.#inSlices(this.#tend(isCrowded));
        if (tick % SAVE_TICKS === 0)
          await this.#inSlices(this.#saveLearnt(this.parts.viewings.takeWatched()));
      });
    }
    await loading;
  }

  /** Loads videos without a pause, or the first requests would queue for theirs. */
  async headStart(untilMs: number): Promise<void> {
    if (performance.now() > untilMs) return;
    await this.#guard(async () => {
      for await (const step of this.parts.workingSet.loadIndexed())
        if (performance.now() > untilMs) return step;
    });
  }

  /** Call it last, when nothing changes any more. */
  saveAll(): void {
    const { catalog, history, files } = this.parts;
    catalog.file.batch(() => [...files.loaded()].forEach((file) => files.save(file)));
    history.batch(() => void [...this.#saveLearnt(files.loaded())]);
  }

  #reopen(): ReturnType<UpkeepParts['files']['forgetAll']> | undefined {
    return this.parts.catalog.file.reopen() ? this.parts.files.forgetAll() : undefined;
  }

  #load(): Promise<void> {
    return this.#guard(async () => {
      await sleep(0, undefined, { signal: this.signal });
      const { workingSet, disk } = this.parts;
      await this.#inSlices(workingSet.loadIndexed());
      await this.#inSlices(workingSet.loadRest(), DUTY.chore);
      await this.#inSlices(disk.sweep(), DUTY.chore);
    });
  }

  *#tend(isCrowded: boolean): Generator<void> {
    const { cache, files, indexer, viewings, workingSet, metrics, graceMs } = this.parts;
    viewings.sweep();
    for (const link of cache.update()) if (cache.policy.layoutRule) yield* this.#cutAnew(link);
    for (const file of this.outdated) {
      this.outdated.delete(file);
      yield files.renew(file);
    }
    yield* indexer.adoptMeasurements();
    // Twice what has come in leaves the policy a choice of what goes out.
    const neededBytes = 2 * (metrics.counts.originBytes - this.#originBytes) - cache.freeBytes;
    this.#originBytes = metrics.counts.originBytes;
    yield* workingSet.rotate(isCrowded ? Infinity : neededBytes);
    yield* workingSet.shrink();
    yield* workingSet.tend(graceMs);
  }

  /** The segments of a policy with a layout are cut for one link. */
  *#cutAnew(link: Link): Generator<void> {
    for (const file of [...this.parts.files.loaded()]) {
      if (!file.isIndexed || file.video.link !== link) continue;
      if (hasDrifted(file.facts.link!, link, meanBytesPerSecond(file.video)))
        yield this.parts.files.renew(file);
    }
  }

  *#saveLearnt(changed: Iterable<CachedFile>): Generator<void> {
    const { cache, files, history } = this.parts;
    let count = 0;
    for (const file of changed) if (++count && !file.isDiscarded) yield files.saveLearnt(file);
    if (count > 0) history.saveLearnt(cache.learnt());
  }

  async #inSlices(steps: Iterator<void> | AsyncIterator<void>, duty = DUTY.usual): Promise<void> {
    try {
      for (let begunMs = performance.now(); !(await steps.next()).done;) {
        const tookMs = performance.now() - begunMs;
        if (tookMs < SLICE_MS) continue;
        const share = Math.min(duty, this.parts.backpressure.isBusy ? DUTY.busy : 1);
        await sleep(Math.min(TICK_MS, tookMs / share - tookMs), undefined, { signal: this.signal });
        await this.parts.catalog.file.checkpoint();
        begunMs = performance.now();
      }
    } finally {
      await steps.return?.();
    }
  }

  async #guard(work: () => Promise<void>): Promise<void> {
    await work().catch((error: unknown) => this.signal.aborted || this.parts.onError(error));
  }
}
