// The `seeks` and `accuracy` parts of `npm run bench`.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Option } from 'commander';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import type { DriverName } from '../players/registry.js';
import { scratchFolder } from '../processes.js';
import { USUAL_LANES } from '../side-by-side.js';
import { markdownTable, type Row } from '../table.js';
import { isHeldOut } from '../workloads.js';
import { seekRows, trafficRows } from './report.js';
import { runHeat, simulatedWaitMs, type Heat } from './run.js';
import { CONTESTANTS, scenarioOf, type ContestantName, type Scenario } from './scenario.js';

export interface SeekOptions {
  readonly workload?: readonly string[];
  readonly player?: readonly DriverName[];
  readonly contestant?: readonly ContestantName[];
  readonly seeks: number;
  readonly cache: number;
  readonly roundTrip: number;
  readonly gop: number;
  readonly lanes: number;
  readonly container: 'mp4' | 'mkv';
  readonly videos?: number;
  readonly sessions?: number;
  readonly viewed?: readonly string[];
  readonly quick?: boolean;
  readonly keep?: string;
}

const PLAYERS: DriverName[] = ['chromium', 'firefox', 'mpv'];
const USUAL: ContestantName[] = [
  'no cache',
  'nginx',
  'nginx, snapped',
  'seekcache',
  'seekcache, no script',
  'local file',
];

const numberOption = (flags: string, help: string, fallback: number): Option =>
  new Option(flags, help).argParser(Number).default(fallback);

export const SEEK_OPTIONS = [
  new Option(
    '--workload <name...>',
    'traces, zipf, lectures-first or lectures-second. By default those held out',
  ),
  new Option('--player <name...>', 'by default all three').choices(PLAYERS),
  new Option('--contestant <name...>', 'by default all but hls.js and stream').choices(
    Object.keys(CONTESTANTS),
  ),
  numberOption('--seeks <number>', 'seeks timed in each scenario', 48),
  numberOption('--cache <percent>', "the cache's share of the library", 10),
  numberOption('--round-trip <ms>', "the link's round trip", TYPICAL_LINK.roundTripMs),
  numberOption('--gop <seconds>', 'the time between keyframes', 2),
  new Option('--container <name>', 'that of the films').choices(['mp4', 'mkv']).default('mp4'),
  new Option('--videos <number>', 'only those with most seeks').argParser(Number),
  new Option(
    '--sessions <seconds>',
    'plays each seek as long as its viewer did, up to this',
  ).argParser(Number),
  new Option(
    '--viewed <minutes...>',
    'no `warm`, and caches that have seen only this much viewing',
  ),
  numberOption('--lanes <number>', 'the most contestants that play at once', USUAL_LANES),
  new Option('--quick', 'for tuning: Chromium alone, on lectures that are not held out'),
  new Option('--keep <folder>', 'keeps the warmed caches there, and uses them again'),
];

async function* scenariosOf(
  options: SeekOptions,
  traces: readonly string[],
): AsyncGenerator<[Scenario, DriverName]> {
  const { quick, seeks, cache, roundTrip: roundTripMs, gop: gopSeconds } = options;
  const usual = quick ? ['lectures-first'] : traces.filter(isHeldOut);
  for (const workload of options.workload ?? usual) {
    const setup = { workload, cacheShare: cache / 100, roundTripMs, gopSeconds, seeks };
    const { container, videos, sessions: sessionSeconds } = options;
    for (const viewedMinutes of options.viewed?.map(Number) ?? [undefined]) {
      const scenario = await scenarioOf({
        ...setup,
        container,
        videos,
        sessionSeconds,
        viewedMinutes,
      });
      for (const player of options.player ?? PLAYERS.slice(0, quick ? 1 : undefined)) {
        console.error(`${scenario.name}, ${player}`);
        yield [scenario, player];
      }
    }
  }
}

export async function measureSeeks(
  options: SeekOptions,
  traces: readonly string[],
  resultsFolder: string,
): Promise<string> {
  const warmFolder = options.keep ?? scratchFolder();
  const heats: Heat[] = [];
  for await (const [scenario, player] of scenariosOf(options, traces)) {
    const contestants = (options.contestant ?? USUAL).filter(
      (name) => player !== 'mpv' || ['plain', 'snapped'].includes(CONTESTANTS[name].seeks),
    );
    heats.push(await runHeat(scenario, player, contestants, warmFolder, options.lanes));
    writeFileSync(join(resultsFolder, 'seeks.json'), JSON.stringify(heats));
  }
  return [heats.flatMap(seekRows), heats.flatMap(trafficRows)].map(markdownTable).join('\n');
}

/** What the simulator makes of the seeks that `measureSeeks` times. */
export async function simulateSeeks(
  options: SeekOptions,
  traces: readonly string[],
): Promise<Row[]> {
  const rows: Row[] = [];
  for await (const [scenario, player] of scenariosOf(options, traces)) {
    rows.push({
      Scenario: `${scenario.name}, ${player}`,
      'Wait with the script': player === 'mpv' ? '' : simulatedWaitMs(scenario, player, true),
      'Wait without': simulatedWaitMs(scenario, player, false),
    });
  }
  return rows;
}
