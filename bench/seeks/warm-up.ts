// Plays the first half of a workload into a cache as fast as it goes, with the reads a browser makes.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'undici';
import { bytesToPlay, PLAYER_BLOCK_BYTES } from '../../src/cache/playback.js';
import type { ByteRange } from '../../src/frames/byte-range.js';
import { gopAt } from '../../src/frames/sample-table.js';
import { exactMap } from '../../src/frames/table-map.js';
import type { Scenario } from './scenario.js';

/** Longer viewings would only flush an LRU cache, so cutting them short favours nginx. */
const LONGEST_WATCH_SECONDS = 30;
const READ_AHEAD_SECONDS = 2;

export async function playWarmUp(
  url: string,
  scenario: Scenario,
  asksStart: boolean,
): Promise<void> {
  const client = new Client(url);
  const opened = new Set<string>();
  for (const { session, video, positionSeconds, watchSeconds } of scenario.warmUp) {
    const index = scenario.indexes.get(video)!;
    const headers = { 'user-agent': `viewer ${session}` };
    const read = async ({ start, end }: ByteRange): Promise<void> => {
      const range = `bytes=${start}-${end - 1}`;
      const path = `/media/${video}`;
      const response = await client.request({
        method: 'GET',
        path,
        headers: { ...headers, range },
      });
      if (response.statusCode !== 206)
        throw new Error(`${url}${path} gave ${response.statusCode}.`);
      for await (const chunk of response.body) void chunk;
    };
    if (!opened.has(`${session} ${video}`)) for (const range of index.header) await read(range);
    opened.add(`${session} ${video}`);

    let startSeconds = positionSeconds;
    if (asksStart && positionSeconds > 0) {
      const path = `/api/seek?video=${video}&t=${positionSeconds}`;
      const { body } = await client.request({ method: 'GET', path, headers });
      startSeconds = ((await body.json()) as { start: number }).start;
    }
    const until =
      positionSeconds + Math.min(watchSeconds, LONGEST_WATCH_SECONDS) + READ_AHEAD_SECONDS;
    const gop = gopAt(index, startSeconds);
    for (const range of bytesToPlay(exactMap(index), gop, until, PLAYER_BLOCK_BYTES))
      await read(range);
  }
  await client.close();
}

/** nginx trims its cache some seconds after it has outgrown it. */
export async function untilTrimmed(folder: string, cacheBytes: number): Promise<void> {
  const sizeBytes = (): number =>
    readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .map((name) => statSync(join(folder, name), { throwIfNoEntry: false }))
      .reduce((sum, stats) => sum + (stats?.isFile() ? stats.size : 0), 0);
  while (sizeBytes() > cacheBytes) await sleep(1000);
}
