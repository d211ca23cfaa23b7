import type { RequestListener } from 'node:http';
import { destination, pino, type Logger } from 'pino';
import { Admin } from '../admin/admin.js';
import type { GroupSettings } from '../admin/group.js';
import { DEFAULT_RATES, loadModel } from '../tables/model-file.js';
import { DEFAULT_SETTINGS } from '../cache/cache.js';
import { within } from '../common/within.js';
import type { PolicyFactory } from '../cache/policy.js';
import { messageOf } from '../common/errors.js';
import { indexMemoryFor } from '../titles/index-cache.js';
import { checkPinsFit, startService, type LiveOptions, type Service } from '../proxy/service.js';
import { LoopMark } from '../upstream/cdn-loop.js';
import { LiveOrigin, type OriginSet } from '../upstream/live-origin.js';
import type { Origin } from '../upstream/origin.js';
import { LowRenditions } from '../packaging/low/low-renditions.js';
import { streamFactsOf } from '../packaging/stream-facts.js';
import { loadPolicy } from '../policies/load.js';
import { AccessLog } from './access-log.js';
import { createRoutes, type LastingParts, type Routes } from './app.js';
import type { Authorize } from '../auth/authorizers.js';
import { checkAuthorize, openEntrance, type Entrance } from '../auth/entrance.js';
import { listen } from './listen.js';
import { originOf, upstreamOf, withNames } from '../config/origin-of.js';
import { logOutages } from './outage-log.js';
import { ORIGIN_SETTINGS, planReload, type Reload } from '../config/reload.js';
import type { Settings } from '../config/settings.js';
import { statsOf } from './stats.js';
import { statusRoutes } from './status-routes.js';
import { cutOnTakedowns, takedownCheck } from '../auth/takedowns.js';
import { inTier } from './tiers.js';
import { recordTrace } from './trace-recorder.js';
import { ownAdminToken } from '../admin/token.js';
import { Orders } from '../admin/orders.js';
import { withoutTokens } from '../upstream/names.js';
import { Packager } from '../packaging/packager.js';
import { Metrics } from '../proxy/metrics.js';

/** Parts to use in place of those the settings name. */
export interface Overrides {
  readonly policy?: PolicyFactory | undefined;
  readonly origin?: Origin | undefined;
  readonly log?: Logger | undefined;
  readonly authorize?: Authorize | undefined;
  /** It is opened for one command, and serves nobody. */
  readonly isOffline?: boolean | undefined;
  /** The caller starts `admin`, once it knows the port. */
  readonly willListen?: boolean | undefined;
}

export interface OpenCache extends Routes {
  readonly admin: Admin;
  readonly service: Service;
  readonly life: { isDraining: boolean };
  stats(): Record<string, unknown>;
  /** Changes all that it can or, if it fails, nothing. `app` stays as it was. */
  reload(settings: Settings): Reload;
  reopenLogs(): void;
  close(): Promise<void>;
}

export interface RunningServer extends OpenCache {
  readonly url: string;
  /** Fails `/healthz`, and lets open responses finish. Close it afterwards. */
  drain(): Promise<void>;
}

/** A cache with many videos to load keeps its port closed until the process is this old. */
const HEAD_START_MS = 2400;
/** Open responses get this long to finish at shutdown. A player then asks again. */
const GRACE_MS = 1000;
/** Passing over a busy peer costs a read little, but here it could cost a block. */
const LEAST_GROUP_PATIENCE_MS = 3000;
const RESTORE_MS = 3000;

/** JSON lines on standard error. */
export function createLog(level: Settings['logLevel']): Logger {
  const stream = destination({ fd: 2, sync: true });
  // A log on a full disk must not stop the server.
  stream.on('error', () => {});
  const hide = (name?: string): string | undefined => name && withoutTokens(name);
  const serializers = { video: hide, path: hide, title: hide };
  return pino(
    { level, serializers, base: null, formatters: { level: (label) => ({ level: label }) } },
    stream,
  );
}

/** The cache and its routes, without a port of its own. */
export async function openCache(first: Settings, overrides: Overrides = {}): Promise<OpenCache> {
  let settings = first;
  const log = overrides.log ?? createLog(settings.logLevel);
  const mark = new LoopMark();
  const mayCopy = (peer: string, path: string): boolean => admin.group.mayCopy(peer, path);
  const metrics = new Metrics();
  const onRequest = (): void => void metrics.counts.originRequests++;
  const originsOf = (given: Settings): OriginSet => {
    const own = overrides.origin ?? originOf(given, onRequest);
    return withNames(upstreamOf(own, given, mark, log, { mayCopy, onRequest }), given);
  };
  const { authorize } = overrides;
  const hasLogins = Boolean(settings.authorize ?? authorize);
  const options = liveOptionsOf(settings, hasLogins);
  const policy = inTier(settings.tier, overrides.policy ?? loadPolicy(settings.policy));
  const origin = new LiveOrigin(originsOf(settings));
  // Whether a bucket has keys decides what is served from it.
  await Promise.all(origin.mounts().map(async ({ source }) => source.ready));
  let admin: Admin;
  let entrance: Entrance | undefined;
  const orders = new Orders();
  const service: Service = await startService({
    ...options,
    policy,
    metrics,
    origin,
    hasLogins: settings.authorize === 'origin',
    loginMs: 1000 * settings.authorizeTtl,
    onRevoked: () => void entrance?.gate.recheck(),
    log,
    dataFolder: settings.data,
    memoryBytes: settings.memory,
    indexMemoryBytes: settings.indexMemory ?? indexMemoryFor(settings.cacheSize),
    warmBytesPerSecond: settings.warmRate,
    ladder: settings.ladder,
    describeStream: async (file) => streamFactsOf(await packager.presentation(file, {})),
    atRoot: settings.atRoot,
    queryKey: settings.queryKey,
    warmDailyBytes: settings.warmDaily,
    isBlocked: (name) => orders.blockOver(name) !== undefined,
    isPinned: (name) => orders.pinOf(name)?.isOn === true,
    mayPinsOverflow: overrides.isOffline,
  });
  const { files } = service;
  let ownToken: string | undefined;
  const withToken = (given: Settings): Settings => {
    const warn = (error: unknown): void =>
      log.warn({ cause: messageOf(error) }, 'Cannot save the admin token');
    return {
      ...given,
      adminToken: given.adminToken ?? (ownToken ??= ownAdminToken(given.data, warn)),
    };
  };
  let guarded = withToken(settings);
  // Over HTTP, the client counts, since one read may take several requests.
  origin.onAsk = (path) => void ((overrides.origin || origin.isLocal(path)) && onRequest());
  origin.onRead = (read) => metrics.emit('originRead', read);
  metrics.on('originRead', logOutages(log));
  const stats = { ...service, policy: settings.policy };
  const life = { isDraining: false };
  const accessLog = new AccessLog(log);
  const packager = new Packager(service);
  const isOn = settings.lowRenditions === 'on';
  const lowRenditions = new LowRenditions({ ...service, packager, isOn });
  let lasting: LastingParts;
  let routes: Routes;
  let listener: RequestListener | undefined;
  try {
    admin = new Admin(
      { ...service, lowRenditions, orders, dataFolder: settings.data },
      groupOf(guarded),
    );
    entrance = openEntrance(
      { ...service, authorize, firstCheck: takedownCheck({ ...service, admin }) },
      () => guarded,
    );
    lasting = {
      packager,
      lowRenditions,
      mark,
      accessLog,
      admin,
      entrance,
      status: statusRoutes(stats, life),
    };
    if (settings.record) recordTrace(settings.record, metrics, log);
    routes = createRoutes(service, guarded, lasting);
    accessLog.open(settings.accessLog);
  } catch (error) {
    await Promise.all([entrance?.close(), service.close()]);
    throw error;
  }
  if (overrides.isOffline) void admin.group.catchUp();
  else if (!overrides.willListen) admin.start();

  cutOnTakedowns(entrance.gate, admin, metrics);

  // Until then a link to a title does not open its segments.
  await within(RESTORE_MS, service.ladders.restored, undefined);

  const reload = (wanted: Settings): Reload => {
    const plan = planReload(settings, wanted);
    const next = plan.settings;
    // All that can fail comes before the first change.
    checkPinsFit(files.pinnedBytes, next.cacheSize);
    const nextOptions = liveOptionsOf(next, hasLogins);
    const nextRoutes = createRoutes(service, withToken(next), lasting);
    const hasNewOrigins = plan.changed.some((name) => ORIGIN_SETTINGS.includes(name));
    const nextOrigins = hasNewOrigins && originsOf(next);
    try {
      accessLog.open(next.accessLog);
    } catch (error) {
      if (nextOrigins) void nextOrigins.origin.close();
      throw error;
    }
    if (nextOrigins) origin.replace(nextOrigins);
    service.reconfigure(nextOptions, hasNewOrigins);
    admin.group.configure(groupOf((guarded = withToken(next))));
    log.level = next.logLevel;
    [settings, routes, listener] = [next, nextRoutes, undefined];
    return plan;
  };

  return {
    app: routes.app,
    standAlone: () => (request, response) => (listener ??= routes.standAlone())(request, response),
    service,
    admin,
    life,
    stats: () => statsOf(stats),
    reload,
    reopenLogs() {
      try {
        accessLog.open(settings.accessLog);
        log.info('Reopened the logs');
      } catch (error) {
        log.error({ cause: messageOf(error) }, 'The access log stays in its old file');
      }
    },
    async close() {
      await admin.close();
      await Promise.all([entrance.close(), service.close()]);
      await accessLog.close();
    },
  };
}

function groupOf(settings: Settings): GroupSettings {
  const { parent, siblings = [], peers = [], advertise } = settings;
  return {
    peers: [...(parent ? [parent] : []), ...siblings, ...peers],
    token: settings.groupToken ?? settings.adminToken,
    patienceMs: Math.max(LEAST_GROUP_PATIENCE_MS, 1000 * settings.peerTimeout),
    advertise,
  };
}

function liveOptionsOf(settings: Settings, hasLogins: boolean): LiveOptions {
  checkAuthorize(settings);
  const model = settings.model ? loadModel(settings.model) : DEFAULT_RATES;
  return {
    cache: {
      capacityBytes: settings.cacheSize,
      maxEarlySeconds: settings.maxEarly,
      msPerEarlySecond: model.msPerEarlySecond,
      msPerLowSecond: settings.lowPrice ?? model.msPerLowSecond,
      keepsRendition: settings.keepRendition,
      segmentGops: settings.segmentGops,
      prefixGops: settings.prefixGops,
      blockBytes: DEFAULT_SETTINGS.blockBytes,
    },
    revalidateSeconds: settings.revalidate,
    staleSeconds: settings.stale,
    graceSeconds: settings.grace,
    // Each viewer is checked here, which is what `private` is there to ensure.
    ignoredDirectives: [...(settings.ignoreCacheControl ?? []), ...(hasLogins ? ['private'] : [])],
    seekLimit: settings.seekLimit,
  };
}

export async function startServer(
  first: Settings,
  overrides: Overrides = {},
): Promise<RunningServer> {
  let settings = first;
  const cache = await openCache(settings, { ...overrides, willListen: true });
  await cache.service.headStart(HEAD_START_MS);
  const listening = await listen(cache.standAlone(), settings.host, settings.port).catch(
    async (error: unknown) => {
      await cache.close();
      throw error;
    },
  );
  const applyLimits = (): void => {
    listening.server.maxConnections = settings.maxConnections;
    listening.sendTimeoutMs = 1000 * settings.sendTimeout;
  };
  applyLimits();
  cache.admin.start(Number(new URL(listening.url).port || 80));
  return {
    ...cache,
    url: listening.url,
    reload(wanted) {
      const plan = cache.reload(wanted);
      settings = plan.settings;
      applyLimits();
      return plan;
    },
    drain() {
      cache.life.isDraining = true;
      cache.service.log.info('Draining');
      return listening.drain(1000 * settings.drainDelay, 1000 * settings.drain);
    },
    async close() {
      await listening.close(GRACE_MS);
      await cache.close();
    },
  };
}
