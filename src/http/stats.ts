// The totals that /api/stats, /metrics and the library's stats() give.
import type { Cache } from '../cache/cache.js';
import type { Metrics } from '../proxy/metrics.js';
import type { BlockStore } from '../storage/block-store.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { Titles } from '../titles/titles.js';

export interface StatsParts {
  readonly policy: string;
  readonly metrics: Metrics;
  readonly cache: Pick<Cache, 'settings' | 'storedBytes' | 'totals'>;
  readonly store: BlockStore;
  readonly indexes: { readonly memoryBytes: number };
  readonly files: Pick<CachedFiles, 'size' | 'pinnedBytes' | 'loaded'>;
  readonly titles: Pick<Titles, 'isListable'>;
  readonly fills: { readonly runningCount: number };
  readonly overload: { readonly readers: number; readonly heldBytes: number };
}

export const GAUGES = {
  capacityBytes: ['Room for cached media', (s) => s.cache.settings.capacityBytes],
  usedBytes: ['Cached media', (s) => s.cache.storedBytes],
  pinnedBytes: ['The size of the pinned files', (s) => s.files.pinnedBytes],
  diskBytes: ['Cached media as it lies on disk', (s) => s.store.disk.usedBytes],
  diskStalled: ['1 while a write to the disk hangs', (s) => Number(s.store.isStalled)],
  memoryBytes: ['Media in memory', (s) => s.store.memoryBytes + s.overload.heldBytes],
  indexBytes: ['Seek maps and sample tables in memory', (s) => s.indexes.memoryBytes],
  videos: ['Files the cache knows', (s) => s.files.size],
  titles: [
    'Titles of which the cache has a file in memory',
    (s) => [...s.files.loaded()].filter(({ name }) => s.titles.isListable(name)).length,
  ],
  readers: ['Reads under way', (s) => s.overload.readers],
  fetches: ['Origin requests under way', (s) => s.fills.runningCount],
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
