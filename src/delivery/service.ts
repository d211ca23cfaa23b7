// The running cache without its HTTP: joins the parts, starts them and stops them.
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { Cache } from '../cache/cache.js';
import type { CacheSettings, PolicyFactory } from '../cache/policy.js';
import { steadyNowMs } from '../common/clock.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { formatBytes } from '../common/units.js';
import { isOutage } from '../origin/live-origin.js';
import type { Logins } from '../origin/logins.js';
import { readAll, type Origin } from '../origin/origin.js';
import { BlockStore } from '../store/block-store.js';
import { openDataFolder } from '../store/data-folder.js';
import { planDisk } from '../store/disk-space.js';
import { Backpressure } from './backpressure.js';
import { CachedFiles } from './cached-files.js';
import { ClusterLearner } from './cluster-learner.js';
import { discover } from './discovery.js';
import { Fetcher } from './fetcher.js';
import type { FreshnessSettings } from './freshness.js';
import { IndexCache } from './index-cache.js';
import { Indexer } from './indexer.js';
import { Ladders, type LadderSettings } from './ladders/ladders.js';
import { Members } from './ladders/members.js';
import { Lookup } from './lookup.js';
import { Metrics } from './metrics.js';
import { OrdinaryCache } from './ordinary-cache.js';
import { Parking } from './parking.js';
import { Prefetchers } from './prefetchers.js';
import { Readers } from './readers.js';
import { SeekAllowance } from './seek-allowance.js';
import { Seeks } from './seeks.js';
import { Titles } from './titles.js';
import { Upkeep } from './upkeep.js';
import { Viewings } from './viewings.js';
import { WorkingSet } from './working-set.js';

export interface ServiceOptions extends FreshnessSettings, LadderSettings {
  /** The service closes it. */
  readonly origin: Origin;
  readonly logins?: Logins | undefined;
  readonly dataFolder: string;
  readonly policy: PolicyFactory;
  readonly cache: CacheSettings;
  readonly memoryBytes: number;
  readonly indexMemoryBytes: number;
  readonly warmBytesPerSecond: number | undefined;
  readonly warmDailyBytes?: number | undefined;
  readonly seekLimit: number;
  readonly log: Logger;
  /** Such a title is not fetched for nobody, or it would return to the disk after a purge. */
  readonly isBlocked: (name: string) => boolean;
  /** For work on a data folder that serves nobody, such as removing those pins. */
  readonly mayPinsOverflow?: boolean | undefined;
}

/** What can change while it runs. */
export type LiveOptions = FreshnessSettings & Pick<ServiceOptions, 'cache' | 'seekLimit'>;

/** Only whoever joins the routes to it sees it whole. */
export type Service = ReturnType<typeof startService>;

const ERROR_LOG_GAP_MS = 10_000;

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- it would list the parts twice
export function startService(options: ServiceOptions) {
  const { origin, dataFolder, log, memoryBytes } = options;
  const { capacityBytes } = options.cache;
  const stopping = new AbortController();
  const { signal } = stopping;
  const metrics = new Metrics();
  const backpressure = new Backpressure();
  const plan = planDisk(capacityBytes);
  const onPrefetchError = throttled(log, 'Prefetch paused');

  // First, so that a policy that cannot be made leaves no database open.
  const cache: Cache = new Cache({
    settings: options.cache,
    policy: options.policy,
    nowMs: steadyNowMs,
    random: Math.random,
    onDrop(video, range) {
      const file = files.fileOf(video);
      store.drop(file.stored!, range);
      fetcher.countLost(file, range);
    },
  });
  const onDiskError = throttled(log, 'The data folder has a fault. Serving goes on');
  const { catalog, history, disk } = openDataFolder(dataFolder, plan, onDiskError);
  const store = new BlockStore(catalog, disk, {
    get capacityBytes() {
      return plan.capacityBytes;
    },
    memoryBytes,
    onLoss(stored, damaged) {
      const file = files.fileOf(stored);
      if (file) upkeep.outdated.add(file);
      if (!damaged) return;
      metrics.counts.damagedBlocks++;
      log.warn(
        { video: file?.name, ...damaged },
        'A cached block is damaged, and will be fetched again',
      );
    },
  });
  const indexes = new IndexCache({
    catalog,
    dataFolder,
    memoryBytes: options.indexMemoryBytes,
    get catalogBytes() {
      return plan.catalogBytes;
    },
    // Not at once, since the policy may be in the middle of using it.
    onLost: (file) => queueMicrotask(() => files.dropIndex(file)),
  });
  const ordinary = new OrdinaryCache(cache.settings, metrics.comparison);
  const allowance = new SeekAllowance(options.seekLimit);
  const viewings = new Viewings({
    ordinary,
    cache,
    history,
    metrics,
    allowance,
  });
  const members = new Members({ cache, history, files: () => files });
  const files: CachedFiles = new CachedFiles({
    members,
    ...{ origin, cache, catalog, store, indexes, history, viewings, log },
    get maxFiles() {
      return plan.maxFiles;
    },
    onAdd: (file) => void prefetchers.on(file.video.link),
  });
  const parking = new Parking(files, options.logins);
  const fetcher: Fetcher = new Fetcher({
    ...{ origin, cache, store, metrics, backpressure },
    onAnswer: (file, answer) => lookup.noteAnswer(file, answer),
    onFailure: (file, error) => lookup.noteFailure(file, error),
    onSample: (file) => files.save(file),
    onLoginRefused: (file) => parking.park(file),
  });
  const onLearnError = throttled(log, "Cannot learn a Matroska file's frames");
  const learner = new ClusterLearner({ files, indexes, signal, onError: onLearnError });
  const readers = new Readers({ fetcher, store, metrics, backpressure, learner });
  const lookup = new Lookup({ origin, files, fetcher, store, metrics, log, settings: options });
  const indexer = new Indexer({
    ...{ files, indexes, backpressure, dataFolder, log, signal },
    isListed: (name) => members.isListed(name),
    read: (file, range, via) => readAll(readers.read(file, range, { via })),
  });
  const ladders = new Ladders({
    ...{ origin, cache, catalog, history, files, members, lookup, fetcher, readers, viewings },
    ...{ indexer, allowance, backpressure, metrics, log, signal },
    settings: options,
    logins: options.logins,
    onError: onPrefetchError,
  });
  const titles = new Titles({ files, lookup, indexer, members, ladders });
  const prefetchers: Prefetchers = new Prefetchers({
    ...{ cache, files, fetcher, store, signal },
    segments: ladders.segments,
    bytesPerSecond: options.warmBytesPerSecond,
    dailyBytes: options.warmDailyBytes,
    onError: onPrefetchError,
  });
  const seeks = new Seeks({
    ladderViewings: ladders.viewings,
    cache,
    viewings,
    fetcher,
    prefetchers,
    metrics,
    signal,
    onError: onPrefetchError,
  });
  const workingSet = new WorkingSet({ cache, catalog, files, store });
  const upkeep: Upkeep = new Upkeep(
    {
      ...{
        plan,
        cache,
        catalog,
        history,
        disk,
        store,
        files,
        workingSet,
        indexer,
        viewings,
        metrics,
        backpressure,
      },
      get graceMs() {
        return 1000 * options.graceSeconds;
      },
      onError: throttled(log, 'Upkeep failed'),
    },
    signal,
  );

  files.start();
  metrics.comparison.ordinaryLacksHistory = cache.storedBytes > 0;
  try {
    if (!options.mayPinsOverflow) checkPinsFit(files.pinnedBytes, capacityBytes);
  } catch (error) {
    stopping.abort();
    history.close();
    catalog.file.close();
    throw error;
  }
  const mayDiscover = options.warmBytesPerSecond !== 0 && cache.policy.wanted && origin.list;
  const discovery = {
    isBlocked: options.isBlocked,
    origin,
    cache,
    files,
    titles,
    fetcher,
    prefetchers,
    onError: onPrefetchError,
  };
  const background = Promise.all([
    upkeep.run(),
    ladders.run(),
    mayDiscover && discover(discovery, signal),
  ]);

  const reconfigure = (next: LiveOptions, hasNewOrigins: boolean): void => {
    const needsNewPlans = hasNewOrigins || !isDeepStrictEqual(next.cache, cache.settings);
    Object.assign(options, next, { cache: Object.assign(cache.settings, next.cache) });
    Object.assign(plan, planDisk(next.cache.capacityBytes));
    allowance.limit = next.seekLimit;
    lookup.reconsider();
    if (needsNewPlans) for (const file of files.loaded()) upkeep.outdated.add(file);
  };

  let closed: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    stopping.abort();
    await Promise.all([fetcher.close(), origin.close(), background]);
    viewings.sweep(0);
    upkeep.saveAll();
    await store.flush();
    history.close();
    catalog.file.close();
  };
  return {
    ...{
      origin,
      cache,
      catalog,
      history,
      disk,
      store,
      indexes,
      files,
      workingSet,
      viewings,
      fetcher,
    },
    ...{ readers, lookup, indexer, titles, seeks, prefetchers, backpressure, metrics, log },
    ladders,
    reconfigure,
    headStart: (untilMs: number): Promise<void> => upkeep.headStart(untilMs),
    learner,
    logins: options.logins,
    /** Call it after the last request has ended. All that is cached reaches the disk. */
    close: (): Promise<void> => (closed ??= close()),
  };
}

export function checkPinsFit(pinnedBytes: number, capacityBytes: number): void {
  if (pinnedBytes <= capacityBytes) return;
  throw new SeekcacheError(
    'bad-input',
    `The pins take ${formatBytes(pinnedBytes)}, and --cache-size is ${formatBytes(capacityBytes)}. ` +
      'Raise it, or remove some with seekcache unpin.',
  );
}

/** A failure that repeats must not flood the log. */
function throttled(log: Logger, message: string): (error: unknown) => void {
  let loggedMs = -Infinity;
  return (error) => {
    if (isOutage(error)) return;
    if (performance.now() - loggedMs < ERROR_LOG_GAP_MS) return;
    loggedMs = performance.now();
    log.warn({ cause: messageOf(error) }, message);
  };
}
