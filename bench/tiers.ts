// Three edges and a parent beside three lone caches of the same total size, as real processes, on
// the LRLFU thesis's workload scaled down. Usage: node dist/bench/tiers.js [videos] [requests] [only]
import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import Table from 'cli-table3';
import { packagePath } from '../src/common/package-path.js';
import { THESIS } from '../src/replay/presets/thesis.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfWorkload } from '../src/replay/workload/zipf.js';
import { measure, startLibrary, type Arrangement, type Figures } from './tiers-run.js';

const [videoCount = 100, requests = 1200] = process.argv.slice(2, 4).map(Number);
const SEED = 1;

// Not lrlfu: it spares videos that are playing, and at this pace nearly all would seem to be.
const ARRANGEMENTS: Record<string, Arrangement> = {
  'Processes, lone, lru': { edge: { policy: 'lru' } },
  'Processes, tree, lru': { edge: { policy: 'lru' }, parent: { policy: 'lru' } },
  'Processes, tree, --tier': { edge: { tier: 'edge' }, parent: { tier: 'parent' } },
};

/** The simulator's run of a preset whose name, variant included, matches. */
async function simulated(flags: string, name = /./): Promise<Figures> {
  const args = `simulate --json --seed ${SEED} ${flags}`.split(' ');
  const main = packagePath('dist/src/cli/main.js');
  const { stdout } = await promisify(execFile)(process.execPath, [main, ...args]);
  const { runs } = JSON.parse(stdout) as { runs: Figures[] };
  const { byteHitRatio, delayedStartRatio } = runs.find((run) => name.test(JSON.stringify(run)))!;
  return { byteHitRatio, delayedStartRatio };
}

const zipf = { ...DEFAULT_ZIPF, ...THESIS.zipf, videoCount, requests, communities: 3 };
const { videos, seeks } = zipfWorkload(zipfLibrary(zipf, THESIS.encoding, SEED), zipf, SEED);
const library = await startLibrary(videos);
const results: Record<string, Figures> = {};
for (const [name, arrangement] of Object.entries(ARRANGEMENTS)) {
  if (!name.includes(process.argv[4] ?? '')) continue;
  results[name] = await measure(arrangement, library, seeks);
  console.error(name, JSON.stringify(results[name]));
}
await library.close();

// The gap keeps the share of the library that is playing as it is in the thesis.
const gapSeconds = (THESIS.zipf!.gapSeconds! * THESIS.zipf!.videoCount!) / videoCount;
const small = (count: number): string =>
  `--video-count ${videoCount} --requests ${Math.round(count)} --gap ${gapSeconds} --warm-up 50%`;
const lone = '--preset lrlfu --cache 10% --policy';
const tree = '--preset lrlfu-tree --policy lrlfu';
const SIMULATIONS: Record<string, [flags: string, name?: RegExp]> = {
  'Simulator, lone, lru': [`${lone} lru ${small(requests / 3)}`],
  'Simulator, lone, lrlfu': [`${lone} lrlfu ${small(requests / 3)}`],
  'Simulator, tree, lrlfu': [`${tree} ${small(requests)}`, /H=0, siblings/],
  'Simulator at full size, lone, lrlfu': [`${lone} lrlfu`],
  'Simulator at full size, tree, lrlfu': [tree, /H=0, siblings/],
};
for (const [name, run] of Object.entries(SIMULATIONS)) results[name] = await simulated(...run);
results['Thesis, lone, lrlfu'] = { byteHitRatio: 0.51 };
results['Thesis, tree, lrlfu'] = { byteHitRatio: 0.69 };

const table = new Table({ head: ['', 'Byte hit ratio', 'Delayed starts', 'Overlap'] });
for (const [name, { byteHitRatio, delayedStartRatio, overlap }] of Object.entries(results)) {
  table.push([name, ...[byteHitRatio, delayedStartRatio, overlap].map((x) => x?.toFixed(3) ?? '')]);
}
console.log(table.toString());
mkdirSync(packagePath('bench/results'), { recursive: true });
writeFileSync(
  packagePath('bench/results/tiers.json'),
  JSON.stringify({ videoCount, requests, results }, null, 2),
);
