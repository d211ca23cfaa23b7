import { setTimeout as sleep } from 'node:timers/promises';
import type { Cache } from '../cache/cache.js';
import { hasDrifted, type Link } from '../cache/link.js';
import { meanBytesPerSecond } from '../frames/seek-map.js';
import type { DataFolder } from '../storage/data-folder.js';
import type { Overload } from './overload.js';
import type { Ladder } from '../cache/ladder.js';
import type { Members } from '../titles/ladders/members.js';
import { CachedFile } from './cached-file.js';
import { enforceDiskQuota, type DiskQuotaParts } from './disk-quota.js';
import type { Indexer } from '../titles/indexer.js';
import type { Metrics } from './metrics.js';
import type { Viewings } from '../titles/viewings.js';
import type { WorkingSet } from './working-set.js';
import { WATCHED_MS, type Renewal } from './renewal.js';
import { steadyNowMs } from '../common/clock.js';
import { within } from '../common/within.js';
import { STALL_MS } from '../storage/thread.js';

export interface UpkeepParts extends DiskQuotaParts, Pick<DataFolder, 'catalog' | 'history'> {
  readonly cache: Cache;
  readonly renewal: Pick<Renewal, 'watch'>;
  readonly members: Pick<Members, 'saveLearnt'>;
  readonly workingSet: WorkingSet;
  readonly indexer: Pick<Indexer, 'adoptMeasurements'>;
  readonly viewings: Pick<Viewings, 'sweep' | 'takeWatched'>;
  readonly metrics: Pick<Metrics, 'counts' | 'emit'>;
  readonly overload: Overload;
  readonly settings: { readonly graceSeconds: number };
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
  #isCrowded = false;
  #loading: Promise<void> = Promise.resolve();
  #originBytes = 0;

  constructor(
    private readonly parts: UpkeepParts,
    private readonly signal: AbortSignal,
  ) {}

  /** Runs until the signal aborts. */
  async run(): Promise<void> {
    this.#loading = this.#load();
    const watchingFolder = this.#watchFolder();
    for (let tick = 1; !this.signal.aborted; tick++) {
      await this.#guard(async () => {
        await sleep(TICK_MS, undefined, { signal: this.signal });
        await this.#inSlices(this.#tend());
        if (tick % SAVE_TICKS === 0)
          await this.#inSlices(this.#saveLearnt(this.parts.viewings.takeWatched()));
      });
    }
    // A catalog that hangs must not hold up the end.
    await within<unknown>(STALL_MS, Promise.all([watchingFolder, this.#loading]), undefined);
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
    const { files, viewings } = this.parts;
    for (const file of files.loaded()) files.save(file, !this.parts.store.isStalled);
    void [...this.#saveLearnt(new Set([...files.loaded(), ...viewings.takeWatched()]))];
  }

  /** Apart from the rest, since a database that is damaged or hangs must stop nothing else. */
  async #watchFolder(): Promise<void> {
    const { catalog, files, indexer, metrics, plan } = this.parts;
    while (!this.signal.aborted) {
      await this.#guard(async () => {
        const upkept = await catalog.ask('tend', plan);
        const opened = upkept.needsReopening && (await catalog.ask('reopen'));
        if (opened) {
          catalog.tell('resume');
          await files.start(opened);
          metrics.emit('pinLost', '');
          this.#loading = this.#loading.then(() => this.#load());
        } else this.#isCrowded = enforceDiskQuota(this.parts, upkept);
        await this.#inSlices(indexer.adoptMeasurements(upkept.measured));
      });
      await sleep(TICK_MS, undefined, { signal: this.signal }).catch(() => {});
    }
  }

  #load(): Promise<void> {
    const startedMs = Date.now();
    return this.#guard(async () => {
      const { workingSet, catalog, history, files, renewal } = this.parts;
      // What a kill has left without rows takes room that nobody counts. But where not all files
      // can be loaded, the first requests need the catalog more.
      const sweepsFirst = files.size <= workingSet.maxUnindexed;
      if (sweepsFirst) catalog.tell('sweep', startedMs);
      await this.#inSlices(workingSet.loadIndexed());
      for (const name of await history.busiest(startedMs - WATCHED_MS)) {
        const home = files.peek(name)?.home;
        if (home)
          renewal.watch(
            Object.assign(home, { watchedMs: Math.min(steadyNowMs(), home.file.usedMs) }),
          );
      }
      await this.#inSlices(workingSet.loadRest(), DUTY.chore);
      if (!sweepsFirst) catalog.tell('sweep', startedMs);
    });
  }

  async *#tend(): AsyncGenerator<void> {
    const { cache, files, viewings, workingSet, metrics, settings } = this.parts;
    viewings.sweep();
    for (const link of cache.update()) if (cache.policy.layoutRule) yield* this.#cutAnew(link);
    for (const file of files.outdated) yield files.renew(file);
    // Twice what has come in leaves the policy a choice of what goes out.
    const neededBytes = 2 * (metrics.counts.originBytes - this.#originBytes) - cache.freeBytes;
    this.#originBytes = metrics.counts.originBytes;
    yield* workingSet.rotate(this.#isCrowded ? Infinity : neededBytes);
    yield* workingSet.shrink();
    yield* workingSet.tend(1000 * settings.graceSeconds);
  }

  /** The segments of a policy with a layout are cut for one link. */
  *#cutAnew(link: Link): Generator<void> {
    for (const file of [...this.parts.files.loaded()]) {
      if (!file.isIndexed || file.video.link !== link) continue;
      if (hasDrifted(file.metadata.link!, link, meanBytesPerSecond(file.video)))
        yield this.parts.files.renew(file);
    }
  }

  *#saveLearnt(changed: Iterable<CachedFile | Ladder>): Generator<void> {
    const { cache, files, members, history } = this.parts;
    let count = 0;
    for (const title of changed) {
      count++;
      if (!(title instanceof CachedFile)) yield members.saveLearnt(title.name);
      else if (!title.isDiscarded) yield files.saveLearnt(title);
    }
    if (count > 0) history.saveLearnt(cache.learnt());
  }

  async #inSlices(steps: Iterator<void> | AsyncIterator<void>, duty = DUTY.usual): Promise<void> {
    try {
      for (let begunMs = performance.now(); !(await steps.next()).done;) {
        this.signal.throwIfAborted();
        const tookMs = performance.now() - begunMs;
        if (tookMs < SLICE_MS) continue;
        const share = Math.min(duty, this.parts.overload.sheds('background') ? DUTY.busy : 1);
        await sleep(Math.min(TICK_MS, tookMs / share - tookMs), undefined, { signal: this.signal });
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
