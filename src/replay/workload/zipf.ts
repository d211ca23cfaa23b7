// Drift and communities follow the thesis on LRLFU, whose k, R and H are `drift`, `driftEvery` and
// `communityShift`. Its skew s is a Zipf exponent of 1 − s.
import { randomExponential, randomPoisson } from 'd3-random';
import { lastAtMost } from '../../frames/search.js';
import { seededRandom } from '../../stats/random.js';
import { syntheticIndexes, type Encoding } from './synthetic-library.js';
import type { LibraryVideo, Seek, Workload } from './workload.js';

export interface ZipfOptions {
  /** Seeks in all, openings included. */
  readonly requests: number;
  readonly videoCount: number;
  /** Lengths are spread evenly between these two. */
  readonly minDurationSeconds: number;
  readonly maxDurationSeconds: number;
  /** The exponents of popularity over videos, and over the segments of each. */
  readonly zipf: number;
  readonly segmentZipf: number;
  readonly segmentSeconds: number;
  /** The mean time between new viewers in each community. */
  readonly gapSeconds: number;
  /** The share of viewers who open a video at its start, and not at a segment. */
  readonly fromStart: number;
  /** The mean number of seeks after the opening. */
  readonly jumps: number;
  /** The mean time watched after each seek. Infinity watches to the end. */
  readonly watchSeconds: number;
  /** This share of viewings stops after `partialLength` of what is left of the video. */
  readonly partial: number;
  readonly partialLength: number;
  /** Every `driftEvery` viewers, a video may fall by fewer than `drift` ranks. */
  readonly drift: number;
  readonly driftEvery: number;
  readonly communities: number;
  /** As `drift`, from one community's ranking to the next one's. */
  readonly communityShift: number;
}

export interface UnlikeSkews {
  /** In place of `zipf`, for each community. No flag sets it. */
  readonly communityZipfs?: readonly number[];
}

export const DEFAULT_ZIPF: ZipfOptions = {
  requests: 2000,
  videoCount: 20,
  minDurationSeconds: 300,
  maxDurationSeconds: 900,
  zipf: 0.8,
  segmentZipf: 0.8,
  segmentSeconds: 4,
  gapSeconds: 120,
  fromStart: 1,
  jumps: 3,
  watchSeconds: 15,
  partial: 0,
  partialLength: 0.2,
  drift: 1,
  driftEvery: 200,
  communities: 1,
  communityShift: 1,
};

type Random = () => number;

/** Draws ranks, counting from 0, below any limit. */
export function zipfRanks(exponent: number, random: Random): (count: number) => number {
  const sums = [0];
  return (count) => {
    while (sums.length <= count) sums.push(sums.at(-1)! + sums.length ** -exponent);
    return lastAtMost(count, (rank) => sums[rank]!, random() * sums[count]!);
  };
}

/** Each item in turn takes a free rank among the first `reach` and those that opened since. */
export function shiftRanks<Item>(ranking: readonly Item[], reach: number, random: Random): Item[] {
  const shifted = [...ranking];
  if (reach <= 1) return shifted;
  const free = Array.from({ length: Math.min(reach, ranking.length) }, (_, rank) => rank);
  let opening = free.length;
  for (const item of ranking) {
    const slot = Math.floor(random() * free.length);
    shifted[free[slot]!] = item;
    if (opening < ranking.length) free[slot] = opening++;
    else {
      free[slot] = free.at(-1)!;
      free.pop();
    }
  }
  return shifted;
}

export function zipfLibrary(
  options: ZipfOptions,
  encoding: Encoding,
  seed: number,
): LibraryVideo[] {
  const { videoCount, minDurationSeconds: least, maxDurationSeconds: most } = options;
  // A stream of its own, so that the same seeks are drawn over any library.
  const random = seededRandom(-1 - seed);
  const indexOf = syntheticIndexes(encoding);
  return Array.from({ length: videoCount }, (_, i) => ({
    name: `video-${i + 1}`,
    index: indexOf(least + random() * (most - least)),
  }));
}

/** Seeded viewers over a library that is listed from most to least popular. */
export function zipfWorkload(
  videos: readonly LibraryVideo[],
  options: ZipfOptions & UnlikeSkews,
  seed: number,
): Workload {
  const random = seededRandom(seed);
  const exponential = randomExponential.source(random)(1);
  const drawJumps = randomPoisson.source(random)(options.jumps);
  const drawRanks = (options.communityZipfs ?? [options.zipf]).map((zipf) =>
    zipfRanks(zipf, random),
  );
  const drawPosition = positionDrawer(options, random);
  const communities = [{ ranking: videos, viewers: 0 }];
  while (communities.length < options.communities) {
    const ranking = shiftRanks(communities.at(-1)!.ranking, options.communityShift, random);
    communities.push({ ranking, viewers: 0 });
  }

  const seeks: Seek[] = [];
  for (let viewer = 1, arrivalSeconds = 0; seeks.length < options.requests; viewer++) {
    const community = Math.floor(random() * communities.length);
    const group = communities[community]!;
    const video = group.ranking[drawRanks[community % drawRanks.length]!(videos.length)]!;
    if (++group.viewers % options.driftEvery === 0 && options.drift > 1) {
      group.ranking = shiftRanks(group.ranking, options.drift, random);
    }
    const session = String(viewer);
    const count = Math.min(1 + drawJumps(), options.requests - seeks.length);
    for (let i = 0, timeSeconds = arrivalSeconds; i < count; i++) {
      const positionSeconds = i === 0 && random() < options.fromStart ? 0 : drawPosition(video);
      const share = random() < options.partial ? options.partialLength : 1;
      const leftSeconds = share * (video.index.durationSeconds - positionSeconds);
      const watchSeconds = Math.min(leftSeconds, options.watchSeconds * (exponential() || 1));
      seeks.push({ timeSeconds, session, video, positionSeconds, watchSeconds, community });
      timeSeconds += watchSeconds;
    }
    arrivalSeconds += (exponential() * options.gapSeconds) / communities.length;
  }
  return { videos, seeks: seeks.sort((a, b) => a.timeSeconds - b.timeSeconds) };
}

/** Each video's segments are ranked at random, and a seek lands anywhere in its segment. */
function positionDrawer(options: ZipfOptions, random: Random): (video: LibraryVideo) => number {
  const drawRank = zipfRanks(options.segmentZipf, random);
  const rankings = new Map<LibraryVideo, number[]>();
  return (video) => {
    const { durationSeconds } = video.index;
    const count = Math.max(1, Math.ceil(durationSeconds / options.segmentSeconds));
    if (!rankings.has(video)) {
      const segments = Array.from({ length: count }, (_, segment) => segment);
      rankings.set(video, shiftRanks(segments, count, random));
    }
    const startSeconds = rankings.get(video)![drawRank(count)]! * options.segmentSeconds;
    const lengthSeconds = Math.min(options.segmentSeconds, durationSeconds - startSeconds);
    return startSeconds + random() * lengthSeconds;
  };
}
