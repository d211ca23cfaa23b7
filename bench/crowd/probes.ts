// Questions put to a cache from outside the crowd: during it, and before and after.
import { setTimeout as sleep } from 'node:timers/promises';
import { median } from 'simple-statistics';
import { request } from 'undici';
import { seededRandom } from '../../src/stats/random.js';
import type { Running } from '../processes.js';
import type { Row } from '../table.js';
import { FILM_SECONDS, type Library } from './library.js';
import { usageOf } from './usage.js';
import { Tally, Viewer, type Load } from './viewer.js';

const PING_MS = 50;
const TIMEOUT_MS = 10_000;
const VISITS = 5;
/** Long enough to fill a player's buffer. */
const VISIT_SECONDS = 0.25;

export interface Pings {
  readonly apiMs: number[];
  readonly idleMs: number[];
}

/** The idle server shows what the players' process and the shared cores add to any answer. */
export async function pingSeekApi(
  urls: { cache: string; idle: string },
  paths: readonly string[],
  endMs: number,
  tally: Tally,
): Promise<Pings> {
  const time = async (url: string, headers = {}): Promise<number> => {
    const sentMs = performance.now();
    try {
      const { statusCode, body } = await request(url, { headers, headersTimeout: TIMEOUT_MS });
      await body.dump();
      if (statusCode >= 300) tally.fail(`status ${statusCode} to a ping`);
    } catch {
      tally.fail('no answer to a ping');
    }
    return performance.now() - sentMs;
  };
  const random = seededRandom(0);
  const [api, idle]: [Promise<number>[], Promise<number>[]] = [[], []];
  // None waits for the one before, or a pause would be counted once however long it was.
  for (; performance.now() < endMs; await sleep(PING_MS)) {
    const video = paths[Math.floor(random() * paths.length)];
    const seconds = Math.floor(random() * FILM_SECONDS);
    // With `buffered`, it fetches nothing that would count as the crowd's traffic.
    api.push(time(`${urls.cache}/api/seek?video=${video}&t=${seconds}&buffered=1`));
    idle.push(time(urls.idle, { range: 'bytes=0-0' }));
  }
  return { apiMs: await Promise.all(api), idleMs: await Promise.all(idle) };
}

/** A second at rest. Then a lone viewer seeks about in `film`, which is unseen, and does so again. */
export async function probeAtRest(
  cache: Running,
  library: Library,
  load: Load,
  film: number,
): Promise<Row> {
  const before = usageOf(cache.pid);
  await sleep(1000);
  const rested = usageOf(cache.pid);
  const tally = new Tally();
  const viewer = new Viewer({ port: Number(new URL(cache.url).port), library, tally }, 1, film);
  const visit = async (): Promise<{ waitMs: string; originBytes: number }> => {
    const { writtenBytes } = usageOf(library.origin.pid);
    const waitsMs: number[] = [];
    for (let i = 1; i <= VISITS; i++) {
      const { waitMs } = await viewer.play(load, library.keyframes[100 * i]!, VISIT_SECONDS);
      waitsMs.push(waitMs ?? Infinity);
    }
    const originBytes = usageOf(library.origin.pid).writtenBytes - writtenBytes;
    return { waitMs: median(waitsMs).toFixed(1), originBytes };
  };
  const overdue = setTimeout(() => viewer.leave(), 2 * TIMEOUT_MS);
  const [first, again] = [await visit(), await visit()];
  clearTimeout(overdue);
  viewer.leave();
  return {
    'Processor (%)': 100 * (rested.processorSeconds - before.processorSeconds),
    'Resident (MB)': rested.residentBytes / 1e6,
    Descriptors: rested.descriptors,
    'New seek (ms)': first.waitMs,
    'Origin (MB)': (first.originBytes / 1e6).toFixed(1),
    'Same again (ms)': again.waitMs,
    'Origin again (MB)': (again.originBytes / 1e6).toFixed(1),
    Failures: tally.refusalsMs.length + [...tally.failures.values()].reduce((a, b) => a + b, 0),
  };
}
