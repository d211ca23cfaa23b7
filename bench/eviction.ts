// What PAPA spends on evicting one frame, in full caches of ten thousand to ten million frames.
// Viewers keep seeking to random segments, which are fetched and push other frames out. Time also
// grows as the heap outgrows the processor's caches, so function calls are counted beside it.
import { Session } from 'node:inspector/promises';
import { median } from 'simple-statistics';
import { Cache, DEFAULT_SETTINGS } from '../src/cache/cache.js';
import { TYPICAL_LINK } from '../src/cache/link.js';
import { exactMap } from '../src/frames/table-map.js';
import type { Video } from '../src/cache/video.js';
import { parsePolicy } from '../src/policies/registry.js';
import { syntheticIndexes, TYPICAL_ENCODING } from '../src/replay/workload/synthetic-library.js';
import { seededRandom } from '../src/stats/random.js';

const VIDEO_FRAMES = 10_000;
const EVICTIONS = 200_000;
const ROUNDS = 5;

const index = syntheticIndexes(TYPICAL_ENCODING)(VIDEO_FRAMES / TYPICAL_ENCODING.framesPerSecond);

/** Fills a cache, and returns a round of churn in it, which returns how many frames it evicted. */
function churnIn(frames: number): () => number {
  const random = seededRandom(1);
  const videoCount = frames / VIDEO_FRAMES;
  const cache = new Cache({
    settings: { ...DEFAULT_SETTINGS, capacityBytes: videoCount * index.sizeBytes },
    policy: parsePolicy('papa'),
    nowMs: () => 0,
    random,
  });
  // Twice as many videos as fit, and half of them cached whole.
  const videos = Array.from({ length: 2 * videoCount }, (_, i): Video => {
    const held = i < videoCount ? [{ start: 0, end: index.sizeBytes }] : [];
    return cache.add(
      { name: `${i}`, link: TYPICAL_LINK, map: () => exactMap(index), index: () => index },
      held,
    );
  });
  for (const video of videos) video.layout();

  return () => {
    const before = cache.totals.evictions;
    while (cache.totals.evictions < before + EVICTIONS) {
      const video = videos[Math.floor(random() * videos.length)]!;
      const seconds = random() * video.durationSeconds;
      const viewing = cache.start(video, 'viewer', seconds);
      const layout = video.layout();
      cache.admit(video, layout.segmentRange(layout.segmentAt(seconds)), viewing);
      cache.stop(viewing, 0);
    }
    return cache.totals.evictions - before;
  };
}

function microsecondsEach(round: () => number): number {
  const before = process.cpuUsage();
  const evictions = round();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / evictions;
}

const inspector = new Session();
inspector.connect();

async function callsSinceLastAsked(): Promise<number> {
  const { result } = await inspector.post('Profiler.takePreciseCoverage');
  return result
    .filter(({ url }) => url.includes('/dist/src/'))
    .flatMap(({ functions }) => functions)
    .reduce((sum, { ranges }) => sum + ranges[0]!.count, 0);
}

const SIZES = [1e4, 1e5, 1e6, 1e7];
const rounds = SIZES.map(churnIn);
// The sizes take turns, so that a busy spell on the machine slows them all.
const turns = Array.from({ length: ROUNDS }, () => rounds.map(microsecondsEach));
const times = SIZES.map((_, i) => median(turns.map((turn) => turn[i]!)));

await inspector.post('Profiler.enable');
await inspector.post('Profiler.startPreciseCoverage', { callCount: true });
const calls: number[] = [];
for (const round of rounds) {
  await callsSinceLastAsked();
  const evictions = round();
  calls.push((await callsSinceLastAsked()) / evictions);
}

const rounded = (value: number): number => Number(value.toFixed(2));
console.table(
  SIZES.map((frames, i) => ({
    frames,
    'log growth': rounded(Math.log(frames) / Math.log(SIZES[0]!)),
    'calls a frame': rounded(calls[i]!),
    'call growth': rounded(calls[i]! / calls[0]!),
    'µs of CPU a frame': rounded(times[i]!),
    'time growth': rounded(times[i]! / times[0]!),
  })),
);
