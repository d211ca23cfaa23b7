import type { Command } from 'commander';
import { SeekcacheError } from '../common/errors.js';
import { compare } from '../replay/live/compare.js';
import { libraryAt, LIVE_IDLE_SECONDS, LIVE_ZIPF, replay } from '../replay/live/replay.js';
import { Target } from '../replay/live/target.js';
import { describeModel, SERVER_MODEL } from '../replay/sim/model.js';
import { shorten } from '../replay/workload/shorten.js';
import { readTrace, traceWorkload } from '../replay/workload/trace.js';
import type { Workload } from '../replay/workload/workload.js';
import { zipfWorkload } from '../replay/workload/zipf.js';
import { Progress } from './progress.js';
import { addFlags, addWorkloadFlags, zipfOf, type GivenWorkload } from './simulate-flags.js';
import * as output from './simulate-output.js';
import { modelOf, SITE_FLAGS, type GivenSite } from './simulate-site.js';

type Options = GivenWorkload &
  GivenSite &
  output.GivenOutput & { target: string; videos?: string[]; compare?: boolean };

async function workloadOf(target: Target, given: Options, progress: Progress): Promise<Workload> {
  const trace = given.trace === undefined ? undefined : readTrace(given.trace);
  const named = given.videos ?? trace?.names;
  progress.update('Indexing');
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

async function run(target: Target, given: Options): Promise<void> {
  output.checkOutputs(given);
  const progress = new Progress();
  const stats = await target.stats();
  if (given.compare && !stats) {
    throw new SeekcacheError(
      'bad-input',
      "--compare needs a seekcache's /api/stats at the target.",
    );
  }
  if (given.compare && stats!.hitBytes + stats!.missBytes + stats!.usedBytes > 0) {
    progress.say('The server has been in use, and the simulation starts from an empty cache.');
  }
  const { maxEarlySeconds, msPerEarlySecond } = stats ?? SERVER_MODEL;
  const model = modelOf({ ...SERVER_MODEL, maxEarlySeconds, msPerEarlySecond }, given);
  const workload = await workloadOf(target, given, progress);
  if (given.saveTrace) output.saveTrace(given.saveTrace, workload);
  progress.say(announce(workload));
  const measured = await replay(target, workload, {
    ...model,
    onProgress: ({ done, total }) => progress.update('Replaying', done / total),
  });
  progress.clear();
  const method = 'Measured over HTTP, up to the arrival of each picture’s bytes.';
  await output.report(
    {
      version: 1,
      workload: output.describe(workload, given.trace ?? 'Zipf'),
      method: given.compare ? `${method} ${describeModel(model)}` : method,
      seeds: [given.seed ?? 1],
      ...(given.compare ? compare(measured, workload, model) : { runs: [measured] }),
    },
    given,
  );
}

export function register(program: Command): void {
  const command = program
    .command('replay')
    .description('Send a trace or a Zipf workload to a running server, and measure it')
    .requiredOption('--target <url>', 'The server, with its videos below /media/')
    .option('--videos <path...>', 'Videos, most popular first. By default those it lists');
  addWorkloadFlags(command, LIVE_ZIPF);
  const { warmUp, readAhead, roundTrip, originRate, warmRate, socketBuffer } = SITE_FLAGS;
  addFlags(command, 'Workload:', { warmUp, readAhead });
  addFlags(command, 'Comparison:', { roundTrip, originRate, warmRate, socketBuffer });
  command.option('--compare', "Also simulate the run, with the server's link as given here");
  output.addOutputFlags(command);
  command.action(async (given: Options) => {
    const target = new Target(given.target);
    await run(target, given).finally(() => target.close());
  });
}
