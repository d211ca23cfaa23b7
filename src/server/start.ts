import { destination, pino, type Logger } from 'pino';
import { loadModel } from '../tables/model-file.js';
import { DEFAULT_SETTINGS } from '../cache/cache.js';
import type { PolicyFactory } from '../cache/policy.js';
import { startService, type Service } from '../delivery/service.js';
import { LoopMark } from '../origin/cdn-loop.js';
import type { Origin } from '../origin/origin.js';
import { parsePolicy } from '../policies/registry.js';
import { createRoutes, type Routes } from './app.js';
import { listen } from './listen.js';
import { originOf, upstreamOf } from './origin-of.js';
import type { Settings } from './settings.js';
import { inTier } from './tiers.js';
import { recordTrace } from './trace-recorder.js';

/** Parts to use in place of those the settings name. */
export interface Overrides {
  readonly policy?: PolicyFactory | undefined;
  readonly origin?: Origin | undefined;
  readonly log?: Logger | undefined;
}

export interface OpenCache extends Routes {
  readonly service: Service;
  close(): Promise<void>;
}

export interface RunningServer extends OpenCache {
  readonly url: string;
}

/** Open responses get this long to finish at shutdown. A player then asks again. */
const GRACE_MS = 1000;

/** JSON lines on standard error. */
export function createLog(level: Settings['logLevel']): Logger {
  const stream = destination({ fd: 2, sync: true });
  // A log on a full disk must not stop the server.
  stream.on('error', () => {});
  return pino({ level, base: null, formatters: { level: (label) => ({ level: label }) } }, stream);
}

/** The cache and its routes, without a port of its own. */
export async function openCache(settings: Settings, overrides: Overrides = {}): Promise<OpenCache> {
  const model = settings.model ? loadModel(settings.model) : DEFAULT_SETTINGS;
  const log = overrides.log ?? createLog(settings.logLevel);
  const mark = new LoopMark();
  const service = startService({
    policy: inTier(settings.tier, overrides.policy ?? parsePolicy(settings.policy)),
    origin: upstreamOf(overrides.origin ?? originOf(settings), settings, mark, log),
    log,
    dataFolder: settings.data,
    cache: {
      capacityBytes: settings.cacheSize,
      maxEarlySeconds: settings.maxEarly,
      msPerEarlySecond: model.msPerEarlySecond,
      segmentGops: settings.segmentGops,
      prefixGops: settings.prefixGops,
      blockBytes: DEFAULT_SETTINGS.blockBytes,
    },
    memoryBytes: settings.memory,
    indexMemoryBytes: settings.indexMemory,
    warmBytesPerSecond: settings.warmRate,
    revalidateSeconds: settings.revalidate,
    staleSeconds: settings.stale,
    graceSeconds: settings.grace,
    ignoredDirectives: settings.ignoreCacheControl,
    seekLimit: settings.seekLimit,
  });
  try {
    if (settings.record) recordTrace(settings.record, service.metrics, service.log);
    return { ...createRoutes(service, settings, mark), service, close: () => service.close() };
  } catch (error) {
    await service.close();
    throw error;
  }
}

export async function startServer(
  settings: Settings,
  overrides: Overrides = {},
): Promise<RunningServer> {
  const cache = await openCache(settings, overrides);
  try {
    const app = cache.standAlone();
    const listening = await listen(app, settings.host, settings.port, 1000 * settings.sendTimeout);
    listening.server.maxConnections = settings.maxConnections;
    const close = async (): Promise<void> => {
      await listening.close(GRACE_MS);
      await cache.close();
    };
    return { ...cache, url: listening.url, close };
  } catch (error) {
    await cache.close();
    throw error;
  }
}
