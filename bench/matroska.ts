// The same films as MP4 and as MKV, side by side: node dist/bench/matroska.js [--seeks 48]
// Needs nginx, ffmpeg, mkvmerge, mpv and Chromium.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, linkSync, renameSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Command } from 'commander';
import express from 'express';
import { TYPICAL_LINK } from '../src/cache/link.js';
import { withFileSource } from '../src/ingest/file-source.js';
import { indexFile } from '../src/ingest/index-file.js';
import { withAllFrames } from '../src/ingest/matroska/format.js';
import type { LibraryVideo, Seek } from '../src/replay/workload/workload.js';
import { makeFilm } from './film.js';
import { scratchFolder, startSeekcache, statsOf } from './processes.js';
import { seekRows } from './seeks/report.js';
import { runHeat } from './seeks/run.js';
import { CONTESTANTS, scenarioOf, type Scenario } from './seeks/scenario.js';
import { warmed } from './seeks/warm-up.js';
import { markdownTable, type Row } from './table.js';

const GOP_SECONDS = 2;
const CONTESTANT_OF = { chromium: 'seekcache', mpv: 'seekcache, no script' } as const;

interface Options {
  readonly workload: string;
  readonly player: (keyof typeof CONTESTANT_OF)[];
  readonly seeks: number;
  readonly keep?: string;
}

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
    const index = await withFileSource(path, async (own) =>
      withAllFrames(own, await indexFile(own)),
    );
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

async function compareSeeks({ workload, seeks, player: players, keep }: Options): Promise<void> {
  const { roundTripMs } = TYPICAL_LINK;
  const mp4 = await scenarioOf({
    workload,
    cacheShare: 0.1,
    roundTripMs,
    gopSeconds: GOP_SECONDS,
    seeks,
  });
  const both = [mp4, await asMatroska(mp4)];
  const warmFolder = keep ?? scratchFolder();
  for (const player of players) {
    const contestant = CONTESTANT_OF[player];
    for (const scenario of both)
      await warmed(warmFolder, scenario, CONTESTANTS[contestant], player);
    const heats = both.map((scenario) => runHeat(scenario, player, [contestant], warmFolder, 1));
    const [plain, own] = (await Promise.all(heats)).flatMap(seekRows) as [Row, Row];
    const rows = [plain, own].map((row) => {
      const cells = Object.entries(row).filter(([head]) => !head.endsWith('lower'));
      const ratio = (Number(row.Cost) / Number(plain.Cost)).toFixed(2);
      return { ...Object.fromEntries(cells), 'Cost against MP4': ratio };
    });
    console.log(markdownTable(rows));
  }
}

/** A request is one round trip further than the latest answer that had come when it was sent. */
async function measureOpening(): Promise<Row> {
  const path = await makeMkv(7200);
  let [requests, answered] = [0, 0];
  const origin = createServer(
    express().use((_request, response) => {
      const round = answered + 1;
      requests++;
      response.once('finish', () => (answered = Math.max(answered, round)));
      setTimeout(() => response.sendFile(path), TYPICAL_LINK.roundTripMs);
    }),
  );
  await once(origin.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(origin.address() as AddressInfo).port}`;
  const cache = await startSeekcache({ origin: url, data: scratchFolder(), 'warm-rate': 0 });
  const answer = await fetch(`${cache.url}/api/timeline?video=film.mkv&wait=index`);
  const { timeline } = (await answer.json()) as { timeline: { durationSeconds: number } };
  const row = {
    'Length (s)': timeline.durationSeconds,
    'Round trips': answered,
    Requests: requests,
    'Read (kB)': (await statsOf(cache)).originBytes! / 1000,
  };
  await cache.stop();
  origin.close();
  return row;
}

const options = new Command()
  .option(
    '--workload <name>',
    'a trace, zipf, lectures-first or lectures-second',
    'lectures-second',
  )
  .option('--player <name...>', 'chromium or mpv', Object.keys(CONTESTANT_OF))
  .option('--seeks <number>', 'seeks timed in each player. 0 times only the opening', Number, 48)
  .option('--keep <folder>', 'keeps the warmed caches there, and uses them again')
  .parse()
  .opts<Options>();
console.log(markdownTable([await measureOpening()]));
if (options.seeks > 0) await compareSeeks(options);
