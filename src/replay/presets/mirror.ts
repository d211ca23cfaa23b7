// Cobârzan's experiment: a short trace in which most videos are asked for once, and sizes have a
// heavy tail. Videos are watched whole, one after another.
import { randomPareto } from 'd3-random';
import { seededRandom } from '../../stats/random.js';
import { PAPER_MODEL } from '../sim/model.js';
import { syntheticIndexes } from '../workload/synthetic-library.js';
import { shiftRanks, zipfRanks } from '../workload/zipf.js';
import type { Preset } from './preset.js';
import { THESIS } from './thesis.js';

const ONE_TIMER_SHARE = 0.7;
const TAIL_INDEX = 1.2;

export const mirror: Preset = {
  name: 'mirror',
  summary: 'Mirror, exponential and no segmentation, where 70% of videos are asked for once',
  policies: ['mirror', 'mirror:objects=conditions', 'mirror:objects=none', 'whole-file'],
  cacheShares: [0.01, 0.02, 0.04, 0.06, 0.08, 0.1],
  figures: [
    {
      number: '2',
      measure: 'byteHitRatio',
      axisTitle: 'Byte hit ratio',
      omits: ['mirror:objects=conditions'],
    },
  ],
  labels: () => ({
    mirror: 'Mirror segmentation',
    'mirror:objects=none': 'Exponential segmentation',
    'whole-file': 'No segmentation',
  }),
  refuses: [
    ...['segmentZipf', 'segmentSeconds', 'fromStart', 'jumps', 'watch', 'partial', 'partialLength'],
    ...['drift', 'driftEvery', 'communities', 'communityShift'],
  ],
  model: PAPER_MODEL,
  encoding: THESIS.encoding,
  // The paper gives the shape of its sizes and not their scale.
  zipf: {
    requests: 1000,
    videoCount: 300,
    zipf: 0.3,
    minDurationSeconds: 60,
    maxDurationSeconds: 4 * 3600,
  },
  workload(zipf, encoding, seed, real) {
    const random = seededRandom(seed);
    const pareto = randomPareto.source(random)(TAIL_INDEX);
    const indexOf = syntheticIndexes(encoding);
    const videos =
      real ??
      Array.from({ length: zipf.videoCount }, (_, i) => ({
        name: `video-${i + 1}`,
        index: indexOf(Math.min(zipf.maxDurationSeconds, zipf.minDurationSeconds * pareto())),
      }));
    const repeated = videos.slice(0, Math.round((1 - ONE_TIMER_SHARE) * videos.length) || 1);
    const drawRank = zipfRanks(zipf.zipf, random);
    const requested = [...videos, ...repeated];
    while (requested.length < zipf.requests) requested.push(repeated[drawRank(repeated.length)]!);

    let timeSeconds = 0;
    const shuffled = shiftRanks(requested, requested.length, random).slice(0, zipf.requests);
    const seeks = shuffled.map((video, number) => {
      const watchSeconds = video.index.durationSeconds;
      const seek = { timeSeconds, session: `${number}`, video, positionSeconds: 0, watchSeconds };
      timeSeconds += watchSeconds + zipf.gapSeconds;
      return seek;
    });
    return { videos, seeks };
  },
};
