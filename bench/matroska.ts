// The same films as MP4 and as MKV, side by side: node dist/bench/matroska.js [--seeks 48]
// Needs nginx, ffmpeg, mkvmerge, mpv and Chromium.
import { execFile } from 'node:child_process';
import { existsSync, linkSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Command } from 'commander';
import { TYPICAL_LINK } from '../src/cache/link.js';
import { SlowLink } from '../src/demo/slow-link.js';
import { withFileSource } from '../src/ingest/file-source.js';
import { indexFile } from '../src/ingest/index-file.js';
import { withAllFrames } from '../src/ingest/matroska/format.js';
import type { LibraryVideo, Seek } from '../src/replay/workload/workload.js';
import { makeFilm } from './film.js';
import { removeNginx, startNginxOrigin } from './nginx.js';
import type { DriverName } from './players/registry.js';
import { scratchFolder, startSeekcache, statsOf } from './processes.js';
import { seekRows } from './seeks/report.js';
import { runHeat } from './seeks/run.js';
import { CONTESTANTS, scenarioOf, type Scenario } from './seeks/scenario.js';
import { warmed } from './seeks/warm-up.js';
import { markdownTable, type Row } from './table.js';

const GOP_SECONDS = 2;
const CONTESTANT_OF = { chromium: 'seekcache', mpv: 'seekcache, no script' } as const;

async function makeMkv(seconds: number): Promise<string> {
  const film = await makeFilm(Math.round(seconds), GOP_SECONDS);
  const path = film.replace(/mp4$/, 'mkv');
  if (existsSync(path)) return path;
  await promisify(execFile)('mkvmerge', ['-q', '-o', `${path}.draft`, film]);
  renameSync(`${path}.draft`, path);
  return path;
}

async function asMatroska(scenario: Scenario): Promise<Scenario> {
  const folder = scratchFolder();
  const twins = new Map<LibraryVideo, LibraryVideo>();
  for (const video of scenario.videos) {
    const [name, path] = [`${twins.size}.mkv`, await makeMkv(video.index.durationSeconds)];
    linkSync(path, join(folder, name));
    const index = await withFileSource(path, async (own) => withAllFrames(own, await indexFile(own)));
    twins.set(video, { name, index });
  }
  const twin = (seek: Seek): Seek => ({ ...seek, video: twins.get(seek.video)! });
  return {
    ...scenario,
    name: `MKV, ${scenario.name}`,
    folder,
    videos: [...twins.values()],
    warmUp: scenario.warmUp.map(twin),
    timed: scenario.timed.map((run) => run.map(twin)),
  };
}

async function compareSeeks(workload: string, seeks: number, players: DriverName[]): Promise<Row[]> {
  const { roundTripMs } = TYPICAL_LINK;
  const mp4 = await scenarioOf({ workload, cacheShare: 0.1, roundTripMs, gopSeconds: GOP_SECONDS, seeks });
  const both = [mp4, await asMatroska(mp4)];
  const warmFolder = scratchFolder();
  const rows: Row[] = [];
  for (const player of players as (keyof typeof CONTESTANT_OF)[]) {
    const contestant = CONTESTANT_OF[player];
    for (const scenario of both) await warmed(warmFolder, scenario, CONTESTANTS[contestant], player);
    const heats = both.map((scenario) => runHeat(scenario, player, [contestant], warmFolder));
    const [plain, own] = (await Promise.all(heats)).flatMap(seekRows) as [Row, Row];
    for (const row of [plain, own]) {
      const cells = Object.entries(row).filter(([head]) => !head.endsWith('lower'));
      const ratio = (Number(row.Cost) / Number(plain.Cost)).toFixed(2);
      rows.push({ ...Object.fromEntries(cells), 'Cost against MP4': ratio });
    }
  }
  return rows;
}

/** With round trips this long, the time to the first answer counts them. */
async function measureOpening(): Promise<Row> {
  const link = { roundTripMs: 3000, bytesPerSecond: 1e8 };
  const folder = scratchFolder();
  linkSync(await makeMkv(7200), join(folder, 'film.mkv'));
  const far = await startNginxOrigin(folder);
  const slow = new SlowLink(Number(new URL(far.url).port), link);
  const cache = await startSeekcache({ origin: await slow.listen(), data: scratchFolder(), 'warm-rate': 0 });
  const startedMs = performance.now();
  const answer = await fetch(`${cache.url}/api/timeline?video=film.mkv&wait=index`);
  const { timeline } = (await answer.json()) as { timeline: { durationSeconds: number } };
  const row = {
    'Length (s)': timeline.durationSeconds,
    'Time, in round trips': ((performance.now() - startedMs) / link.roundTripMs).toFixed(1),
    Requests: (await statsOf(cache)).originRequests!,
    'Over the link (kB)': slow.carriedBytes / 1000,
  };
  await cache.stop();
  await Promise.all([slow.close(), removeNginx(far)]);
  return row;
}

const options = new Command()
  .option('--workload <name>', 'a trace, zipf or lectures-SEED', 'lectures-101')
  .option('--player <name...>', 'chromium or mpv', Object.keys(CONTESTANT_OF))
  .option('--seeks <number>', 'seeks timed in each player. 0 times only the opening', Number, 48)
  .parse()
  .opts<{ workload: string; player: DriverName[]; seeks: number }>();
console.log(markdownTable([await measureOpening()]));
if (options.seeks > 0) {
  console.log(markdownTable(await compareSeeks(options.workload, options.seeks, options.player)));
}
