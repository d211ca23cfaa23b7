// One crowd at one cache, and its figures.
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { quantile } from 'simple-statistics';
import { scratchFolder, startBareServer, type Running } from '../processes.js';
import type { Row } from '../table.js';
import { CACHES, type CacheName, type CacheOptions } from './caches.js';
import type { Library } from './library.js';
import { pingSeekApi, probeAtRest } from './probes.js';
import { STYLES } from './styles.js';
import { usageOf } from './usage.js';
import { Tally, Viewer, type Load } from './viewer.js';

export interface Case extends CacheOptions {
  readonly viewers: number;
  readonly films: number;
  readonly seconds: number;
  readonly ramp: number;
  readonly seed: number;
  readonly parts: boolean;
  readonly probe: boolean;
}

export interface Result {
  readonly crowd: Row;
  readonly rest: readonly Row[];
}

/** The probes before and after each have a film that the crowd has not seen. */
export const PROBE_FILMS = 2;
const RECOVERY_MS = 10_000;

function quantilesOf(valuesMs: number[], ...shares: number[]): string {
  if (valuesMs.length === 0) return '';
  return shares.map((share) => quantile(valuesMs, share).toFixed(0)).join(', ');
}

async function measureCrowd(
  cache: Running,
  idle: Running | undefined,
  library: Library,
  load: Load,
  { viewers, films, seconds, ramp, seed }: Case,
): Promise<Row> {
  const tally = new Tally();
  const venue = { port: Number(new URL(cache.url).port), library, tally };
  const crowd = Array.from({ length: viewers }, (_, i) => new Viewer(venue, i, i % films));
  const paths = crowd.slice(0, films).map(({ film }) => library.pathOf(film));
  const [cacheBefore, originBefore] = [usageOf(cache.pid), usageOf(library.origin.pid)];
  const ownBefore = process.cpuUsage();
  const endMs = performance.now() + 1000 * seconds;
  const watching = crowd.map(async (viewer, i) => {
    await sleep((1000 * ramp * i) / viewers);
    await viewer.watch(load, seed);
  });
  const pinging = sleep(1000 * ramp).then(
    () => idle && pingSeekApi({ cache: cache.url, idle: idle.url }, paths, endMs, tally),
  );
  await sleep(1000 * seconds);
  for (const viewer of crowd) viewer.leave();
  await Promise.all(watching);
  const [used, origin] = [usageOf(cache.pid), usageOf(library.origin.pid)];
  const { user, system } = process.cpuUsage(ownBefore);
  const pings = await pinging;
  const sentGB = tally.mediaBytes / 1e9;
  const perGB = (processorSeconds: number): string => (processorSeconds / sentGB).toFixed(2);
  return {
    Playing: `${((100 * tally.playedSeconds) / tally.presentSeconds).toFixed(1)}%`,
    'Opening p50, p99 (ms)': quantilesOf(tally.openingsMs, 0.5, 0.99),
    'Seek p50, p99 (ms)': quantilesOf(tally.seeksMs, 0.5, 0.99),
    'Processor (s/GB)': perGB(used.processorSeconds - cacheBefore.processorSeconds),
    'Sent (GB)': sentGB.toFixed(2),
    'Origin (GB)': ((origin.writtenBytes - originBefore.writtenBytes) / 1e9).toFixed(2),
    'Peak resident (MB)': used.peakBytes / 1e6,
    Refused: tally.refused.size,
    'Never admitted': tally.neverAdmitted,
    'Refusal p50, p99 (ms)': quantilesOf(tally.refusalsMs, 0.5, 0.99),
    '`/api/seek` p99 (ms)': quantilesOf(pings?.apiMs ?? [], 0.99),
    'Idle Node p99 (ms)': quantilesOf(pings?.idleMs ?? [], 0.99),
    'Players (s/GB)': perGB((user + system) / 1e6),
    Failures: [...tally.failures].map(([cause, count]) => `${count} × ${cause}`).join('; ') || 0,
  };
}

export async function runCase(name: CacheName, library: Library, options: Case): Promise<Result> {
  const load = STYLES[options.style].newLoad(options.parts ? '' : '?parts=off');
  const folder = scratchFolder();
  const cache = await CACHES[name]({ ...options, origin: library.origin.url, folder });
  const idle = name === 'seekcache' ? await startBareServer(1) : undefined;
  const rest: Row[] = [];
  const probe = async (when: string): Promise<void> => {
    const film = options.films + rest.length;
    rest.push({ Cache: name, When: when, ...(await probeAtRest(cache, library, load, film)) });
  };
  try {
    if (options.probe) await probe('before');
    const crowd = { Cache: name, ...(await measureCrowd(cache, idle, library, load, options)) };
    if (options.probe) await sleep(RECOVERY_MS).then(() => probe('10 s after'));
    return { crowd, rest };
  } finally {
    await Promise.all([cache.stop(), idle?.stop()]);
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
