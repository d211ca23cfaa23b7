// Eviction, abandoned reads, flaky origins and a disk that stalls, for a long time. Linux only.
// node dist/bench/soak.js [--minutes 20] [--seed 1]
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { mean } from 'simple-statistics';
import { Bystanders } from './faults/bystanders.js';
import { diskUseBytes } from './faults/disk-use.js';
import { numberFlags } from './faults/number-flags.js';
import { Traffic } from './faults/traffic.js';
import { scratchFolder, startSeekcache, statsOf } from './processes.js';

const CACHE_BYTES = 20_000_000;
const VIDEOS = 12;
const VIEWERS = 4;
const PAUSE_MS = 200;
const SAMPLE_MS = 2000;
const SAMPLES_PER_REPLACEMENT = 10;
const SAMPLES_PER_STALL = 30;
const DRIP_SHARE = 0.003;
/** A read that takes this long has hung behind one of the faults. */
const HUNG_MS = 15_000;
/** Level means that the last quarter's mean is within this of the highest before it, or within 3 of a count. */
const LEVEL = 1.1;

const { minutes, seed } = numberFlags({ minutes: 20, seed: 1 });
const traffic = new Traffic(seed, VIDEOS);
const origin = await traffic.origin.restart();
traffic.makeFlaky(DRIP_SHARE);
const data = scratchFolder();
const bystanders = new Bystanders();
const origins = await bystanders.start();
process.env.NODE_OPTIONS = `--import=${new URL('faults/stalling-disk.js', import.meta.url)}`;
const flags = { origin: origin.url, origins, data, 'cache-size': CACHE_BYTES };
const server = await startSeekcache({ ...flags, 'log-level': 'warn' });
await bystanders.breakDown(server.url, readFileSync(join(data, 'admin-token'), 'utf8').trim());

function targetOf(link: string): string {
  try {
    return readlinkSync(link);
  } catch {
    return 'closed meanwhile';
  }
}

function measure(): Record<string, number> {
  const proc = `/proc/${server.pid}`;
  const handles = readdirSync(`${proc}/fd`).map((fd) => targetOf(`${proc}/fd/${fd}`));
  const databases = ['cache/cache.sqlite', 'popularity.sqlite'].flatMap((n) => [n, `${n}-wal`]);
  return {
    residentBytes: 1024 * Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`${proc}/status`, 'utf8'))![1]),
    sockets: handles.filter((target) => target.startsWith('socket:')).length,
    fileHandles: handles.length,
    databaseBytes: databases.reduce((sum, name) => sum + diskUseBytes(join(data, name)), 0),
    diskBytes: diskUseBytes(data),
  };
}

const over = AbortSignal.timeout(Math.ceil(minutes * 60_000));
const running = traffic.run(server.url, VIEWERS, PAUSE_MS, over);
const samples: Record<string, number>[] = [];
let stalledSamples = 0;
while (!over.aborted || samples.length < 4) {
  await Promise.all([sleep(SAMPLE_MS), bystanders.visit(server.url)]);
  stalledSamples += (await statsOf(server)).diskStalled!;
  if (samples.length % SAMPLES_PER_STALL === 1) process.kill(server.pid, 'SIGUSR2');
  if (samples.push(measure()) % SAMPLES_PER_REPLACEMENT > 0) continue;
  traffic.replaceOne();
  console.error(JSON.stringify({ ...samples.at(-1), ...traffic.counts }));
}
await running;
const unreadable = await traffic.unreadable(server.url);
const { evictions, originErrors, damagedBlocks, hitBytes, readers } = await statsOf(server);
await server.stop();
await Promise.all([origin.stop(), bystanders.stop()]);

const gauges = Object.keys(samples[0]!).map((name) => {
  const all = samples.map((sample) => sample[name]!);
  const quarters = [0, 1, 2, 3].map((i) =>
    Math.round(mean(all.slice((i * all.length) / 4, ((i + 1) * all.length) / 4))),
  );
  const before = Math.max(...quarters.slice(0, 3));
  const isLevel = quarters[3]! <= Math.max(LEVEL * before, before + 3);
  return { name, quarters, peak: Math.max(...all), isLevel };
});
const peakDiskShare = gauges.find(({ name }) => name === 'diskBytes')!.peak / CACHE_BYTES;
const served = { evictions, originErrors, damagedBlocks, hitBytes, readers, stalledSamples };
const result = {
  minutes,
  seed,
  ...traffic.counts,
  ...bystanders.counts,
  ...served,
  unreadable,
  peakDiskShare,
  gauges,
};
console.log(JSON.stringify(result, null, 2));
const isContained = result.slowestMs < HUNG_MS && result.wronglyServed === 0;
const isSound =
  isContained && result.wrongAnswers === 0 && unreadable.length === 0 && readers === 0;
if (!isSound || peakDiskShare > 1.1 || gauges.some(({ isLevel }) => !isLevel)) process.exitCode = 1;
