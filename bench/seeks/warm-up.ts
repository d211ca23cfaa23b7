// Plays the first half of a workload into a cache as fast as it goes, with the reads a player makes.
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'undici';
import { bytesToPlay, PLAYER_BLOCK_BYTES } from '../../src/cache/playback.js';
import { AdminClient } from '../../src/control/admin-client.js';
import type { ByteRange } from '../../src/frames/byte-range.js';
import { gopAt, gopSeconds } from '../../src/frames/sample-table.js';
import { exactMap } from '../../src/frames/table-map.js';
import type { TimelineAnswer } from '../../src/http/timeline-routes.js';
import { removeNginx, startNginxCache, startNginxOrigin } from '../nginx.js';
import { AGENTS, type DriverName } from '../players/registry.js';
import { startSeekcache, statsOf } from '../processes.js';
import { viewerOf, type Contestant, type Scenario } from './scenario.js';

export interface Warmed {
  readonly folder: string;
  /** seekcache keeps its bytes only for the same origin. */
  readonly originPort: number;
  readonly warmBytes?: number | undefined;
}

/** nginx waits for a whole slice, so its 1 MB slices wait longer, and fetch about twice as much. */
export const NGINX_SLICE = '256k';
const READ_AHEAD_SECONDS = 2;
/** Times playback speed. */
const ENCODED_SPEED = 20;
const TOKEN = 'the-token-of-the-benchmark';

/** A stopped cache's folder, below `root`. One that is there already is used again. */
export async function warmed(
  root: string,
  scenario: Scenario,
  { cache, seeks }: Contestant,
  player: DriverName,
): Promise<Warmed> {
  const kind = cache === 'nginx' ? cache : seeks === 'stream' ? seeks : `${player} ${seeks}`;
  const folder = join(root, `${scenario.name} ${kind}`.replace(/\W+/g, '-'));
  const note = `${folder}.json`;
  if (existsSync(note)) return JSON.parse(readFileSync(note, 'utf8')) as Warmed;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const { cacheBytes, link } = scenario;
  const near = await startNginxOrigin(scenario.folder);
  const origin = near.url;
  let warmBytes: number | undefined;
  if (cache === 'nginx') {
    const nginx = await startNginxCache({ origin, cacheBytes, slice: NGINX_SLICE, folder });
    await play(nginx.url, scenario, player, 'plain');
    await untilTrimmed(join(folder, 'cache'), cacheBytes);
    await nginx.stop();
  } else {
    // Months pass in seconds here, from a near origin. So it is told the link that it would have
    // measured, and prefetches at once what it would have between viewers.
    const server = await startSeekcache({
      ...{ origin, data: folder, 'cache-size': cacheBytes, 'warm-rate': '10Gbit', pace: 0 },
      'admin-token': TOKEN,
      ...{ 'round-trip': link.roundTripMs, 'origin-rate': 8 * link.bytesPerSecond },
    });
    if (seeks === 'stream' && scenario.isWarmed) warmBytes = await warm(server.url, scenario);
    await play(server.url, scenario, player, seeks);
    const work = ({ prefetchBytes, lowSeconds }: Record<string, number>): number =>
      prefetchBytes! + lowSeconds!;
    for (let before = -1, now; (now = work(await statsOf(server))) > before; before = now)
      await sleep(seeks === 'stream' ? 6000 : 2500);
    for (const { name } of seeks === 'stream' ? scenario.videos : []) {
      const { low } = (await (
        await fetch(`${server.url}/api/timeline?video=${name}`)
      ).json()) as TimelineAnswer;
      console.error(`${name} has ${Math.round(100 * (low?.share ?? 0))}% of its low rendition`);
    }
    await server.stop();
  }
  await removeNginx(near);
  const result = { folder, originPort: Number(new URL(origin).port), warmBytes };
  writeFileSync(note, JSON.stringify(result));
  return result;
}

/** Returns the bytes that it fetched. */
async function warm(url: string, { videos }: Scenario): Promise<number> {
  const client = new AdminClient(url, TOKEN);
  const report = await client.json('/api/admin/warm', { videos: videos.map(({ name }) => name) });
  await client.close();
  return report.fetchedBytes as number;
}

async function play(
  url: string,
  scenario: Scenario,
  player: DriverName,
  seeks: Contestant['seeks'],
): Promise<void> {
  const client = new Client(url);
  const opened = new Set<string>();
  for (const seek of scenario.warmUp) {
    const { session, video, positionSeconds, watchSeconds } = seek;
    const { name, index } = video;
    const headers = { 'user-agent': `${AGENTS[player]} viewer ${session}` };
    const read = async ({ start, end }: ByteRange): Promise<void> => {
      const [path, range] = [`/media/${name}`, `bytes=${start}-${end - 1}`];
      const answer = await client.request({ method: 'GET', path, headers: { ...headers, range } });
      if (answer.statusCode !== 206) throw new Error(`${url}${path} gave ${answer.statusCode}.`);
      for await (const chunk of answer.body) void chunk;
    };
    // The low rendition is made from bytes as they pass, so they must not outrun the encoder.
    const watch = async ({ start, end }: ByteRange): Promise<void> => {
      const stepBytes = Math.round((ENCODED_SPEED * index.sizeBytes) / index.durationSeconds);
      for (let at = start; at < end; at += stepBytes) {
        const step = { start: at, end: Math.min(end, at + stepBytes) };
        await Promise.all([read(step), sleep((1000 * (step.end - at)) / stepBytes)]);
      }
    };
    const ask = async (path: string): Promise<string> => {
      const answer = await client.request({ method: 'GET', path, headers });
      const text = await answer.body.text();
      return (answer.headers['seekcache-seek'] as string | undefined) ?? text;
    };
    if (!opened.has(viewerOf(seek))) {
      if (seeks === 'stream') await ask(`/api/stream?video=${name}`);
      else for (const range of index.header) await read(range);
    }
    opened.add(viewerOf(seek));

    let startSeconds = positionSeconds;
    if (seeks !== 'plain' && positionSeconds > 0) {
      const path = `/api/seek?video=${name}&t=${positionSeconds}`;
      const answer = await ask(seeks === 'stream' ? `${path}&rendition=low` : path);
      startSeconds = (JSON.parse(answer) as { start: number }).start;
    }
    let until = positionSeconds + watchSeconds + READ_AHEAD_SECONDS;
    // The stream player reads whole GOPs.
    if (seeks === 'stream') until = Math.max(until, gopSeconds(index, gopAt(index, until) + 1));
    const gop = gopAt(index, startSeconds);
    if (seeks === 'hls') {
      // The films have a segment for each GOP.
      const segments = await listedIn((await listedIn(`${url}/hls/${name}/index.m3u8`))[0]!);
      for (const segment of segments.slice(gop, gopAt(index, until) + 1))
        await (await fetch(segment, { headers })).arrayBuffer();
    } else {
      for (const range of bytesToPlay(exactMap(index), gop, until, PLAYER_BLOCK_BYTES))
        await (seeks === 'stream' && !scenario.isWarmed ? watch : read)(range);
    }
  }
  await client.close();
}

const playlists = new Map<string, string[]>();

async function listedIn(playlist: string): Promise<string[]> {
  if (!playlists.has(playlist)) {
    const lines = (await (await fetch(playlist)).text()).match(/^[^#\n].*/gm) ?? [];
    playlists.set(
      playlist,
      lines.map((line) => new URL(line, playlist).href),
    );
  }
  return playlists.get(playlist)!;
}

/** nginx trims its cache some seconds after it has outgrown it. */
async function untilTrimmed(folder: string, cacheBytes: number): Promise<void> {
  const sizeBytes = (): number =>
    readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .map((name) => statSync(join(folder, name), { throwIfNoEntry: false }))
      .reduce((sum, stats) => sum + (stats?.isFile() ? stats.size : 0), 0);
  while (sizeBytes() > cacheBytes) await sleep(1000);
}
