// Cached ranges under wrk, beside one nginx worker and bare node:http.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { median } from 'simple-statistics';
import { FILM_FOLDER, makeFilm } from '../film.js';
import { removeNginx, startNginxCache, startNginxOrigin } from '../nginx.js';
import {
  peakResidentBytes,
  scratchFolder,
  startBareServer,
  startSeekcache,
  statsOf,
} from '../processes.js';
import type { Row } from '../table.js';

const MIB = 1024 * 1024;
/** One that the processor can mostly keep in its own cache, and one that it cannot. */
const WORKING_SETS_MIB = [32, 512];
const RANGES_KIB = [1024, 64];
const ROUNDS = 5;

async function requestsPerSecond(
  url: string,
  workingSetMiB: number,
  rangeKiB: number,
): Promise<number> {
  const bytes = 1024 * rangeKiB;
  const script = join(scratchFolder(), 'ranges.lua');
  writeFileSync(
    script,
    `request = function()
       local start = math.random(0, ${(workingSetMiB * MIB) / bytes - 1}) * ${bytes}
       return wrk.format(nil, nil, { Range = string.format("bytes=%d-%d", start, start + ${bytes - 1}) })
     end`,
  );
  const args = ['-t1', '-c32', '-d3s', '--timeout', '10s', '-s', script, url];
  const { stdout } = await promisify(execFile)('wrk', args);
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`Requests failed:\n${stdout}`);
  return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)![1]);
}

export async function measureHitPath(): Promise<Row[]> {
  const path = `/media/${basename(await makeFilm(2565, 2))}`;
  const origin = await startNginxOrigin(FILM_FOLDER);
  const cache = { origin: origin.url, cacheBytes: 2e9 };
  const nginxes = [
    await startNginxCache({ ...cache, slice: '1m' }),
    await startNginxCache({ ...cache, slice: '256k' }),
  ];
  const seekcache = await startSeekcache({ origin: origin.url });
  for (const { url } of [...nginxes, seekcache]) {
    await (await fetch(url + path)).body!.pipeTo(new WritableStream());
  }
  const bare = await startBareServer(1e9);
  const rows: Row[] = [];
  for (const workingSetMiB of WORKING_SETS_MIB) {
    for (const rangeKiB of RANGES_KIB) {
      const before = await statsOf(seekcache);
      const servers = [seekcache, bare, ...nginxes];
      const rates = servers.map((): number[] => []);
      for (let round = 0; round < ROUNDS; round++) {
        for (const [i, { url }] of servers.entries()) {
          rates[i]!.push(await requestsPerSecond(url + path, workingSetMiB, rangeKiB));
        }
      }
      if ((await statsOf(seekcache)).missBytes! > before.missBytes!)
        throw new Error('Not all were hits.');
      const [ours = 0, limit = 0, ...theirs] = rates.map(median);
      const best = Math.max(...theirs);
      rows.push({
        'Working set': `${workingSetMiB} MiB`,
        Range: `${rangeKiB} KiB`,
        'nginx (requests/s)': best,
        seekcache: ours,
        'seekcache ÷ nginx': (ours / best).toFixed(2),
        'Bare node:http ÷ nginx': (limit / best).toFixed(2),
        'Peak resident (MB)': peakResidentBytes(seekcache.pid) / 1e6,
      });
    }
  }
  await Promise.all([seekcache.stop(), bare.stop(), ...nginxes.map(removeNginx), origin.stop()]);
  return rows;
}
