// Which cache size to recommend, from a sweep of sizes.
import { groupBy } from '../stats/group-by.js';
import type { ResultRow, Sizing } from './results.js';

/** Slices by last use, as nginx and most caches keep them. */
export const ORDINARY = 'lru';
/** More cache has stopped paying once this much of the fall in seek cost is had. */
export const ENOUGH_GAIN = 0.9;
/** Shares of the library to try, when a size is wanted and none is given. */
export const SWEEP_SHARES = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1];

export async function sizingOf(
  runs: readonly ResultRow[],
  uncached: ResultRow,
  measureOrdinary: (bytes: number) => Promise<ResultRow>,
): Promise<Sizing> {
  const real = runs.filter(({ variant }) => !variant);
  const own = real.filter(({ policy }) => policy !== ORDINARY);
  const costOf = (rows: ResultRow[]): number => rows.reduce((sum, row) => sum + row.seekCostMs, 0);
  const [best] = [...groupBy(own.length > 0 ? own : real, ({ policy }) => policy).values()]
    .map((rows) => rows.toSorted((a, b) => a.cacheBytes! - b.cacheBytes!))
    .sort((a, b) => costOf(a) - costOf(b)) as [ResultRow[]];
  const leastMs = Math.min(...best.map((row) => row.seekCostMs));
  const enoughMs = leastMs + (1 - ENOUGH_GAIN) * Math.max(0, uncached.seekCostMs - leastMs);
  const chosen = best.find((row) => row.seekCostMs <= enoughMs)!;
  const ordinary =
    real.find((row) => row.policy === ORDINARY && row.cacheBytes === chosen.cacheBytes) ??
    (await measureOrdinary(chosen.cacheBytes!));
  return { chosen, ordinary, largest: best.at(-1)!, uncached };
}
