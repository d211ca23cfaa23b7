// `npm run bench:ladders`: seeks in an origin's own HLS. docs/benchmarks.md gives the method.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, Option } from 'commander';
import { mean, quantile } from 'simple-statistics';
import { DEFAULT_RATES } from '../src/tables/model-file.js';
import { launchChromium } from './chromium.js';
import { Film, type Packaging } from './ladders/film.js';
import { CONTESTANTS, openLane, timeLane } from './ladders/lane.js';
import type { ContestantName, Scenario, Seek } from './ladders/lane.js';
import { startOrigin, startSite } from './ladders/servers.js';
import { LIBRARIES, type Timing } from './ladders/timing.js';
import { scratchFolder } from './processes.js';
import { sideBySide, USUAL_LANES } from './side-by-side.js';
import { markdownTable, type Row } from './table.js';
import { workloadName, workloadOf } from './workloads.js';

interface Options {
  readonly workload: string;
  readonly contestant: ContestantName[];
  readonly cache: string;
  readonly segment: string;
  readonly container: Packaging['container'];
  readonly library: Scenario['library'];
  readonly warm: Scenario['warmth'];
  readonly pointing: string;
  readonly viewerRoundTrip: string;
  readonly seeks: string;
  readonly limit: string;
  readonly lanes: string;
  readonly keep?: string;
  readonly out?: string;
}

const RUN_LENGTH = 6;
/** The lanes start apart, so that their seeks seldom need the processor at the same moment. */
const STAGGER_MS = 1300;

/** The first half warms the caches. Runs of seeks from all over the second are timed. */
function split(seeks: readonly Seek[], count: number): Pick<Scenario, 'warmUp' | 'timed'> {
  const half = seeks.length >> 1;
  const later = seeks.slice(half).filter(({ positionSeconds }) => positionSeconds > 0);
  const runs = Math.ceil(count / RUN_LENGTH);
  const timed = Array.from({ length: runs }, (_, run) => {
    const rest = later.slice(Math.floor(((run + 0.5) * later.length) / runs));
    return rest.filter(({ title }) => title === rest[0]!.title).slice(0, RUN_LENGTH);
  });
  return { warmUp: seeks.slice(0, half), timed };
}

function rowOf(name: string, timings: readonly Timing[], originBytes: number): Row {
  const meanOf = (key: keyof Timing): number => mean(timings.map((timing) => timing[key]!));
  const share = (isSo: (timing: Timing) => boolean): string =>
    `${Math.round((100 * timings.filter(isSo).length) / timings.length)}%`;
  const { msPerEarlySecond, msPerLowSecond } = DEFAULT_RATES;
  const pricedMs =
    msPerEarlySecond * meanOf('earlySeconds') + msPerLowSecond * meanOf('lowSeconds');
  return {
    Cache: name,
    Seeks: timings.length,
    'Wait (ms)': meanOf('waitMs'),
    'p90 (ms)': quantile(
      timings.map(({ waitMs }) => waitMs),
      0.9,
    ),
    'Under 200 ms': share(({ waitMs }) => waitMs < 200),
    'Stalls (ms)': meanOf('stallMs'),
    'Early (s)': meanOf('earlySeconds').toFixed(2),
    'Low (s)': meanOf('lowSeconds').toFixed(2),
    'Back in 8 s': share(({ backMs }) => backMs !== null && backMs <= 8000),
    'Own lines': meanOf('ownHeight'),
    'Cost (ms)': meanOf('waitMs') + meanOf('stallMs') + pricedMs,
    'Origin (MB)': originBytes / 1e6,
  };
}

async function run(options: Options): Promise<void> {
  if (options.library === 'dash.js' && options.container !== 'dash')
    throw new Error('dash.js needs --container dash.');
  const segmentSeconds = Number(options.segment) as Packaging['segmentSeconds'];
  const film = await Film.make({ container: options.container, segmentSeconds });
  const { videos, seeks } = workloadOf(options.workload);
  const durations = videos.map(({ index }) => index.durationSeconds);
  const libraryBytes = durations.reduce((sum, seconds) => sum + film.totalBytes(seconds), 0);
  const [origin, site] = await Promise.all([startOrigin(film, durations), startSite(film)]);
  const rows = seeks.map(({ session, video, positionSeconds, watchSeconds }) => {
    return { session, title: videos.indexOf(video), positionSeconds, watchSeconds };
  });
  const scenario: Scenario = {
    ...{ film, durations, library: options.library, siteUrl: site.url },
    warmth: options.warm,
    pointingMs: Number(options.pointing),
    viewerRoundTripMs: Number(options.viewerRoundTrip),
    ...split(rows, Number(options.seeks)),
    cacheBytes: Math.round((Number(options.cache) / 100) * libraryBytes),
    originPort: Number(new URL(origin.url).port),
  };
  const setup = [workloadName(options.workload), options.cache, segmentSeconds, options.container];
  if (options.warm !== 'workload') setup.push(options.warm, options.seeks);
  const folder = options.keep ?? scratchFolder();
  const folderOf = (name: string): string =>
    join(folder, [...setup, name].join('-').replace(/\W+/g, '-'));
  for (const name of options.contestant)
    await (await openLane(name, scenario, folderOf(name))).close();
  const browser = await launchChromium();
  const originBytes = new Map<ContestantName, number>();
  const time = async (name: ContestantName, _number: number, place: number): Promise<Timing[]> => {
    const own: Timing[] = [];
    const copy = scratchFolder();
    cpSync(folderOf(name), copy, { recursive: true });
    const lane = await openLane(name, scenario, copy);
    await sleep(place * STAGGER_MS);
    const signal = AbortSignal.timeout(1000 * Number(options.limit));
    await timeLane(lane, scenario, browser, (timing) => own.push(timing), signal)
      .catch((error: unknown) => console.error(`${name}: ${String(error)}`))
      .finally(() => lane.close());
    originBytes.set(name, lane.link.carriedBytes);
    return own;
  };
  const timings = await sideBySide(options.contestant, Number(options.lanes), time).finally(() =>
    Promise.all([browser.close(), origin.close(0), site.close(0)]),
  );
  // All are judged on the seeks that all have made.
  const count = Math.min(...timings.map(({ length }) => length));
  const table = options.contestant.map(
    (name, i) => count && rowOf(name, timings[i]!.slice(0, count), originBytes.get(name)!),
  );
  console.log(
    `${setup.join(', ')}, ${options.library}\n\n${markdownTable(table.filter((row) => row !== 0) as Row[])}`,
  );
  if (options.out) writeFileSync(options.out, JSON.stringify({ options, timings }));
}

const names = Object.keys(CONTESTANTS);
await new Command('npm run bench:ladders --')
  .option('--workload <csv|zipf>', 'a trace, or a made-up workload', 'zipf')
  .addOption(new Option('--contestant <name...>').choices(names).default(names))
  .option('--cache <percent>', 'of the bytes of all renditions', '10')
  .addOption(new Option('--segment <seconds>').choices(['2', '4', '6']).default('4'))
  .addOption(new Option('--container <kind>').choices(['ts', 'm4s', 'dash']).default('ts'))
  .addOption(new Option('--library <name>').choices(LIBRARIES).default('hls.js'))
  .addOption(
    new Option('--warm <with>', 'what the caches hold')
      .choices(['workload', 'targets', 'none'])
      .default('workload'),
  )
  .option('--pointing <ms>', 'the pointer is on the seek bar for this long before a seek', '0')
  .option('--viewer-round-trip <ms>', 'between the viewer and the cache', '0')
  .option('--seeks <n>', 'how many are timed', '36')
  .option('--lanes <n>', 'the most contestants that play at once', String(USUAL_LANES))
  .option('--limit <seconds>', 'no seek is begun after this long', '3600')
  .option('--keep <dir>', 'keeps the warmed caches here, and uses those that it finds')
  .option('--out <json>', 'writes the figures of each seek')
  .action(run)
  .parseAsync();
