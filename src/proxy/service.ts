// The running cache without its HTTP: joins the parts, starts them and stops them.
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { Cache } from '../cache/cache.js';
import type { CacheSettings, PolicyFactory } from '../cache/policy.js';
import { steadyNowMs } from '../common/clock.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { formatBytes } from '../common/units.js';
import { Lister } from '../upstream/listing/lister.js';
import { isOutage } from '../upstream/live-origin.js';
import { readAll, type Origin } from '../upstream/origin.js';
import { BlockStore } from '../storage/block-store.js';
import { openDataFolder } from '../storage/data-folder.js';
import { planDisk } from '../storage/disk-space.js';
import { CachedFiles } from './cached-files.js';
import { ClusterLearner } from '../titles/cluster-learner.js';
import { discover } from '../titles/discovery.js';
import type { FreshnessSettings } from './freshness.js';
import { IndexCache } from '../titles/index-cache.js';
import { Indexer } from '../titles/indexer.js';
import { Ladders, type LadderSettings } from '../titles/ladders/ladders.js';
import { Members } from '../titles/ladders/members.js';
import { LowObjects } from '../titles/low-objects.js';
import { Lookup } from './lookup.js';
import type { Metrics } from './metrics.js';
import { OrdinaryCache } from '../titles/ordinary-cache.js';
import { Prefetchers } from './prefetchers.js';
import { Readers } from './readers.js';
import { SeekAllowance } from '../titles/seek-allowance.js';
import { Seeks } from '../titles/seeks.js';
import { Titles } from '../titles/titles.js';
import { prefetchUpNext } from '../titles/up-next.js';
import { Upkeep } from './upkeep.js';
import { Viewings } from '../titles/viewings.js';
import { WorkingSet } from './working-set.js';
import { Bindings } from './bindings.js';
import { Decisions } from './decisions.js';
import { Fills } from './fills.js';
import { Opener } from './opener.js';
import { Overload } from './overload.js';
import { Passes } from './passes.js';
import { Renewal } from './renewal.js';
import { Resolver } from './resolver.js';
import { Validation } from './validation.js';
import { migrateNames } from './migrate-names.js';

export interface ServiceOptions extends FreshnessSettings, LadderSettings {
  /** The service closes it. */
  readonly origin: Origin;
  /** Whether the origin is asked about each viewer, and for how long its yes holds. */
  readonly hasLogins: boolean;
  readonly loginMs: number;
  readonly dataFolder: string;
  readonly policy: PolicyFactory;
  readonly cache: CacheSettings;
  readonly memoryBytes: number;
  readonly indexMemoryBytes: number;
  readonly warmBytesPerSecond: number | undefined;
  readonly warmDailyBytes?: number | undefined;
  readonly seekLimit: number;
  readonly metrics: Metrics;
  readonly log: Logger;
  /** Such a title is not fetched for nobody, or it would return to the disk after a purge. */
  readonly isBlocked: (name: string) => boolean;
  readonly isPinned: (name: string) => boolean;
  /** A viewer who was admitted is now refused. */
  readonly onRevoked: () => void;
  /** For work on a data folder that serves nobody, such as removing those pins. */
  readonly mayPinsOverflow?: boolean | undefined;
}

/** What can change while it runs. */
export type LiveOptions = FreshnessSettings & Pick<ServiceOptions, 'cache' | 'seekLimit'>;

/** Only whoever joins the routes to it sees it whole. */
export type Service = Awaited<ReturnType<typeof startService>>;

const ERROR_LOG_GAP_MS = 10_000;

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- it would list the parts twice
export async function startService(options: ServiceOptions) {
  const { origin, metrics, dataFolder, log, isBlocked, isPinned } = options;
  const stopping = new AbortController();
  const { signal } = stopping;
  const plan = planDisk(options.cache.capacityBytes);
  const onError = throttled(log, 'Prefetch paused');

  // First, so that a policy that cannot be made leaves no database open.
  const cache: Cache = new Cache({
    settings: options.cache,
    policy: options.policy,
    nowMs: steadyNowMs,
    random: Math.random,
    onDrop(video, range) {
      const file = files.fileOf(video);
      store.drop(file.stored!, range);
      fills.countLost(file, range);
    },
  });
  const onDiskError = throttled(log, 'The data folder has a fault. Serving goes on');
  const folder = await openDataFolder(dataFolder, plan, onDiskError);
  const { catalog, history, opened } = folder;
  const store = new BlockStore(catalog, opened, {
    get capacityBytes() {
      return plan.capacityBytes;
    },
    memoryBytes: options.memoryBytes,
    onError: onDiskError,
    onLoss(stored, damaged) {
      const file = files.fileOf(stored);
      if (file) files.outdated.add(file);
      if (!damaged) return;
      metrics.counts.damagedBlocks++;
      log.warn(
        { video: file?.name, ...damaged },
        'A cached block is damaged, and will be fetched again',
      );
    },
  });
  const overload = new Overload(store);
  const allowance = new SeekAllowance(options.seekLimit);
  const lister = new Lister(origin, (path, cause) =>
    log.warn({ path, cause }, 'Left out of listings'),
  );
  const base = {
    ...{ origin, cache, catalog, history, store, plan, overload, allowance, metrics, log, signal },
    ...{ settings: options, lister, isBlocked, onError },
  };
  const indexes = new IndexCache({
    ...{ catalog, dataFolder, plan, memoryBytes: options.indexMemoryBytes },
    // Not at once, since the policy may be in the middle of using it.
    onLost: (file) => queueMicrotask(() => files.dropIndex(file)),
  });
  const ordinary = new OrdinaryCache(cache.settings, metrics.comparison);
  const viewings: Viewings = new Viewings({
    ...{ ...base, ordinary },
    readAhead: (segments, stop) => ladders.segments.readAhead(segments, stop),
    onViewing: (link) => prefetchers.on(link).rouse(),
    onStart: (ladder, segments) => renewal.noteUse(ladder, segments),
  });
  const members = new Members({ ...base, isPinned, files: () => files });
  const lows = new LowObjects({ ...base, files: () => files });
  const files: CachedFiles = new CachedFiles({
    ...{ ...base, members, lows, indexes, viewings },
    onAdd: (file) => void prefetchers.on(file.video.link),
  });
  const known = { ...base, files, members, indexes, viewings, bindings: new Bindings(files) };

  const validation = new Validation(known);
  const fills: Fills = new Fills({ ...known, validation });
  const decisions = new Decisions(options.onRevoked);
  const passes = new Passes({
    ...{ ...known, decisions },
    probe: (address) => opener.probe(address, { start: 0, end: 1 }, {}),
  });
  const asking = { ...known, validation, fills, decisions, passes };
  const opener: Opener = new Opener(asking);
  const lookup = new Lookup({ ...asking, opener });
  const renewal = new Renewal(asking);
  const resolver = new Resolver({ ...asking, lookup, renewal });
  const learner = new ClusterLearner({
    ...known,
    onError: throttled(log, "Cannot learn a Matroska file's frames"),
  });
  const readers = new Readers({ ...asking, learner });
  const indexer = new Indexer({
    ...known,
    isListed: (name) => members.isListed(name),
    read: (file, range, via) => readAll(readers.read(file, range, { via })),
  });
  const serving = { ...asking, lookup, renewal, resolver, learner, readers, indexer };

  const ladders = new Ladders(serving);
  const titles = new Titles({ ...serving, ladders });
  const prefetchers: Prefetchers = new Prefetchers({
    ...serving,
    segments: ladders.segments,
    bytesPerSecond: options.warmBytesPerSecond,
    dailyBytes: options.warmDailyBytes,
  });
  const seeks = new Seeks({ ...serving, prefetchers });
  const workingSet = new WorkingSet(known);
  const upkeep = new Upkeep(
    { ...serving, workingSet, onError: throttled(log, 'Upkeep failed') },
    signal,
  );
  const closeFolder = (): Promise<void> => store.close().finally(folder.close);

  try {
    await migrateNames(catalog, options.queryKey);
    await files.start(opened);
    if (!options.mayPinsOverflow) checkPinsFit(files.pinnedBytes, plan.capacityBytes);
  } catch (error) {
    stopping.abort();
    await closeFolder();
    throw error;
  }
  metrics.comparison.ordinaryLacksHistory = cache.storedBytes > 0;
  const mayDiscover = options.warmBytesPerSecond !== 0 && cache.policy.wanted && lister.hasStores;
  if (options.warmBytesPerSecond !== 0) prefetchUpNext({ ...serving, titles, prefetchers });
  const background = Promise.all([
    upkeep.run(),
    ladders.run(),
    mayDiscover && discover({ ...serving, titles, prefetchers }, signal),
  ]);
  const renewing = setInterval(
    () => decisions.renew(),
    Math.min(1000, options.loginMs / 6),
  ).unref();

  const reconfigure = (next: LiveOptions, hasNewOrigins: boolean): void => {
    const needsNewPlans = hasNewOrigins || !isDeepStrictEqual(next.cache, cache.settings);
    Object.assign(options, next, { cache: Object.assign(cache.settings, next.cache) });
    Object.assign(plan, planDisk(next.cache.capacityBytes));
    allowance.limit = next.seekLimit;
    validation.reconsider();
    if (needsNewPlans) for (const file of files.loaded()) files.outdated.add(file);
  };

  let closed: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    stopping.abort();
    clearInterval(renewing);
    await Promise.all([fills.close(), origin.close(), background]);
    viewings.sweep(0);
    await store.flush();
    upkeep.saveAll();
    await closeFolder();
  };
  return {
    ...{ ...serving, lows, workingSet, titles, seeks, prefetchers, ladders, reconfigure },
    headStart: (untilMs: number): Promise<void> => upkeep.headStart(untilMs),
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
