// `simulate`, for the command and for the library.
import { SeekcacheError } from '../common/errors.js';
import { isOwnPolicy, loadPolicy } from '../policies/load.js';
import { evictsByFrame, runExperiment, runJob, takesForesight } from './experiment.js';
import type { Arm, CacheSize, Dispatch } from './experiment.js';
import type { Measures } from './measures.js';
import { readOptions, refuse, type Options, type SimulateOptions } from './options.js';
import { armsOf, PLAIN, presetOf } from './plan.js';
import { checkOutputs, describe, saveReports, saveTrace, serveCommand } from './report/files.js';
import type { Reporter, Results } from './results.js';
import { describeModel } from './sim/model.js';
import { SWEEP_SHARES } from './sizing.js';
import { indexVideos, planOfLogs, planOfTrace } from './sources.js';
import { usualThreads, withThreads } from './threads.js';
import { readTrace } from './workload/trace.js';

const OVERLOAD_STALL_MS = 5000;
/** These ask for several runs, or for work that cannot be done without waiting. */
const NOT_FOR_ONE_RUN = [
  ...['cache', 'seeds', 'instant', 'threads', 'foresight', 'videos', 'accessLog'],
  ...['csv', 'html', 'figures', 'saveTrace'],
] as const;

/** The figures of one run. */
export type Simulated = { readonly [Name in keyof Measures]: NonNullable<Measures[Name]> };

function sizesOf(given: Options, wantsSizing: boolean): CacheSize[] {
  const { cacheShares, figureShares = cacheShares, cacheBytes } = presetOf(given);
  if (cacheBytes) return given.cache ?? [{ bytes: cacheBytes }];
  const usual = given.instant === undefined ? cacheShares : cacheShares.slice(-1);
  const shares = wantsSizing ? SWEEP_SHARES : given.figures ? figureShares : usual;
  return given.cache ?? shares.map((share) => ({ share }));
}

/** Runs the experiment that the options describe, and writes the files that they name. */
export async function runSimulation(given: Options, reporter: Reporter): Promise<Results> {
  const preset = presetOf(given);
  const policies = given.policy ?? preset.policies;
  policies.forEach(loadPolicy);
  checkOutputs(given);
  const hasSegments = policies.some((policy) => evictsByFrame(policy, preset.model));
  const needsFrames = hasSegments || policies.some(isOwnPolicy);
  if (given.preset && !hasSegments) {
    refuse(given, ['segmentGops', 'prefixGops'], 'these policies, which have no segments of GOPs');
  }
  const trace = given.trace ? readTrace(given.trace, (line) => reporter.say(line)) : undefined;
  const videos = given.videos && (await indexVideos(given.videos, trace?.names, reporter));
  const logs = given.accessLog && (await planOfLogs(given, needsFrames, reporter));
  const plan = logs?.plan ?? (trace ? planOfTrace(given, trace, videos) : { given, videos });
  const arms = armsOf(plan);
  const [{ model, workload }] = arms as [Arm];
  const seeds = Array.from({ length: given.seeds ?? 1 }, (_, i) => (given.seed ?? 1) + i);
  if (given.saveTrace) saveTrace(given.saveTrace, workload(seeds[0]!), reporter);
  for (const policy of given.foresight ? policies : []) {
    if (takesForesight(policy, model)) continue;
    reporter.say(`${policy} has no row with foresight: it does not rank seeks by popularity.`);
  }

  const about = describe(workload(seeds[0]!), logs ? 'Access log' : (given.trace ?? preset.name));
  const wantsSizing = preset === PLAIN && (given.html ?? logs) !== undefined;
  const sizes = sizesOf(given, wantsSizing);
  const runWith = (dispatch?: Dispatch): ReturnType<typeof runExperiment> =>
    runExperiment({
      ...{ arms, policies, seeds, sizes, wantsSizing, dispatch },
      hasForesight: given.foresight,
      instantGoal: given.instant,
      onProgress: (share) => reporter.update('Simulating', share),
    });
  const runCount = arms.length * policies.length * sizes.length * seeds.length;
  // A function cannot be sent to another thread.
  const isPortable = policies.every((policy) => typeof policy === 'string');
  const threads = isPortable && runCount > 1 ? (given.threads ?? usualThreads(runCount)) : 1;
  const found = await (threads === 1 ? runWith() : withThreads(plan, threads, runWith));

  const caveats = logs?.caveats ?? [];
  if (model.delivery === 'link' && found.runs.some((row) => row.meanStallMs > OVERLOAD_STALL_MS)) {
    caveats.push('The link cannot carry this workload, so viewers queue. See --origin-rate.');
    reporter.say(caveats.at(-1)!);
  }
  const results: Results = {
    ...{ version: 1, workload: about, method: describeModel(model), seeds, ...found },
    command: found.sizing && serveCommand(found.sizing.chosen, given),
    ...{ caveats, viewings: logs?.viewings, log: logs?.log },
  };
  await saveReports(results, given, model, reporter);
  return results;
}

function runOnce(given: Options, share: number, warn: Reporter['say']): Simulated {
  if (!(typeof share === 'number' && share > 0 && share <= 1)) {
    throw new SeekcacheError('bad-input', 'cacheShare: give a share above 0 and up to 1.');
  }
  const instead = 'cacheShare, which makes one run at once. Give cache and await the results';
  refuse(given, NOT_FOR_ONE_RUN, instead);
  const [policy, ...more] = given.policy ?? presetOf(given).policies.slice(0, 1);
  const arms = armsOf(given.trace ? planOfTrace(given, readTrace(given.trace, warn)) : { given });
  if (more.length > 0) refuse(given, ['policy'], instead);
  if (arms.length > 1) refuse(given, ['preset'], instead);
  const job = { arm: 0, policy: policy!, hasForesight: false, size: { share } };
  return runJob(arms, { ...job, seed: given.seed ?? 1 }).measures as Simulated;
}

/** One run, with a cache of this share of the library: 0.1 is 10%. */
export function simulate(options: SimulateOptions & { readonly cacheShare: number }): Simulated;
/** What `seekcache simulate --json` prints. */
export function simulate(options?: SimulateOptions): Promise<Results>;
export function simulate({
  cacheShare,
  ...written
}: SimulateOptions & { readonly cacheShare?: number } = {}): Simulated | Promise<Results> {
  const say = (line: string): void => process.emitWarning(line);
  if (cacheShare !== undefined) return runOnce(readOptions(written), cacheShare, say);
  const reporter = { say, update(): void {}, wrote(): void {} };
  return (async () => runSimulation(readOptions(written), reporter))();
}
