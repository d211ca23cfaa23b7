// 200 viewers in 100 two-hour films.
import { linkSync } from 'node:fs';
import { join } from 'node:path';
import { median, quantile } from 'simple-statistics';
import { Pool } from 'undici';
import { indexOfFilm, makeFilm } from '../film.js';
import { removeNginx, startNginxCache, startNginxOrigin } from '../nginx.js';
import {
  peakResidentBytes,
  scratchFolder,
  startBareServer,
  startSeekcache,
  workerPeakBytes,
} from '../processes.js';
import type { Row } from '../table.js';
import { watchAll, type Audience } from './audience.js';
import { getJson } from './library.js';

const FILMS = 100;
const CACHE_BYTES = 2e9;
const PING_MS = 125;
/** Each begins with an empty cache, but for the films' indexes in the first. */
const SCENARIOS = ['indexed', 'cold'];

export async function measureFilms(only: string): Promise<Row[]> {
  const film = await makeFilm(7200, 2);
  const index = await indexOfFilm(film);
  const folder = scratchFolder();
  const names = Array.from({ length: FILMS }, (_, i) => `${i}.mp4`);
  for (const name of names) linkSync(film, join(folder, name));
  const origin = await startNginxOrigin(folder);
  const rows: Row[] = [];
  const audience = { index, names, viewers: 200, seconds: 60, meanWatchSeconds: 30, seed: 1 };
  for (const name of SCENARIOS.filter((one) => one.includes(only)))
    rows.push({ Films: name, ...(await onSeekcache(origin.url, audience, name === 'indexed')) });
  rows.push({ Films: 'cold', ...(await onNginx(origin.url, audience)) });
  await origin.stop();
  return rows;
}

async function onSeekcache(origin: string, audience: Audience, isIndexed: boolean): Promise<Row> {
  const server = await startSeekcache({ origin });
  const pool = new Pool(server.url);
  for (const name of isIndexed ? audience.names : [])
    await getJson(pool, `/api/seek?video=${name}&t=0`);
  // What the viewers' own process and the shared cores add to any answer.
  const idle = await startBareServer(1);
  const idlePool = new Pool(idle.url);
  const [latenciesMs, floorsMs]: [number[], number[]] = [[], []];
  const askIdle = async (): Promise<void> => {
    const sentMs = performance.now();
    const headers = { range: 'bytes=0-0' };
    await (await idlePool.request({ method: 'GET', path: '/', headers })).body.dump();
    floorsMs.push(performance.now() - sentMs);
  };
  const pings = setInterval(() => void askIdle(), PING_MS);
  const served = await watchAll(server.url, audience, async (name, seconds, headers) => {
    const sentMs = performance.now();
    const { start } = await getJson(pool, `/api/seek?video=${name}&t=${seconds}`, headers);
    latenciesMs.push(performance.now() - sentMs);
    return start!;
  });
  clearInterval(pings);
  const row = {
    Cache: 'seekcache',
    ...served,
    '`/api/seek` p50 (ms)': median(latenciesMs).toFixed(1),
    'p99 (ms)': quantile(latenciesMs, 0.99).toFixed(1),
    'p99 of an idle Node beside it': quantile(floorsMs, 0.99).toFixed(1),
    'Peak resident (MB)': peakResidentBytes(server.pid) / 1e6,
  };
  await Promise.all([pool.close(), idlePool.close()]);
  await Promise.all([server.stop(), idle.stop()]);
  return row;
}

async function onNginx(origin: string, audience: Audience): Promise<Row> {
  const nginx = await startNginxCache({ origin, cacheBytes: CACHE_BYTES, slice: '1m' });
  const row = {
    Cache: 'nginx',
    ...(await watchAll(nginx.url, audience)),
    '`/api/seek` p50 (ms)': '',
    'p99 (ms)': '',
    'p99 of an idle Node beside it': '',
    'Peak resident (MB)': workerPeakBytes(nginx.pid) / 1e6,
  };
  await removeNginx(nginx);
  return row;
}
