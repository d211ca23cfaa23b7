import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Metrics } from '../proxy/metrics.js';
import { GAUGES, type StatsParts } from './stats.js';

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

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
  lowStarts: 'Seeks that were told to start on a lower rendition',
  uncountedSeeks: 'Seeks past the limit, which count only if they are watched',
  lowSeconds: 'Low renditions that were made',
  reportedWaits: 'Seeks whose wait the script has reported',
  earlySeconds: 'Early start, summed over seeks',
};

const BUCKETS_SECONDS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

type Series = [labels: Record<string, string | number>, value: number];

/** Starts collecting, and returns what writes the text for a scrape. */
export function collectMetrics(parts: StatsParts): () => Promise<string> {
  const { metrics, cache } = parts;
  const registry = new Registry();
  const about = (
    name: string,
    help: string,
    labelNames: string[] = [],
  ): { name: string; help: string; labelNames: string[]; registers: Registry[] } => {
    const snake = name.replace(/[A-Z]/g, '_$&').toLowerCase();
    return { name: `seekcache_${snake}`, help, labelNames, registers: [registry] };
  };
  const histogram = (...what: Parameters<typeof about>): Histogram =>
    new Histogram({ ...about(...what), buckets: BUCKETS_SECONDS });
  /** A counter that is kept elsewhere, and read at each scrape. */
  const mirror = (what: ReturnType<typeof about>, read: () => number | Series[]): void => {
    const collect = (): void => {
      const all = read();
      counter.reset();
      if (typeof all === 'number') counter.inc(all);
      else for (const [labels, value] of all) counter.inc(labels, value);
    };
    const counter: Counter = new Counter({ ...what, collect });
  };

  for (const [name, help] of Object.entries(COUNTERS)) {
    mirror(about(`${name}Total`, help), () => metrics.counts[name as keyof typeof COUNTERS]);
  }
  for (const [name, [help, read]] of Object.entries(GAUGES)) {
    const gauge: Gauge = new Gauge({ ...about(name, help), collect: () => gauge.set(read(parts)) });
  }
  mirror(about('evictionsTotal', 'Ranges that were evicted'), () => cache.totals.evictions);
  mirror(
    about('requestsTotal', 'Requests for media and segments, by cache outcome', ['cache']),
    () => Object.entries(metrics.outcomes).map(([cache, count]) => [{ cache }, count]),
  );
  mirror(about('wastedBytesTotal', 'Bytes fetched and never sent, by cause', ['cause']), () =>
    Object.entries(metrics.wastedBytes).map(([cause, bytes]) => [{ cause }, bytes]),
  );
  mirror(about('playerViewingsTotal', 'Viewings, by kind of player', ['player']), () =>
    Object.entries(metrics.players).map(([player, count]) => [{ player }, count]),
  );

  // Labels are looked up once, since that would cost a hit more than the counting does.
  const routes = new Map<
    string,
    { statuses: Map<number, number>; times: Histogram.Internal<string> }
  >();
  const firstBytes = histogram('firstByteSeconds', 'From a request until its answer began', [
    'route',
  ]);
  metrics.on('response', (route, status, ms) => {
    if (!routes.has(route))
      routes.set(route, { statuses: new Map(), times: firstBytes.labels(route) });
    const { statuses, times } = routes.get(route)!;
    statuses.set(status, (statuses.get(status) ?? 0) + 1);
    times.observe(ms / 1000);
  });
  mirror(about('responsesTotal', 'Answers that have begun', ['route', 'status']), () =>
    [...routes].flatMap(([route, { statuses }]) =>
      [...statuses].map(([status, count]): Series => [{ route, status }, count]),
    ),
  );

  const reads = new Counter(
    about('originReadsTotal', 'Reads from each origin, by how they ended', ['origin', 'result']),
  );
  const bytes = new Counter(about('originReadBytesTotal', 'Bytes of those reads', ['origin']));
  const answers = histogram('originSeconds', 'From a read until the origin answered', ['origin']);
  metrics.on('originRead', ({ origin, result, answerMs, receivedBytes }) => {
    reads.inc({ origin, result });
    bytes.inc({ origin }, receivedBytes);
    if (answerMs !== undefined) answers.observe({ origin }, answerMs / 1000);
  });

  const actions = new Counter(
    about('actionsTotal', 'Admin actions and reloads', ['action', 'result']),
  );
  // A series that begins at 1 shows no increase, and the first failure would raise no alert.
  actions.inc({ action: 'reload', result: 'failed' }, 0);
  metrics.on('action', (action, result) => actions.inc({ action, result }));

  const waits = histogram(
    'waitSeconds',
    "From a viewing's first request until the bytes of its first picture were sent",
  );
  metrics.on('wait', (ms) => waits.observe(ms / 1000));
  const reported = histogram(
    'reportedWaitSeconds',
    'From a seek until its picture was there, as the script measured it',
  );
  metrics.on('reportedWait', (ms) => reported.observe(ms / 1000));

  return async () =>
    (await Promise.all([registry.metrics(), processRegistry().metrics()])).join('');
}

let ofProcess: Registry | undefined;

/** One for the process, because its collectors cannot be stopped. */
function processRegistry(): Registry {
  if (ofProcess) return ofProcess;
  collectDefaultMetrics({ register: (ofProcess = new Registry()) });
  // These are gauges with the names of counters, which promtool refuses. Each is a sum of another.
  for (const kind of ['handles', 'requests', 'resources']) {
    ofProcess.removeSingleMetric(`nodejs_active_${kind}_total`);
  }
  return ofProcess;
}
