import jStat from 'jstat';
import { mean, sampleStandardDeviation } from 'simple-statistics';

/** One value says nothing about spread, so all but `count` and `mean` are then null. */
export interface MeanInterval {
  readonly count: number;
  readonly mean: number;
  readonly standardError: number | null;
  readonly low: number | null;
  readonly high: number | null;
}

/** The quantile takes far longer than the rest, and large tables ask for the same few. */
const quantiles = new Map<number, number>();

/** A 95% Student's t interval around an estimate from this many values. */
export function tInterval(count: number, centre: number, standardError: number): MeanInterval {
  if (count < 2) return { count, mean: centre, standardError: null, low: null, high: null };
  if (!quantiles.has(count)) quantiles.set(count, jStat.studentt.inv(0.975, count - 1));
  const margin = quantiles.get(count)! * standardError;
  return { count, mean: centre, standardError, low: centre - margin, high: centre + margin };
}

/** The mean of at least one value, with its 95% Student's t interval. */
export function meanInterval(values: readonly number[]): MeanInterval {
  const count = values.length;
  const deviation = count < 2 ? 0 : sampleStandardDeviation([...values]);
  return tInterval(count, mean([...values]), deviation / Math.sqrt(count));
}
