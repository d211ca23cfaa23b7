import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Cache, type SeekDecision } from '../cache/cache.js';
import type { CacheSettings, PolicyFactory } from '../cache/policy.js';
import { prefixAt } from '../cache/seek.js';
import type { Viewing } from '../cache/video.js';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { changedError, readAll, type Origin } from '../origin/origin.js';
import { hasVideoExtension } from '../origin/video-names.js';
import { BlockDisk } from '../store/block-disk.js';
import { BlockStore } from '../store/block-store.js';
import { Catalog } from '../store/catalog.js';
import { planDisk } from '../store/disk-space.js';
import { History } from '../store/history.js';
import type { CachedFile } from './cached-file.js';
import { Backpressure } from './backpressure.js';
import { fetchAhead } from './fetch-ahead.js';
import { Fetcher } from './fetcher.js';
import type { FreshnessSettings } from './freshness.js';
import { CachedFiles } from './cached-files.js';
import { IndexCache } from './index-cache.js';
import { Indexer } from './indexer.js';
import { Lookup, type OpenOptions } from './lookup.js';
import { Reader, type ReadOptions } from './reader.js';
import { SeekAllowance } from './seek-allowance.js';
import { Metrics } from './metrics.js';
import { runUpkeep } from './upkeep.js';
import { Viewings, type Client } from './viewings.js';
import { Warmer } from './warmer.js';

export interface ServiceOptions extends FreshnessSettings {
  /** The service closes it. */
  readonly origin: Origin;
  readonly dataFolder: string;
  readonly policy: PolicyFactory;
  readonly cache: CacheSettings;
  readonly memoryBytes: number;
  readonly indexMemoryBytes: number;
  readonly warmBytesPerSecond: number | undefined;
  readonly seekLimit: number;
  readonly log: Logger;
}

const ERROR_LOG_GAP_MS = 10_000;

/** The running cache without its HTTP: joins the parts, starts them and stops them. */
export class Service {
  readonly metrics = new Metrics();
  readonly origin: Origin;
  readonly cache: Cache;
  readonly history: History;
  readonly disk: BlockDisk;
  readonly store: BlockStore;
  readonly indexes: IndexCache;
  readonly viewings: Viewings;
  readonly files: CachedFiles;
  readonly fetcher: Fetcher;
  readonly lookup: Lookup;
  readonly indexer: Indexer;
  readonly warmer: Warmer;
  readonly backpressure = new Backpressure();
  readonly log: Logger;
  readonly #catalog: Catalog;
  readonly #stopping = new AbortController();
  readonly #background: Promise<unknown>;
  #undiscovered: AsyncIterator<string> | undefined;
  #closed: Promise<void> | undefined;

  constructor(options: ServiceOptions) {
    const { origin, dataFolder, log } = options;
    const { metrics } = this;
    const { signal } = this.#stopping;
    const onDiskError = throttled(log, 'The data folder has a fault. Serving goes on');
    this.origin = origin;
    this.log = log;
    // First, so that a policy that cannot be made leaves no database open.
    const cache = (this.cache = new Cache({
      settings: options.cache,
      policy: options.policy,
      nowMs: Date.now,
      random: Math.random,
      onDrop: (video, range) => this.store.drop(this.files.fileOf(video)!.stored!, range),
    }));
    const plan = planDisk(options.cache.capacityBytes);
    makeFolders(dataFolder);
    const catalog = new Catalog(join(dataFolder, 'cache/cache.sqlite'), plan, onDiskError);
    this.#catalog = catalog;
    try {
      this.history = new History(join(dataFolder, 'popularity.sqlite'), plan, onDiskError);
    } catch (error) {
      catalog.close();
      throw error;
    }
    const { history } = this;
    const disk = (this.disk = new BlockDisk(
      join(dataFolder, 'cache/blocks'),
      catalog,
      plan.capacityBytes,
      onDiskError,
    ));
    const store = (this.store = new BlockStore(catalog, disk, {
      capacityBytes: options.cache.capacityBytes,
      memoryBytes: options.memoryBytes,
      onDamage: (file, range) => {
        metrics.counts.damagedBlocks++;
        log.warn(
          { file: file.id, ...range },
          'A cached block is damaged, and will be fetched again',
        );
      },
    }));
    const indexes = (this.indexes = new IndexCache(catalog, options.indexMemoryBytes, (file) =>
      // Not at once, since the policy may be in the middle of using it.
      queueMicrotask(() => this.files.discard(file)),
    ));
    const allowance = new SeekAllowance(options.seekLimit);
    const viewings = (this.viewings = new Viewings({ cache, history, allowance, metrics }));
    const shared = {
      origin,
      cache,
      catalog,
      store,
      disk,
      indexes,
      history,
      viewings,
      metrics,
      log,
    };
    const files = (this.files = new CachedFiles({ ...shared, plan }));
    const fetcher = (this.fetcher = new Fetcher({
      ...shared,
      backpressure: this.backpressure,
      onAnswer: (file, info) => this.lookup.noteAnswer(file, info),
      onSample: (file) => files.save(file),
    }));
    this.lookup = new Lookup({ ...shared, files, fetcher, settings: options });
    const indexer = (this.indexer = new Indexer({
      ...shared,
      files,
      dataFolder,
      signal,
      read: (file, range, via) => readAll(this.read(file, range, { via })),
    }));
    this.warmer = new Warmer({
      ...shared,
      files,
      fetcher,
      bytesPerSecond: options.warmBytesPerSecond,
      discover: () => this.#discover(),
      onError: throttled(log, 'Warming paused'),
    });
    files.load();
    const onError = throttled(log, 'Upkeep failed');
    this.#background = Promise.all([
      runUpkeep({ ...shared, plan, files, indexer, onError }, signal),
      this.warmer.run(signal),
    ]);
  }

  /** The exact bytes of a range, which must lie inside the file. */
  read(file: CachedFile, range: ByteRange, options: ReadOptions = {}): AsyncGenerator<Buffer> {
    return new Reader(this, file, range, options).chunks();
  }

  /** Opens a file and waits until it is indexed, or known not to be indexable. */
  async openSettled(name: string, options: OpenOptions = {}): Promise<CachedFile> {
    for (let attempt = 1; ; attempt++) {
      const file = await this.lookup.open(name, options);
      try {
        await this.indexer.settle(file, options.via);
        if (!file.isDiscarded || attempt === 3) return file;
      } catch (error) {
        if (!hasCode(error, 'origin-changed') || attempt === 3) throw error;
      }
    }
  }

  /** Like `openSettled`, but a file without an index is refused with the cause. */
  async openIndexed(name: string, options: OpenOptions = {}): Promise<CachedFile> {
    const file = await this.openSettled(name, options);
    if (file.isIndexed) return file;
    if (!file.indexFailure) throw changedError(name);
    throw new SeekcacheError('not-indexable', `${name} has no index: ${file.indexFailure}`);
  }

  /** Decides where a seek starts, and counts it. */
  seek(file: CachedFile, seconds: number, client: Client, session?: string): SeekDecision {
    const { counts } = this.metrics;
    const decision = file.isIndexed
      ? this.cache.decideSeek(file.video, seconds)
      : { startSeconds: seconds, isCached: false, waitMs: file.video.link.roundTripMs, stallMs: 0 };
    const { startSeconds } = decision;
    const seek = { positionSeconds: seconds, startSeconds };
    if (file.isIndexed) {
      const viewing = this.viewings.seek(file, client, session, seek);
      // The viewer's own read meets any fault of these fetches, and reports it.
      if (viewing) this.#fetchFor(file, viewing, decision).catch(() => {});
      else counts.uncountedSeeks++;
    }
    counts.seeks++;
    if (decision.isCached) counts.cachedSeeks++;
    counts.earlySeconds += seconds - startSeconds;
    return decision;
  }

  /** Prefetches what a seek to this moment would need, within the warming budget. */
  hint(file: CachedFile, seconds: number): void {
    if (!file.isIndexed || !file.stored) return;
    const { video } = file;
    const { startSeconds } = this.cache.decideSeek(video, seconds);
    this.warmer.hint(file, prefixAt(video, startSeconds, this.cache.settings.blockBytes));
  }

  /** Call it after the last request has ended. All that is cached reaches the disk. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#stopping.abort();
    await Promise.all([this.fetcher.close(), this.origin.close(), this.#background]);
    this.viewings.sweep(0);
    for (const file of this.files.loaded()) this.files.save(file);
    await this.store.flush();
    this.history.close();
    this.#catalog.close();
  }

  async #fetchFor(file: CachedFile, viewing: Viewing, { isCached }: SeekDecision): Promise<void> {
    // The answer goes out first.
    await setImmediate();
    if (file.isDiscarded || file.video !== viewing.video || this.#closed) return;
    this.fetcher.stopLingeringFor(viewing.session);
    if (!isCached) fetchAhead(this.fetcher, file, viewing, this.cache.settings.blockBytes);
    await this.warmer.prepareNext(file, viewing);
  }

  async #discover(): Promise<CachedFile | undefined> {
    if (!this.cache.policy.wanted) return undefined;
    const names = this.#undiscovered ?? this.origin.list?.()[Symbol.asyncIterator]();
    // A listing that has failed is over, so the next try starts a new one.
    this.#undiscovered = undefined;
    for (let next; (next = await names?.next()) && !next.done;) {
      if (!hasVideoExtension(next.value) || this.files.has(next.value)) continue;
      this.#undiscovered = names;
      return this.openSettled(next.value);
    }
    this.#undiscovered = names;
    return undefined;
  }
}

function makeFolders(dataFolder: string): void {
  try {
    mkdirSync(join(dataFolder, 'cache'), { recursive: true });
  } catch (error) {
    throw new SeekcacheError('data-unusable', `Cannot use ${dataFolder}: ${messageOf(error)}.`);
  }
}

/** A failure that repeats must not flood the log. */
function throttled(log: Logger, message: string): (error: unknown) => void {
  let loggedMs = -Infinity;
  return (error) => {
    if (Date.now() - loggedMs < ERROR_LOG_GAP_MS) return;
    loggedMs = Date.now();
    log.warn({ cause: messageOf(error) }, message);
  };
}
