// How far the simulator is from the server: the same Zipf viewers go through both, for each policy
// named on the command line. The origin is behind a link of 300 ms and 8 Mbit/s.
import express from 'express';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { TYPICAL_LINK } from '../src/cache/link.js';
import { SlowLink } from '../src/demo/slow-link.js';
import { parsePolicy } from '../src/policies/registry.js';
import { compare } from '../src/replay/live/compare.js';
import { libraryAt, LIVE_IDLE_SECONDS, replay } from '../src/replay/live/replay.js';
import { Target } from '../src/replay/live/target.js';
import { formatTable } from '../src/replay/report/text.js';
import { describeModel, SERVER_MODEL } from '../src/replay/sim/model.js';
import { shorten } from '../src/replay/workload/shorten.js';
import { libraryBytes } from '../src/replay/workload/workload.js';
import { DEFAULT_ZIPF, zipfWorkload } from '../src/replay/workload/zipf.js';
import { indexOfFilm, makeFilm } from './film.js';
import { startSeekcache } from './processes.js';

const CACHE_SHARE = 0.2;
const seed = Number(process.env.SEED ?? 1);

const film = await makeFilm(300, 2);
const index = await indexOfFilm(film);
const names = ['a.mp4', 'b.mp4', 'c.mp4'];
const videos = names.map((name) => ({ name, index }));
const zipf = { ...DEFAULT_ZIPF, requests: 60, gapSeconds: 40, watchSeconds: 3, segmentZipf: 1.2 };
const workload = shorten(zipfWorkload(videos, zipf, seed), { maxIdleSeconds: LIVE_IDLE_SECONDS });
const totalBytes = libraryBytes(workload);

// Express would say max-age=0, and every request would wait for a check with the origin.
const origin = express()
  .use((_request, response) => response.sendFile(film, { cacheControl: false }, () => {}))
  .listen(0, '127.0.0.1');
await once(origin, 'listening');

async function run(policy: string): Promise<string> {
  const link = new SlowLink((origin.address() as AddressInfo).port, TYPICAL_LINK);
  const size = Math.round(CACHE_SHARE * totalBytes);
  const server = await startSeekcache({ origin: await link.listen(), policy, 'cache-size': size });
  const target = new Target(server.url);
  try {
    await libraryAt(target, names, {});
    return formatTable({
      version: 1,
      workload: { name: 'Zipf', videos: 3, libraryBytes: totalBytes, seeks: zipf.requests },
      method: describeModel(SERVER_MODEL),
      seeds: [seed],
      ...compare(await replay(target, workload), workload, SERVER_MODEL, parsePolicy(policy)),
    });
  } finally {
    await target.close();
    await server.stop();
    await link.close();
  }
}

const policies = process.argv.length > 2 ? process.argv.slice(2) : ['seek-cost', 'papa', 'lru'];
console.log((await Promise.all(policies.map(run))).join('\n'));
origin.close();
