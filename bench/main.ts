// `npm run bench`. docs/benchmarks.md gives the method of each part.
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { Argument, Command } from 'commander';
import { packagePath } from '../src/common/package-path.js';
import { ablate } from './ablation.js';
import { measureLearning } from './learning/learning.js';
import { measureLargeCache } from './load/large-cache.js';
import { measureHitPath } from './load/hit-path.js';
import { measureSeekLatency } from './load/latency.js';
import { measureLibrary } from './load/library.js';
import { measureProfile } from './players/probe.js';
import { DRIVERS, type DriverName } from './players/registry.js';
import { comparePolicies } from './policies.js';
import { measureSeeks, SEEK_OPTIONS, simulateSeeks, type SeekOptions } from './seeks/main.js';
import { markdownTable, type Row } from './table.js';
import { TRACES, workloadName, workloadOf } from './workloads.js';

const RESULTS = packagePath('bench/results');

interface Options extends SeekOptions {
  readonly trace?: readonly string[];
  readonly only: string;
}

function tracesOf({ trace }: Options): readonly string[] {
  if (trace) return trace;
  if (!existsSync(TRACES)) return [];
  const concerts = readdirSync(TRACES).filter((name) => /^lancaster-\w+\.csv$/.test(name));
  return [
    ...concerts.sort().map((name) => join(TRACES, name)),
    'lectures-first',
    'lectures-second',
  ];
}

const PARTS: Record<string, (options: Options) => Promise<string>> = {
  seeks: (options) => measureSeeks(options, tracesOf(options), RESULTS),
  accuracy: async (options) => markdownTable(await simulateSeeks(options, tracesOf(options))),
  async players({ only }) {
    const rows: Row[] = [];
    for (const name of Object.keys(DRIVERS).filter((one) => one.includes(only)))
      rows.push(await measureProfile(name as DriverName));
    return markdownTable(rows);
  },
  ablation: async (options) => markdownTable(ablate(tracesOf(options), options.only)),
  policies: (options) =>
    Promise.resolve(markdownTable(comparePolicies(tracesOf(options), options.only))),
  learning: async (options) => {
    const paths = [...tracesOf(options), 'zipf', 'zipf-200'];
    const workloads = new Map(paths.map((path) => [workloadName(path), workloadOf(path)]));
    return markdownTable(measureLearning(workloads, options.only));
  },
  'hit-path': async () => markdownTable(await measureHitPath()),
  'large-cache': async ({ only }) => markdownTable(await measureLargeCache(only)),
  library: async () => markdownTable(await measureLibrary()),
  latency: async () => markdownTable(await measureSeekLatency()),
};

const command = new Command('npm run bench --')
  .description('Measures seekcache beside nginx. Needs nginx, wrk, ffmpeg and Chromium.')
  .addArgument(
    new Argument('[parts...]', 'what to measure, by default all').choices(Object.keys(PARTS)),
  )
  .option('--trace <csv...>', 'traces to use beside the Zipf workload')
  .option('--only <text>', 'measures only the rows with this in their name', '')
  .action(async (parts: string[], options: Options) => {
    mkdirSync(RESULTS, { recursive: true });
    console.log(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}\n`);
    for (const part of parts.length > 0 ? parts : Object.keys(PARTS)) {
      const report = await PARTS[part]!(options);
      writeFileSync(join(RESULTS, `${part}.md`), report);
      console.log(`## ${part}\n\n${report}`);
    }
  });
for (const option of SEEK_OPTIONS) command.addOption(option);
await command.parseAsync();
