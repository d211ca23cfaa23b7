// The workloads of the seek benchmarks, and which of them tuning may look at.
import { basename } from 'node:path';
import { randomExponential, randomPoisson } from 'd3-random';
import { syntheticIndexes, TYPICAL_ENCODING } from '../src/replay/workload/synthetic-library.js';
import { describedVideos, readTrace, traceWorkload } from '../src/replay/workload/trace.js';
import type { Seek, Workload } from '../src/replay/workload/workload.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfRanks, zipfWorkload } from '../src/replay/workload/zipf.js';
import { seededRandom } from '../src/stats/random.js';

/** No choice about the policy may be made from these. */
const HELD_OUT = /^(lancaster-kerrang|lectures-1\d\d)$/;

const LECTURES = {
  count: 6,
  seconds: 1200,
  rows: 900,
  zipf: 0.8,
  gapSeconds: 120,
  seeksPerViewer: 6,
  watchSeconds: 12,
  /** The other seeks go anywhere. */
  hopShare: 0.6,
  hopSeconds: [-30, -15, -10, -10, -5, 5, 10, 10, 15, 30],
};

export function workloadName(workload: string): string {
  return basename(workload).replace(/\.csv$/i, '');
}

export function isHeldOut(workload: string): boolean {
  return HELD_OUT.test(workloadName(workload));
}

/** A trace's path, `zipf`, `zipf-VIDEOS` or `lectures-SEED`. */
export function workloadOf(name: string): Workload {
  const [isZipf, count = DEFAULT_ZIPF.videoCount] = /^zipf(?:-(\d+))?$/.exec(name) ?? [];
  if (isZipf) {
    const lengths = { minDurationSeconds: 600, maxDurationSeconds: 600 };
    const options = { ...DEFAULT_ZIPF, ...lengths, videoCount: Number(count) };
    return zipfWorkload(zipfLibrary(options, TYPICAL_ENCODING, 1), options, 1);
  }
  const [, seed] = /^lectures-(\d+)$/.exec(name) ?? [];
  if (seed) return lectures(Number(seed));
  const trace = readTrace(name);
  return traceWorkload(trace, describedVideos(trace, TYPICAL_ENCODING, console.error), name);
}

/** Simulated students, who hop back and forth and share no favourite spots. */
export function lectures(seed: number, rows = LECTURES.rows): Workload {
  const { count, seconds, hopSeconds } = LECTURES;
  const random = seededRandom(seed);
  const exponential = randomExponential.source(random)(1);
  const drawSeeks = randomPoisson.source(random)(LECTURES.seeksPerViewer);
  const drawRank = zipfRanks(LECTURES.zipf, random);
  const index = syntheticIndexes(TYPICAL_ENCODING)(seconds);
  const videos = Array.from({ length: count }, (_, i) => ({ name: `lecture-${i + 1}`, index }));
  const seeks: Seek[] = [];
  for (let viewer = 1, arrivalSeconds = 0; seeks.length < rows; viewer++) {
    const [session, video] = [String(viewer), videos[drawRank(count)]!];
    let [timeSeconds, positionSeconds] = [arrivalSeconds, 0];
    for (let left = drawSeeks(); left >= 0; left--) {
      const wishedSeconds = 1 + (LECTURES.watchSeconds - 1) * exponential();
      const watchSeconds = Math.min(seconds - positionSeconds, wishedSeconds);
      seeks.push({ timeSeconds, session, video, positionSeconds, watchSeconds });
      timeSeconds += watchSeconds;
      const hop = hopSeconds[Math.floor(random() * hopSeconds.length)]!;
      const hopped = positionSeconds + watchSeconds + hop;
      const isHop = random() < LECTURES.hopShare && hopped > 0 && hopped < seconds - 5;
      positionSeconds = isHop ? hopped : random() * (seconds - 5);
    }
    arrivalSeconds += exponential() * LECTURES.gapSeconds;
  }
  return { videos, seeks: seeks.sort((a, b) => a.timeSeconds - b.timeSeconds) };
}
