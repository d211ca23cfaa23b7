// 200 viewers in 100 two-hour films.
import { linkSync } from 'node:fs';
import { join } from 'node:path';
import { median, quantile } from 'simple-statistics';
import { Pool } from 'undici';
import { indexOfFilm, makeFilm } from '../film.js';
import { removeNginx, startNginxCache, startNginxOrigin } from '../nginx.js';
import { peakResidentBytes, scratchFolder, startSeekcache, workerPeakBytes } from '../processes.js';
import type { Row } from '../table.js';
import { watchAll, type Audience } from './audience.js';
import { getJson } from './library.js';

const FILMS = 100;
const CACHE_BYTES = 2e9;
/** The first round finds the cache empty and no film indexed. It is full by the end of the second. */
const ROUNDS = ['first 30 s', 'next 60 s'];

export async function measureFilms(only: string): Promise<Row[]> {
  const film = await makeFilm(7200, 2);
  const index = await indexOfFilm(film);
  const folder = scratchFolder();
  const names = Array.from({ length: FILMS }, (_, i) => `${i}.mp4`);
  for (const name of names) linkSync(film, join(folder, name));
  const origin = await startNginxOrigin(folder);
  const audience = (round: number): Audience => {
    return {
      index,
      names,
      viewers: 200,
      seconds: 30 * (round + 1),
      meanWatchSeconds: 10,
      seed: round + 1,
    };
  };
  const rows: Row[] = [];

  const ours = await startSeekcache({ origin: origin.url });
  const pool = new Pool(ours.url);
  for (const [round, when] of ROUNDS.entries()) {
    const latenciesMs: number[] = [];
    const served = await watchAll(ours.url, audience(round), async (name, seconds, headers) => {
      const sentMs = performance.now();
      const { start } = await getJson(pool, `/api/seek?video=${name}&t=${seconds}`, headers);
      latenciesMs.push(performance.now() - sentMs);
      return start!;
    });
    rows.push({
      Cache: `seekcache, ${when}`,
      ...served,
      Seeks: latenciesMs.length,
      '`/api/seek` p50 (ms)': median(latenciesMs).toFixed(1),
      'p99 (ms)': quantile(latenciesMs, 0.99).toFixed(1),
      'Peak resident (MB)': peakResidentBytes(ours.pid) / 1e6,
    });
  }
  await Promise.all([pool.close(), ours.stop()]);

  const nginx = await startNginxCache({ origin: origin.url, cacheBytes: CACHE_BYTES, slice: '1m' });
  for (const [round, when] of 'nginx'.includes(only) ? ROUNDS.entries() : []) {
    const served = await watchAll(nginx.url, audience(round));
    const none = { Seeks: '', '`/api/seek` p50 (ms)': '', 'p99 (ms)': '' };
    rows.push({
      Cache: `nginx, ${when}`,
      ...served,
      ...none,
      'Peak resident (MB)': workerPeakBytes(nginx.pid) / 1e6,
    });
  }
  await Promise.all([removeNginx(nginx), origin.stop()]);
  return rows;
}
