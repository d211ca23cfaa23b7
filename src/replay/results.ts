import { meanInterval } from '../stats/interval.js';
import type { Measures } from './measures.js';

export interface Interval {
  readonly low: number;
  readonly high: number;
}

export interface Label {
  readonly policy: string;
  /** The arm of a preset, `foresight`, `measured` or `simulated`. */
  readonly variant?: string | undefined;
}

/** One policy at one cache size. With several seeds, each figure is the mean over them. */
export interface ResultRow extends Label, Measures {
  readonly cacheShare: number | null;
  readonly cacheBytes: number | null;
  /** 95% intervals over the seeds. */
  readonly intervals?: Partial<Record<keyof Measures, Interval>>;
}

/** The least cache that starts enough seeks at once. The sizes are null if none does. */
export interface SmallestCache extends Label {
  readonly goal: number;
  readonly cacheShare: number | null;
  readonly cacheBytes: number | null;
  /** At that size, or else with room for the whole library. */
  readonly instantRatio: number;
}

/** How much cache to give the best of the policies. */
export interface Sizing {
  /** The smallest size with nearly all the gain that any size tried has over no cache. */
  readonly chosen: ResultRow;
  /** `lru` at that size. */
  readonly ordinary: ResultRow;
  /** The chosen policy at the largest size tried. */
  readonly largest: ResultRow;
  readonly uncached: ResultRow;
}

/** What became of an access log's lines. */
export interface LogSummary {
  readonly formats: readonly string[];
  readonly lines: number;
  readonly usedLines: number;
  /** The others, by reason. */
  readonly skippedLines: Readonly<Record<string, number>>;
}

export interface Results {
  readonly version: 1;
  readonly workload: {
    readonly name: string;
    readonly videos: number;
    readonly libraryBytes: number;
    readonly seeks: number;
  };
  /** What the figures rest on, in a sentence. */
  readonly method: string;
  readonly seeds: readonly number[];
  readonly runs: readonly ResultRow[];
  readonly smallestCaches?: readonly SmallestCache[];
  readonly sizing?: Sizing;
  /** Starts a server of the chosen size. */
  readonly command?: string;
  /** How many an access log showed. `workload.seeks` of them were run. */
  readonly viewings?: number;
  readonly log?: LogSummary;
  /** What limits the figures. */
  readonly caveats?: readonly string[];
  /** For a live replay: simulated ÷ measured − 1, for the main figures. */
  readonly simulationError?: Partial<Record<keyof Measures, number | null>>;
}

/** Is told how a run gets on. */
export interface Reporter {
  /** A warning, or something else that the user should read. */
  say(line: string): void;
  update(task: string, share: number): void;
  wrote(path: string): void;
}

export function nameOf({ policy, variant }: Label): string {
  return variant ? `${policy} (${variant})` : policy;
}

/** The mean of each figure over runs that differ in their seed alone. */
export function overSeeds(runs: readonly Measures[]): Measures & Pick<ResultRow, 'intervals'> {
  const [first] = runs as [Measures];
  if (runs.length === 1) return first;
  const means: Partial<Record<keyof Measures, number | null>> = { ...first };
  const intervals: ResultRow['intervals'] = {};
  for (const key of Object.keys(first) as (keyof Measures)[]) {
    const { mean, low, high } = meanInterval(runs.map((run) => run[key]!));
    means[key] = mean;
    intervals[key] = { low: low!, high: high! };
  }
  return { ...(means as Measures), intervals };
}
