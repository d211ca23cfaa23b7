// `npm run bench`. docs/benchmarks.md gives the method of each part.
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, Command } from 'commander';
import { packagePath } from '../src/common/package-path.js';
import { measureHitPath } from './load/hit-path.js';
import { measureSeekLatency } from './load/latency.js';
import { measureLibrary } from './load/library.js';
import { measureViewers } from './load/viewers.js';
import { comparePolicies } from './policies.js';
import { nameOf, setupsFor } from './seeks/plan.js';
import { detailRows, summaryRows, waitChart, type Measured } from './seeks/report.js';
import { measureSeeks } from './seeks/run.js';
import { markdownTable } from './table.js';

const RESULTS = packagePath('bench/results');
const USUAL_TRACES = packagePath('../shared/data/traces');

interface Options {
  readonly trace?: readonly string[];
  readonly seeks: number;
  readonly only: string;
}

function tracesOf({ trace }: Options): readonly string[] {
  if (trace) return trace;
  return (existsSync(USUAL_TRACES) ? readdirSync(USUAL_TRACES).sort() : [])
    .filter((name) => /(?<!\.videos)\.csv$/.test(name))
    .map((name) => join(USUAL_TRACES, name));
}

async function seeks(options: Options): Promise<string> {
  const traces = tracesOf(options);
  if (traces.length === 0) console.error('Without --trace, only the Zipf workload is timed.');
  const setups = setupsFor(traces);
  const all: Measured[] = [];
  for (const setup of setups.filter((each) => nameOf(each).includes(options.only))) {
    console.error(`Timing ${nameOf(setup)}`);
    all.push({
      setup,
      rows: await measureSeeks(setup, setup.isUsual ? options.seeks : options.seeks / 2),
    });
    writeFileSync(join(RESULTS, 'seeks.json'), JSON.stringify(all));
  }
  writeFileSync(join(RESULTS, 'seeks.svg'), waitChart(all.filter(({ setup }) => setup.isUsual)));
  return [summaryRows(all), detailRows(all)].map(markdownTable).join('\n');
}

const PARTS: Record<string, (options: Options) => Promise<string>> = {
  seeks,
  policies: async (options) =>
    markdownTable((await Promise.all([...tracesOf(options), 'zipf'].map(comparePolicies))).flat()),
  'hit-path': async () => markdownTable(await measureHitPath()),
  viewers: async () => markdownTable(await measureViewers()),
  library: async () => markdownTable(await measureLibrary()),
  latency: async () => markdownTable(await measureSeekLatency()),
};

await new Command('npm run bench --')
  .description('Measures seekcache beside nginx. Needs nginx, wrk, ffmpeg and Chromium.')
  .addArgument(
    new Argument('[parts...]', 'what to measure, by default all').choices(Object.keys(PARTS)),
  )
  .option('--trace <csv...>', 'traces to use beside the Zipf workload')
  .option(
    '--seeks <number>',
    'seeks timed in each main scenario, and twice those of the others',
    Number,
    72,
  )
  .option('--only <text>', 'times only the scenarios with this in their name', '')
  .action(async (parts: string[], options: Options) => {
    mkdirSync(RESULTS, { recursive: true });
    for (const part of parts.length > 0 ? parts : Object.keys(PARTS)) {
      const report = await PARTS[part]!(options);
      writeFileSync(join(RESULTS, `${part}.md`), report);
      console.log(`## ${part}\n\n${report}`);
    }
  })
  .parseAsync();
