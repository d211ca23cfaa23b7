// 1,000 viewers in one film.
import { basename } from 'node:path';
import { FILM_FOLDER, indexOfFilm, makeFilm } from '../film.js';
import { removeNginx, startNginxCache, startNginxOrigin } from '../nginx.js';
import { peakResidentBytes, startSeekcache, workerPeakBytes } from '../processes.js';
import type { Row } from '../table.js';
import { watchAll } from './audience.js';

const AUDIENCE = { viewers: 1000, seconds: 45, meanWatchSeconds: 30, seed: 1 };

/** The cache holds a fifth of the film, so most reads go to the origin and eviction never stops. */
export async function measureViewers(): Promise<Row[]> {
  const film = await makeFilm(2565, 2);
  const index = await indexOfFilm(film);
  const watch = (url: string): Promise<Row> =>
    watchAll(url, { ...AUDIENCE, index, names: [basename(film)] });
  const origin = await startNginxOrigin(FILM_FOLDER);
  const rows: Row[] = [];
  for (const share of [2, 0.2]) {
    const cacheBytes = Math.round(share * index.sizeBytes);
    const what = share > 1 ? 'film fits' : 'a fifth fits';
    const ours = await startSeekcache({
      origin: origin.url,
      'cache-size': cacheBytes,
      'seek-limit': 1e6,
    });
    const served = await watch(ours.url);
    const peakResidentMB = peakResidentBytes(ours.pid) / 1e6;
    rows.push({ Cache: `seekcache, ${what}`, 'Peak resident (MB)': peakResidentMB, ...served });
    await ours.stop();

    const nginx = await startNginxCache({ origin: origin.url, cacheBytes, slice: '1m' });
    const theirs = await watch(nginx.url);
    rows.push({
      Cache: `nginx, ${what}`,
      'Peak resident (MB)': workerPeakBytes(nginx.pid) / 1e6,
      ...theirs,
    });
    await removeNginx(nginx);
  }
  await origin.stop();
  return rows;
}
