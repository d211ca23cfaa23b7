// From the options of `replay` to its results.
import { SeekcacheError } from '../../common/errors.js';
import { compare, policyToCompare } from './compare.js';
import { libraryAt, LIVE_IDLE_SECONDS, LIVE_ZIPF, replay } from './replay.js';
import type { Target } from './target.js';
import type { Options } from '../options.js';
import { modelOf, zipfOf } from '../plan.js';
import { checkOutputs, describe, saveReports, saveTrace } from '../report/files.js';
import type { Reporter, Results } from '../results.js';
import { describeModel, SERVER_MODEL } from '../sim/model.js';
import { shorten } from '../workload/shorten.js';
import { readTrace, traceWorkload } from '../workload/trace.js';
import type { Workload } from '../workload/workload.js';
import { zipfWorkload } from '../workload/zipf.js';

type Given = Options & { readonly compare?: boolean | undefined };

async function workloadOf(target: Target, given: Given, progress: Reporter): Promise<Workload> {
  const trace = given.trace === undefined ? undefined : readTrace(given.trace);
  const named = given.videos ?? trace?.names;
  progress.update('Indexing', 0);
  // A video that was named must play. One that was only listed may be left out.
  const onSkip = named ? undefined : (line: string): void => progress.say(line);
  const videos = await libraryAt(target, named ?? (await target.videoNames()), { onSkip });
  const workload = trace
    ? traceWorkload(trace, videos, '--videos')
    : zipfWorkload(videos, { ...LIVE_ZIPF, ...zipfOf(given) }, given.seed ?? 1);
  const { requests, maxWatch: maxWatchSeconds, maxIdle = LIVE_IDLE_SECONDS } = given;
  return shorten(workload, { requests, maxWatchSeconds, maxIdleSeconds: maxIdle });
}

function announce({ seeks }: Workload): string {
  const seconds = seeks.reduce((end, s) => Math.max(end, s.timeSeconds + s.watchSeconds), 0);
  const length = seconds < 120 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} minutes`;
  const hint = seconds > 600 ? ' --requests and --max-watch shorten it.' : '';
  return `Replaying ${seeks.length} seeks takes at least ${length}.${hint}`;
}

export async function runReplay(
  target: Target,
  given: Given,
  progress: Reporter,
): Promise<Results> {
  checkOutputs(given);
  const stats = await target.stats();
  if (given.compare && !stats) {
    throw new SeekcacheError(
      'bad-input',
      "--compare needs a seekcache's /api/stats at the target.",
    );
  }
  if (given.policy && (!given.compare || given.policy.length > 1)) {
    throw new SeekcacheError('bad-input', '--policy takes one policy, and needs --compare.');
  }
  const policy = given.compare ? policyToCompare(stats!.policy, given.policy?.[0]) : undefined;
  if (given.compare && stats!.hitBytes + stats!.missBytes + stats!.usedBytes > 0) {
    progress.say('The server has been in use, and the simulation starts from an empty cache.');
  }
  const { maxEarlySeconds, msPerEarlySecond } = stats ?? SERVER_MODEL;
  const model = modelOf({ ...SERVER_MODEL, maxEarlySeconds, msPerEarlySecond }, given);
  const workload = await workloadOf(target, given, progress);
  if (given.saveTrace) saveTrace(given.saveTrace, workload, progress);
  progress.say(announce(workload));
  const measured = await replay(target, workload, {
    ...model,
    onProgress: ({ done, total }) => progress.update('Replaying', done / total),
  });
  const method = 'Measured over HTTP, up to the arrival of each picture’s bytes.';
  const results: Results = {
    version: 1,
    workload: describe(workload, given.trace ?? 'Zipf'),
    method: given.compare ? `${method} ${describeModel(model)}` : method,
    seeds: [given.seed ?? 1],
    ...(policy ? compare(measured, workload, model, policy) : { runs: [measured] }),
  };
  await saveReports(results, given, model, progress);
  return results;
}
