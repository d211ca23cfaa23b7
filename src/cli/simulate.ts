import { Option, type Command } from 'commander';
import { existsSync } from 'node:fs';
import { z } from 'zod';
import { DEFAULT_POLICY, parsePolicy, POLICIES } from '../policies/registry.js';
import { runExperiment, takesForesight, type Arm, type CacheSize } from '../replay/experiment.js';
import type { Preset } from '../replay/presets/preset.js';
import { findPreset, PRESETS } from '../replay/presets/registry.js';
import { describeModel, SERVER_MODEL } from '../replay/sim/model.js';
import { videoFinder } from '../replay/workload/names.js';
import { shorten } from '../replay/workload/shorten.js';
import { TYPICAL_ENCODING, type Encoding } from '../replay/workload/synthetic-library.js';
import {
  describedVideos,
  readTrace,
  traceWorkload,
  videosPathOf,
} from '../replay/workload/trace.js';
import type { Workload } from '../replay/workload/workload.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfWorkload } from '../replay/workload/zipf.js';
import type { ZipfOptions } from '../replay/workload/zipf.js';
import { numberBetween, text } from '../server/setting-values.js';
import { byteSize } from '../common/units.js';
import { Progress } from './progress.js';
import {
  addFlags,
  addWorkloadFlags,
  defined,
  flag,
  LIBRARY_FLAGS,
  listFlag,
  share,
  zipfOf,
  type Given,
  type GivenWorkload,
} from './simulate-flags.js';
import * as output from './simulate-output.js';
import { ENCODING_FLAGS, modelOf, SITE_FLAGS } from './simulate-site.js';
import { indexVideos } from './simulate-videos.js';

/** What is run when no preset is named. */
const PLAIN: Omit<Preset, 'summary'> = {
  name: 'Zipf',
  policies: [DEFAULT_POLICY, 'lru'],
  cacheShares: [0.05, 0.1, 0.2],
  model: SERVER_MODEL,
  encoding: TYPICAL_ENCODING,
  zipf: {},
};

/** Quick runs print nothing but their result. */
const QUIET_MS = 1000;
const OVERLOAD_STALL_MS = 5000;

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
};

type Options = GivenWorkload &
  output.GivenOutput &
  Given<typeof EXPERIMENT_FLAGS & typeof SITE_FLAGS & typeof ENCODING_FLAGS> & {
    videos?: string[];
    foresight?: boolean;
  };

type Source = (zipf: ZipfOptions, seed: number) => Workload;

async function sourceOf(preset: typeof PLAIN, given: Options, progress: Progress): Promise<Source> {
  const encoding: Encoding = {
    ...preset.encoding,
    ...defined({ bitsPerSecond: given.bitRate && 8 * given.bitRate, gopSeconds: given.gop }),
  };
  const trace = given.trace === undefined ? undefined : readTrace(given.trace);
  const real = given.videos && (await indexVideos(given.videos, trace?.names, progress));
  if (!trace) {
    return (zipf, seed) =>
      (real ? undefined : preset.workload?.(zipf, encoding, seed)) ??
      zipfWorkload(real ?? zipfLibrary(zipf, encoding, seed), zipf, seed);
  }
  const listPath = videosPathOf(trace.path);
  const isListed = !real || existsSync(listPath);
  const listed = isListed ? describedVideos(trace, encoding, (line) => progress.say(line)) : [];
  const realOf = videoFinder(real ?? []);
  if (real && isListed && !trace.names.some(realOf)) {
    progress.say('The trace names none of --videos, so they only make the library larger.');
  }
  const videos = [...listed.filter(({ name }) => !realOf(name)), ...(real ?? [])];
  const places = [real && '--videos', isListed && listPath].filter(Boolean).join(' or ');
  const workload = traceWorkload(trace, videos, places);
  return () => workload;
}

function armsOf(preset: typeof PLAIN, source: Source, given: Options): Arm[] {
  const { requests, maxWatch: maxWatchSeconds, maxIdle: maxIdleSeconds } = given;
  // Only the latest workload is kept: a large one takes more memory than time.
  let latest: { key: string; workload: Workload } | undefined;
  return (preset.variants ?? [undefined]).map((variant) => {
    const zipf = { ...DEFAULT_ZIPF, ...preset.zipf, ...variant?.zipf, ...zipfOf(given) };
    return {
      name: variant?.name,
      model: modelOf({ ...preset.model, ...variant?.model }, given),
      simulate: variant?.simulate,
      workload(seed) {
        const key = JSON.stringify([zipf, seed]);
        if (latest?.key === key) return latest.workload;
        const workload = shorten(source(zipf, seed), { requests, maxWatchSeconds, maxIdleSeconds });
        latest = { key, workload };
        return workload;
      },
    };
  });
}

async function run(given: Options): Promise<void> {
  const preset = given.preset === undefined ? PLAIN : findPreset(given.preset);
  const policies = given.policy ?? preset.policies;
  policies.forEach(parsePolicy);
  output.checkOutputs(given);
  const progress = new Progress();
  const arms = armsOf(preset, await sourceOf(preset, given, progress), given);
  const [{ model, workload }] = arms as [Arm];
  const seeds = Array.from({ length: given.seeds ?? 1 }, (_, i) => (given.seed ?? 1) + i);
  if (given.saveTrace) output.saveTrace(given.saveTrace, workload(seeds[0]!));
  for (const policy of given.foresight ? policies : []) {
    if (takesForesight(policy, model)) continue;
    progress.say(`${policy} has no row with foresight: it does not rank seeks by popularity.`);
  }

  const about = output.describe(workload(seeds[0]!), given.trace ?? preset.name);
  const startedMs = performance.now();
  const presetSizes = preset.cacheShares.map((part) => ({ share: part }));
  const found = runExperiment({
    arms,
    policies,
    seeds,
    sizes: given.cache ?? (given.instant === undefined ? presetSizes : presetSizes.slice(-1)),
    hasForesight: given.foresight,
    instantGoal: given.instant,
    onProgress(label, done) {
      if (performance.now() - startedMs > QUIET_MS) progress.update(`Simulating ${label}`, done);
    },
  });
  progress.clear();
  if (model.delivery === 'link' && found.runs.some((row) => row.meanStallMs > OVERLOAD_STALL_MS)) {
    progress.say('The link cannot carry this workload, so viewers queue. See --origin-rate.');
  }
  const method = describeModel(model);
  await output.report({ version: 1, workload: about, method, seeds, ...found }, given);
}

function listing(title: string, items: readonly { name: string; summary: string }[]): string {
  return `\n${title}\n${items.map(({ name, summary }) => `  ${name.padEnd(13)}${summary}`).join('\n')}`;
}

export function register(program: Command): void {
  const command = program
    .command('simulate')
    .description('Compare policies and cache sizes on a trace, a Zipf workload or a preset');
  addFlags(command, 'Experiment:', EXPERIMENT_FLAGS);
  command.option('--foresight', 'Add rows in which a policy knows every seek beforehand');
  command.addOption(
    new Option('--videos <file|dir|url...>', 'Use the frame sizes of real files')
      .helpGroup('Workload:')
      .conflicts(Object.keys(LIBRARY_FLAGS)),
  );
  addWorkloadFlags(command, DEFAULT_ZIPF, LIBRARY_FLAGS);
  addFlags(command, 'Link, player and cache:', { ...SITE_FLAGS, ...ENCODING_FLAGS });
  output.addOutputFlags(command);
  command.addHelpText(
    'after',
    `${listing('Policies:', POLICIES)}\n${listing('Presets:', PRESETS)}`,
  );
  command.action(run);
}
