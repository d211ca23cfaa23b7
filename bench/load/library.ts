// Start-up time and index memory with many videos.
import { copyFileSync, linkSync } from 'node:fs';
import { join } from 'node:path';
import { Client, Pool } from 'undici';
import { makeFilm } from '../film.js';
import { startNginxOrigin } from '../nginx.js';
import { peakResidentBytes, scratchFolder, startSeekcache, statsOf } from '../processes.js';
import type { Row } from '../table.js';

const VIDEOS = 10_000;

export async function getJson(
  client: Client | Pool,
  path: string,
  headers = {},
): Promise<Record<string, number>> {
  const { statusCode, body } = await client.request({ method: 'GET', path, headers });
  const text = await body.text();
  if (statusCode !== 200) throw new Error(`${path} gave ${statusCode}: ${text}`);
  return JSON.parse(text) as Record<string, number>;
}

export async function measureLibrary(): Promise<Row[]> {
  const folder = scratchFolder();
  copyFileSync(await makeFilm(60, 2), join(folder, '0.mp4'));
  for (let i = 1; i < VIDEOS; i++) linkSync(join(folder, '0.mp4'), join(folder, `${i}.mp4`));
  const origin = await startNginxOrigin(folder);
  const flags = { origin: origin.url, 'cache-size': '2GB', 'warm-rate': 0, 'seek-limit': 1e6 };
  const timeStart = async (
    data: string,
  ): Promise<[Awaited<ReturnType<typeof startSeekcache>>, number]> => {
    const startedMs = performance.now();
    const server = await startSeekcache({ ...flags, data });
    const client = new Client(server.url);
    await getJson(client, '/healthz');
    await client.close();
    return [server, performance.now() - startedMs];
  };
  const seekAll = async (url: string): Promise<void> => {
    const pool = new Pool(url, { connections: 4 });
    await Promise.all(
      Array.from({ length: VIDEOS }, (_, i) => getJson(pool, `/api/seek?video=${i}.mp4&t=30`)),
    );
    await pool.close();
  };

  const data = scratchFolder();
  const [first, emptyStartMs] = await timeStart(data);
  await seekAll(first.url);
  await first.stop();
  const [second, startMs] = await timeStart(data);
  await seekAll(second.url);
  const { videos, indexBytes } = await statsOf(second);
  const peakResidentMB = peakResidentBytes(second.pid) / 1e6;
  await Promise.all([second.stop(), origin.stop()]);
  return [
    {
      Videos: videos!,
      'Start, empty (ms)': emptyStartMs,
      'Start, full (ms)': startMs,
      'Indexes in memory (MB)': indexBytes! / 1e6,
      'Peak resident (MB)': peakResidentMB,
    },
  ];
}
