import { Option, type Command } from 'commander';
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { z } from 'zod';
import { SeekcacheError } from '../common/errors.js';
import { byteSize } from '../common/units.js';
import { parsePolicy, POLICIES } from '../policies/registry.js';
import { evictsByFrame, runExperiment, takesForesight } from '../replay/experiment.js';
import type { Arm, CacheSize, Dispatch } from '../replay/experiment.js';
import { PRESETS } from '../replay/presets/registry.js';
import { describeModel } from '../replay/sim/model.js';
import { SWEEP_SHARES } from '../replay/sizing.js';
import { videoFinder } from '../replay/workload/names.js';
import { describedVideos, readTrace, traceTable, videosPathOf } from '../replay/workload/trace.js';
import { DEFAULT_ZIPF } from '../replay/workload/zipf.js';
import { numberBetween, text } from '../server/setting-values.js';
import { Progress } from './progress.js';
import { addFlags, addWorkloadFlags, flag, LIBRARY_FLAGS, listFlag } from './simulate-flags.js';
import { share, type Given } from './simulate-flags.js';
import { DEFAULT_LOG_VIEWINGS, logsOf, type GivenLogs } from './simulate-logs.js';
import * as output from './simulate-output.js';
import { armsOf, encodingOf, PLAIN, presetOf, type Plan } from './simulate-plan.js';
import { ENCODING_FLAGS, SITE_FLAGS } from './simulate-site.js';
import { withThreads } from './simulate-threads.js';

/** Quick runs print nothing but their result. */
const QUIET_MS = 1000;
const OVERLOAD_STALL_MS = 5000;
/** Each holds its own copy of the library's indexes. */
const MAX_THREADS = 8;

const cacheSize = z.string().transform((value, context): CacheSize => {
  const isShare = value.endsWith('%');
  // A bare 0.1 or 10 is surely meant as a share, and not as bytes.
  const amount =
    Number(value) > 0 && Number(value) <= 100
      ? undefined
      : (isShare ? share : byteSize).safeParse(value);
  if (amount?.success) return isShare ? { share: amount.data } : { bytes: amount.data };
  context.addIssue({ code: 'custom', message: 'give sizes like 10% or 2GB, and at most 100%' });
  return z.NEVER;
});

const EXPERIMENT_FLAGS = {
  preset: flag('name', "A paper's experiment, from the list below", text),
  policy: listFlag('a,b', 'Policies, as name:option=value', text, PLAIN.policies.join()),
  cache: listFlag('sizes', 'Shares of the library, or sizes', cacheSize, '5%,10%,20%'),
  seeds: flag('n', 'Run this many seeds, for 95% intervals', numberBetween(1, 1000, true), 1),
  instant: flag('share', 'Find the smallest cache that starts this many seeks at once', share),
  threads: flag('n', 'Runs at a time', numberBetween(1, 256, true), 'one for each core, up to 8'),
};

type Options = GivenLogs &
  output.GivenOutput &
  Given<typeof EXPERIMENT_FLAGS> & { videos?: string[]; foresight?: boolean };

async function planOf(given: Options, progress: Progress): Promise<Plan> {
  const say = (line: string): void => progress.say(line);
  const trace = given.trace === undefined ? undefined : readTrace(given.trace, say);
  // What reads real files takes half a second to load, so only a run that has some does.
  const real =
    given.videos &&
    (await (
      await import('./simulate-videos.js')
    ).indexVideos(given.videos, trace?.names, progress));
  if (!trace) return { given, videos: real };
  const listPath = videosPathOf(trace.path);
  const isListed = !real || existsSync(listPath);
  const listed = isListed ? describedVideos(trace, encodingOf(given), say) : [];
  const realOf = videoFinder(real ?? []);
  if (real && isListed && !trace.names.some(realOf)) {
    say('The trace names none of --videos, so they only make the library larger.');
  }
  const videos = [...listed.filter(({ name }) => !realOf(name)), ...(real ?? [])];
  const places = [real && '--videos', isListed && listPath].filter(Boolean).join(' or ');
  return { given, table: traceTable(trace, videos, places, given.requests) };
}

function sizesOf(given: Options, wantsSizing: boolean): CacheSize[] {
  const { cacheShares } = presetOf(given);
  const usual = given.instant === undefined ? cacheShares : cacheShares.slice(-1);
  return given.cache ?? (wantsSizing ? SWEEP_SHARES : usual).map((part) => ({ share: part }));
}

async function run(given: Options): Promise<void> {
  const preset = presetOf(given);
  const policies = given.policy ?? preset.policies;
  policies.forEach(parsePolicy);
  output.checkOutputs(given);
  const progress = new Progress();
  if (given.origin !== undefined && !given.accessLog) {
    throw new SeekcacheError(
      'bad-input',
      '--origin goes with --access-log. For a trace, use --videos.',
    );
  }
  const needsFrames = policies.some((policy) => evictsByFrame(policy, preset.model));
  const logs = given.accessLog && (await logsOf(given, needsFrames, progress));
  const plan = logs
    ? { given: { ...given, originRate: logs.originRate }, table: logs.table }
    : await planOf(given, progress);
  const arms = armsOf(plan);
  const [{ model, workload }] = arms as [Arm];
  const seeds = Array.from({ length: given.seeds ?? 1 }, (_, i) => (given.seed ?? 1) + i);
  if (given.saveTrace) output.saveTrace(given.saveTrace, workload(seeds[0]!));
  for (const policy of given.foresight ? policies : []) {
    if (takesForesight(policy, model)) continue;
    progress.say(`${policy} has no row with foresight: it does not rank seeks by popularity.`);
  }

  const about = output.describe(
    workload(seeds[0]!),
    logs ? 'Access log' : (given.trace ?? preset.name),
  );
  const wantsSizing = preset === PLAIN && (given.html ?? logs) !== undefined;
  const sizes = sizesOf(given, wantsSizing);
  const startedMs = performance.now();
  const runWith = (dispatch?: Dispatch): ReturnType<typeof runExperiment> =>
    runExperiment({
      ...{ arms, policies, seeds, sizes, wantsSizing, dispatch },
      hasForesight: given.foresight,
      instantGoal: given.instant,
      onProgress(done) {
        if (performance.now() - startedMs > QUIET_MS) progress.update('Simulating', done);
      },
    });
  const runCount = arms.length * policies.length * sizes.length * seeds.length;
  const cores = Math.min(MAX_THREADS, availableParallelism());
  // One run more than there are cores would otherwise go alone at the end.
  const threads = given.threads ?? (cores > 1 && runCount === cores + 1 ? runCount : cores);
  const found = await (threads === 1 || runCount === 1
    ? runWith()
    : withThreads(plan, threads, runWith));
  progress.clear();
  const caveats = logs?.caveats ?? [];
  if (model.delivery === 'link' && found.runs.some((row) => row.meanStallMs > OVERLOAD_STALL_MS)) {
    caveats.push('The link cannot carry this workload, so viewers queue. See --origin-rate.');
    progress.say(caveats.at(-1)!);
  }
  const method = describeModel(model);
  const command = found.sizing && output.serveCommand(found.sizing.chosen, given);
  const results = { workload: about, method, seeds, ...found, command, caveats };
  await output.report({ version: 1, ...results, viewings: logs?.viewings, log: logs?.log }, given);
}

function listing(title: string, items: readonly { name: string; summary: string }[]): string {
  return `\n${title}\n${items.map(({ name, summary }) => `  ${name.padEnd(13)}${summary}`).join('\n')}`;
}

export function register(program: Command): void {
  const command = program
    .command('simulate')
    .description(
      'Compare policies and cache sizes on an access log, a trace, a Zipf workload or a preset',
    );
  addFlags(command, 'Experiment:', EXPERIMENT_FLAGS);
  command.option('--foresight', 'Add rows in which a policy knows every seek beforehand');
  command.addOption(
    new Option('--videos <file|dir|url...>', 'Use the frame sizes of real files')
      .helpGroup('Workload:')
      .conflicts(Object.keys(LIBRARY_FLAGS)),
  );
  addWorkloadFlags(command, DEFAULT_ZIPF, LIBRARY_FLAGS);
  const others = command.options.filter(
    ({ helpGroupHeading }) => helpGroupHeading === 'Zipf workload:',
  );
  command
    .optionsGroup('Access log:')
    .addOption(
      new Option(
        '--access-log <file...>',
        `Logs of nginx, Apache, CloudFront, S3 or seekcache, gzipped or not, or folders of them. The first ${DEFAULT_LOG_VIEWINGS} viewings are run, or --requests`,
      ).conflicts(['trace', 'videos', 'preset', ...others.map((option) => option.attributeName())]),
    )
    .option('--origin <url|dir>', "Where the log's videos are");
  addFlags(command, 'Link, player and cache:', { ...SITE_FLAGS, ...ENCODING_FLAGS });
  command.options
    .find(({ long }) => long === '--renditions')!
    .conflicts(['preset', 'videos', 'accessLog', 'bitRate', 'foresight']);
  output.addOutputFlags(command);
  command.addHelpText(
    'after',
    `${listing('Policies:', POLICIES)}\n${listing('Presets:', PRESETS)}`,
  );
  command.action(run);
}
