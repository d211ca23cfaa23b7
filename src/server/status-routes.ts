import { Router } from 'express';
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Cache } from '../cache/cache.js';
import type { Metrics } from '../delivery/metrics.js';

export interface StatusParts {
  readonly policy: string;
  readonly metrics: Metrics;
  readonly cache: Pick<Cache, 'settings' | 'storedBytes' | 'totals'>;
  readonly disk: { readonly usedBytes: number };
  readonly store: { readonly memoryBytes: number };
  readonly indexes: { readonly memoryBytes: number };
  readonly files: { readonly size: number };
  readonly fetcher: { readonly heldBytes: number; readonly runningCount: number };
  readonly backpressure: { readonly size: number };
}

const COUNTERS: Record<keyof Metrics['counts'], string> = {
  hitBytes: 'Bytes sent to viewers from the cache',
  missBytes: 'Bytes sent to viewers that came from the origin',
  originBytes: 'Bytes received from origins, prefetch included',
  prefetchBytes: 'Bytes received from origins that no viewer asked for',
  originRequests: 'Reads from origins',
  originErrors: 'Reads from origins that failed',
  damagedBlocks: 'Cached blocks that were missing or failed their checksum',
  viewings: 'Openings and seeks, with or without the seek API',
  seeks: 'Answers of the seek API',
  cachedSeeks: 'Seeks that could start without the origin',
  uncountedSeeks: 'Seeks past the limit, which count only if they are watched',
  earlySeconds: 'Early start, summed over seeks',
};

const GAUGES = {
  capacityBytes: ['Room for cached media', (s) => s.cache.settings.capacityBytes],
  usedBytes: ['Cached media', (s) => s.cache.storedBytes],
  diskBytes: ['Cached media as it lies on disk', (s) => s.disk.usedBytes],
  memoryBytes: ['Media in memory', (s) => s.store.memoryBytes + s.fetcher.heldBytes],
  indexBytes: ['Seek maps and sample tables in memory', (s) => s.indexes.memoryBytes],
  videos: ['Files the cache knows', (s) => s.files.size],
  readers: ['Reads under way', (s) => s.backpressure.size],
  fetches: ['Origin requests under way', (s) => s.fetcher.runningCount],
} satisfies Record<string, [help: string, read: (parts: StatusParts) => number]>;

const WAIT_BUCKETS_SECONDS = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** `/healthz`, `/metrics` and `/api/stats`. */
export function statusRoutes(parts: StatusParts): Router {
  const registry = registryOf(parts);
  const router = Router();
  router.get(['/healthz', '/metrics', '/api/stats'], (_request, response, next) => {
    response.set('Cache-Control', 'no-store');
    next();
  });
  // It does not depend on the origin: during an outage this node is the one that can still serve.
  router.get('/healthz', (_request, response) => void response.json({ status: 'ok' }));
  router.get('/api/stats', (_request, response) => void response.json(statsOf(parts)));
  router.get('/metrics', async (_request, response) => {
    const texts = await Promise.all([registry.metrics(), processRegistry().metrics()]);
    response.type(registry.contentType).send(texts.join(''));
  });
  return router;
}

function statsOf(parts: StatusParts): Record<string, unknown> {
  const { counts, recentWaitsMs } = parts.metrics;
  const { maxEarlySeconds, msPerEarlySecond } = parts.cache.settings;
  const waits = recentWaitsMs.toSorted((a, b) => a - b);
  const share = (part: number, whole: number): number | null => (whole > 0 ? part / whole : null);
  const quantile = (q: number): number | null => waits[Math.ceil(q * waits.length) - 1] ?? null;
  const totalWaitMs = waits.reduce((sum, ms) => sum + ms, 0);
  return {
    policy: parts.policy,
    maxEarlySeconds,
    msPerEarlySecond,
    ...Object.fromEntries(Object.entries(GAUGES).map(([name, [, read]]) => [name, read(parts)])),
    ...counts,
    requests: parts.metrics.outcomes,
    comparison: parts.metrics.comparison,
    simulatedSeeks: parts.metrics.simulatedSeeks,
    evictions: parts.cache.totals.evictions,
    byteHitRatio: share(counts.hitBytes, counts.hitBytes + counts.missBytes),
    meanEarlySeconds: share(counts.earlySeconds, counts.seeks),
    meanWaitMs: share(totalWaitMs, waits.length),
    p50WaitMs: quantile(0.5),
    p95WaitMs: quantile(0.95),
  };
}

function registryOf(parts: StatusParts): Registry {
  const registry = new Registry();
  const registers = [registry];
  const metricName = (name: string): string =>
    `seekcache_${name.replace(/[A-Z]/g, '_$&').toLowerCase()}`;
  for (const [name, help] of Object.entries(COUNTERS)) {
    const counter: Counter = new Counter({
      name: `${metricName(name)}_total`,
      help,
      registers,
      collect() {
        counter.reset();
        counter.inc(parts.metrics.counts[name as keyof typeof COUNTERS]);
      },
    });
  }
  for (const [name, [help, read]] of Object.entries(GAUGES)) {
    const collect = (): void => gauge.set(read(parts));
    const gauge: Gauge = new Gauge({ name: metricName(name), help, registers, collect });
  }
  const requests: Counter = new Counter({
    name: 'seekcache_requests_total',
    help: 'Requests for media and segments, by cache outcome',
    labelNames: ['cache'],
    registers,
    collect() {
      requests.reset();
      for (const [cache, count] of Object.entries(parts.metrics.outcomes))
        requests.inc({ cache }, count);
    },
  });
  const waits = new Histogram({
    name: 'seekcache_wait_seconds',
    help: "From a viewing's first request until the bytes of its first picture were sent",
    buckets: WAIT_BUCKETS_SECONDS,
    registers,
  });
  parts.metrics.on('wait', (ms) => waits.observe(ms / 1000));
  return registry;
}

let ofProcess: Registry | undefined;

/** One for the process, because its collectors cannot be stopped. */
function processRegistry(): Registry {
  if (!ofProcess) collectDefaultMetrics({ register: (ofProcess = new Registry()) });
  return ofProcess;
}
