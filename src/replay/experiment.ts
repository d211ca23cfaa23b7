import type { Policy } from '../cache/policy.js';
import { isOwnPolicy, loadPolicy, policyName, type PolicySource } from '../policies/load.js';
import type { Measures } from './measures.js';
import { overSeeds, type Label, type ResultRow } from './results.js';
import type { Results, SmallestCache } from './results.js';
import { Clock } from './sim/clock.js';
import type { SiteModel } from './sim/model.js';
import { simulate, type Run } from './sim/simulate.js';
import { canForesee, Site } from './sim/site.js';
import { ORDINARY, sizingOf } from './sizing.js';
import { libraryBytes, type Workload } from './workload/workload.js';

/** A share of the library, or a number of bytes. */
export type CacheSize = { readonly share: number } | { readonly bytes: number };

export interface Arm {
  readonly name?: string | undefined;
  readonly model: SiteModel;
  workload(seed: number): Workload;
  simulate?: ((run: Run, policy: PolicySource) => Measures) | undefined;
}

export interface Experiment {
  readonly arms: readonly Arm[];
  readonly policies: readonly PolicySource[];
  readonly sizes: readonly CacheSize[];
  readonly seeds: readonly number[];
  /** Adds rows in which the policies that rank by popularity know every seek beforehand. */
  readonly hasForesight?: boolean;
  /** Also finds the smallest cache that starts this share of seeks at once. */
  readonly instantGoal?: number | undefined;
  /** Also finds the size at which more cache stops paying, and compares it with `lru`. */
  readonly wantsSizing?: boolean;
  /** Runs a job elsewhere. All that are ready are handed over at once. */
  readonly dispatch?: Dispatch | undefined;
  /** `share` is of the whole experiment. */
  onProgress?(share: number): void;
}

/** One run, which another thread can be sent unless its policy is a function. */
export interface Job {
  /** Its place among the arms. */
  readonly arm: number;
  readonly policy: PolicySource;
  readonly hasForesight: boolean;
  readonly size: CacheSize;
  readonly seed: number;
}

export interface JobResult {
  readonly measures: Measures;
  readonly capacityBytes: number;
  readonly cacheShare: number;
}

export type Dispatch = (job: Job, onProgress: (share: number) => void) => Promise<JobResult>;

export function runJob(
  arms: readonly Arm[],
  { size, seed, ...job }: Job,
  onProgress?: (share: number) => void,
): JobResult {
  const arm = arms[job.arm]!;
  const workload = arm.workload(seed);
  const totalBytes = libraryBytes(workload);
  const capacityBytes = 'bytes' in size ? size.bytes : Math.round(size.share * totalBytes);
  const model = job.hasForesight ? { ...arm.model, hasForesight: true } : arm.model;
  const run = { workload, model, capacityBytes, seed, policy: loadPolicy(job.policy), onProgress };
  const measures = (arm.simulate ?? simulate)(run, job.policy);
  return { measures, capacityBytes, cacheShare: capacityBytes / totalBytes };
}

/** The search for the smallest cache covers this range of shares, and ends within 2% of it. */
const SEARCH = { leastShare: 1e-4, steps: 9 };

interface Contender extends Label {
  readonly job: Omit<Job, 'size' | 'seed'>;
}

function policyOf(spelling: PolicySource, model: SiteModel): Policy {
  const workload = { videos: [], seeks: [] };
  const options = { workload, model, policy: loadPolicy(spelling), capacityBytes: 1, seed: 0 };
  return new Site(new Clock(), options).cache.policy;
}

/** Whether `hasForesight` adds rows for this policy. */
export function takesForesight(policy: PolicySource, model: SiteModel): boolean {
  return canForesee(policyOf(policy, model));
}

/** Whether it needs a video's every frame, and not only its seek map. */
export function evictsByFrame(policy: PolicySource, model: SiteModel): boolean {
  return policyOf(policy, model).layoutRule !== undefined;
}

function contendersOf({ arms, policies, hasForesight }: Experiment): Contender[] {
  return arms.flatMap(({ name, model }, arm) =>
    policies.flatMap((source) => {
      const policy = policyName(source);
      const plain = { policy, variant: name, job: { arm, policy: source, hasForesight: false } };
      if (!takesForesight(source, model) || !hasForesight) return [plain];
      // Knowledge of the future must not fade as knowledge of the past does.
      const spelling = isOwnPolicy(source)
        ? source
        : policy.replace(/^seek-cost(:.*)?$/i, '$&:half-life-seeks=1e12');
      const variant = [name, 'foresight'].filter(Boolean).join(', ');
      return [plain, { policy, variant, job: { arm, policy: spelling, hasForesight } }];
    }),
  );
}

/** Runs every policy at every size, in every arm and with every seed. */
export async function runExperiment(
  experiment: Experiment,
): Promise<Pick<Results, 'runs' | 'smallestCaches' | 'sizing'>> {
  const { arms, sizes, seeds, instantGoal, wantsSizing, onProgress } = experiment;
  const dispatch = experiment.dispatch ?? (async (job, report) => runJob(arms, job, report));
  const contenders = contendersOf(experiment);
  const rowsEach = sizes.length + (instantGoal === undefined ? 0 : SEARCH.steps + 1);
  const runCount = (contenders.length * rowsEach + Number(wantsSizing ?? 0)) * seeds.length;
  let doneCount = 0;

  async function run(job: Job): Promise<JobResult> {
    let counted = 0;
    const report = (share: number): void => {
      doneCount += share - counted;
      counted = share;
      onProgress?.(Math.min(1, doneCount / runCount));
    };
    const result = await dispatch(job, report);
    report(1);
    return result;
  }

  async function measure({ job, ...label }: Contender, size: CacheSize): Promise<ResultRow> {
    const results = await Promise.all(seeds.map((seed) => run({ ...job, size, seed })));
    const mean = (key: 'cacheShare' | 'capacityBytes'): number =>
      results.reduce((sum, result) => sum + result[key], 0) / results.length;
    const cacheShare = 'share' in size ? size.share : mean('cacheShare');
    const cacheBytes = Math.round(mean('capacityBytes'));
    return { ...label, cacheShare, cacheBytes, ...overSeeds(results.map((r) => r.measures)) };
  }

  const ordinary = { policy: ORDINARY, job: { arm: 0, policy: ORDINARY, hasForesight: false } };
  const measureOrdinary = (bytes: number): Promise<ResultRow> => measure(ordinary, { bytes });
  const smallestFor = (contender: Contender): Promise<SmallestCache> =>
    findSmallest((share) => measure(contender, { share }), instantGoal!);
  const [runs, smallestCaches, uncached] = await Promise.all([
    Promise.all(contenders.flatMap((contender) => sizes.map((size) => measure(contender, size)))),
    instantGoal === undefined ? undefined : Promise.all(contenders.map(smallestFor)),
    wantsSizing ? measureOrdinary(0) : undefined,
  ]);
  const sizing = uncached && (await sizingOf(runs, uncached, measureOrdinary));
  return { runs, smallestCaches, sizing };
}

/** Bisects, on the assumption that more cache never starts fewer seeks at once. */
async function findSmallest(
  measure: (share: number) => Promise<ResultRow>,
  goal: number,
): Promise<SmallestCache> {
  const instantOf = (row: ResultRow): number =>
    (1 - row.delayedStartRatio) * (1 - row.blockedRatio);
  let best = await measure(1);
  const isReached = instantOf(best) >= goal;
  for (let step = 0, low = SEARCH.leastShare; isReached && step < SEARCH.steps; step++) {
    const share = Number(Math.sqrt(low * best.cacheShare!).toPrecision(3));
    const row = await measure(share);
    if (instantOf(row) >= goal) best = row;
    else low = share;
  }
  const { policy, variant, cacheShare, cacheBytes } = best;
  const size = isReached ? { cacheShare, cacheBytes } : { cacheShare: null, cacheBytes: null };
  return { policy, variant, goal, ...size, instantRatio: instantOf(best) };
}
