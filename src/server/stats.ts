// The totals that /api/stats, /metrics and the library's stats() give.
import type { Cache } from '../cache/cache.js';
import type { Metrics } from '../delivery/metrics.js';

export interface StatsParts {
  readonly policy: string;
  readonly metrics: Metrics;
  readonly cache: Pick<Cache, 'settings' | 'storedBytes' | 'totals'>;
  readonly disk: { readonly usedBytes: number; readonly isStalled: boolean };
  readonly store: { readonly memoryBytes: number };
  readonly indexes: { readonly memoryBytes: number };
  readonly files: { readonly size: number; readonly pinnedBytes: number };
  readonly fetcher: { readonly heldBytes: number; readonly runningCount: number };
  readonly backpressure: { readonly size: number };
}

export const GAUGES = {
  capacityBytes: ['Room for cached media', (s) => s.cache.settings.capacityBytes],
  usedBytes: ['Cached media', (s) => s.cache.storedBytes],
  pinnedBytes: ['The size of the pinned files', (s) => s.files.pinnedBytes],
  diskBytes: ['Cached media as it lies on disk', (s) => s.disk.usedBytes],
  diskStalled: ['1 while a write to the disk hangs', (s) => Number(s.disk.isStalled)],
  memoryBytes: ['Media in memory', (s) => s.store.memoryBytes + s.fetcher.heldBytes],
  indexBytes: ['Seek maps and sample tables in memory', (s) => s.indexes.memoryBytes],
  videos: ['Files the cache knows', (s) => s.files.size],
  readers: ['Reads under way', (s) => s.backpressure.size],
  fetches: ['Origin requests under way', (s) => s.fetcher.runningCount],
} satisfies Record<string, [help: string, read: (parts: StatsParts) => number]>;

export function statsOf(parts: StatsParts): Record<string, unknown> {
  const { counts, recentWaitsMs, reportedWaitsMs } = parts.metrics;
  const { maxEarlySeconds, msPerEarlySecond } = parts.cache.settings;
  const share = (part: number, whole: number): number | null => (whole > 0 ? part / whole : null);
  const quantile = (all: number[], q: number): number | null =>
    all.toSorted((a, b) => a - b)[Math.ceil(q * all.length) - 1] ?? null;
  const totalWaitMs = recentWaitsMs.reduce((sum, ms) => sum + ms, 0);
  return {
    policy: parts.policy,
    maxEarlySeconds,
    msPerEarlySecond,
    ...Object.fromEntries(Object.entries(GAUGES).map(([name, [, read]]) => [name, read(parts)])),
    ...counts,
    requests: { ...parts.metrics.outcomes },
    wastedBytes: { ...parts.metrics.wastedBytes },
    players: { ...parts.metrics.players },
    comparison: { ...parts.metrics.comparison },
    simulatedSeeks: parts.metrics.simulatedSeeks,
    evictions: parts.cache.totals.evictions,
    byteHitRatio: share(counts.hitBytes, counts.hitBytes + counts.missBytes),
    meanEarlySeconds: share(counts.earlySeconds, counts.seeks),
    meanWaitMs: share(totalWaitMs, recentWaitsMs.length),
    p50WaitMs: quantile(recentWaitsMs, 0.5),
    p95WaitMs: quantile(recentWaitsMs, 0.95),
    p50ReportedWaitMs: quantile(reportedWaitsMs, 0.5),
    p95ReportedWaitMs: quantile(reportedWaitsMs, 0.95),
  };
}
