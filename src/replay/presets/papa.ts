// The experiment of Shen, Tu and Steinbach: mean waiting time against cache size, for PAPA at
// several N:M and for the two EGOP baselines.
import { gopAt, gopEnd, sampleEnd } from '../../frames/sample-table.js';
import { meanBytesPerSecond } from '../../frames/seek-map.js';
import { syntheticIndex } from '../../frames/synthetic-index.js';
import { PAPER_MODEL, type SiteModel } from '../sim/model.js';
import { TYPICAL_ENCODING } from '../workload/synthetic-library.js';
import { zipfWorkload } from '../workload/zipf.js';
import type { Preset } from './preset.js';

const FRAMES_PER_SECOND = 30;
const ROUND_TRIP_MS = 1000;
const WAIT = { measure: 'meanWaitMs', axisTitle: 'Average waiting time (ms)' } as const;

/** From most to least popular. Each comes over a link of its own mean rate. */
const VIDEOS = [
  { name: 'football', frames: 47_382, bitsPerSecond: 641_000 },
  { name: 'news', frames: 22_398, bitsPerSecond: 268_000 },
  { name: 'old-news', frames: 6496, bitsPerSecond: 187_000 },
];

/** The policies know each segment's popularity, from this many other requests, not the requests. */
const EXPECTED_REQUESTS = 30_000;

/** The paper's wait is the transfer of what the prefix lacks, with no round trip. */
const judgeStart: SiteModel['judgeStart'] = ({ video, startSeconds }, _decision, { policy }) => {
  const index = video.index();
  const gop = gopAt(index, startSeconds);
  const lastGop = Math.min(index.gopStarts.length, gop + (policy.layoutRule?.prefixGops ?? 1)) - 1;
  const start = index.video.offsets[index.gopStarts[gop]!]!;
  const end = sampleEnd(index.video, gopEnd(index, lastGop) - 1);
  const missingBytes = end - start - video.held.bytesWithin({ start, end });
  return { waitMs: (1000 * missingBytes) / video.link.bytesPerSecond, stallMs: 0 };
};

export const papa: Preset = {
  name: 'papa',
  summary: 'Waiting time in three videos, for PAPA at 1:3, 1:5 and 1:1 and the EGOP baselines',
  policies: ['papa', 'papa:segment-gops=5', 'papa:segment-gops=1', 'egop-even', 'egop-zipf'],
  cacheShares: [0, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1],
  figures: [
    {
      ...WAIT,
      number: '4',
      omits: ['papa:segment-gops=5', 'papa:segment-gops=1'],
      published: {
        'PAPA 1:3': [
          [0, 1000],
          [0.4, 0],
        ],
      },
    },
    {
      ...WAIT,
      number: '5',
      omits: ['egop-even', 'egop-zipf'],
      published: { 'PAPA 1:3': [[0.4, 0]], 'PAPA 1:5': [[0.2, 0]] },
    },
  ],
  labels: ({ prefixGops = 1, segmentGops }) => ({
    papa: `PAPA ${prefixGops}:${segmentGops}`,
    'papa:segment-gops=5': `PAPA ${Math.min(5, prefixGops)}:5`,
    'papa:segment-gops=1': 'PAPA 1:1',
    'egop-even': 'EGOP_EV',
    'egop-zipf': 'EGOP_Zipf',
  }),
  refuses: ['roundTrip', 'originRate', 'videoCount', 'duration', 'bitRate', 'foresight'],
  model: {
    ...PAPER_MODEL,
    prefixGops: 1,
    segmentGops: 3,
    startsFull: true,
    hasForesight: true,
    judgeStart,
    linkOf: (index) => ({ roundTripMs: ROUND_TRIP_MS, bytesPerSecond: meanBytesPerSecond(index) }),
    describeWait: () =>
      "A wait is the transfer of what the prefix lacks at the video's own mean rate, with no round trip",
  },
  encoding: {
    ...TYPICAL_ENCODING,
    gopSeconds: 1,
    framesPerSecond: FRAMES_PER_SECOND,
    headerBytes: 0,
  },
  zipf: { requests: 1000, segmentSeconds: 3, fromStart: 0, jumps: 0, watchSeconds: 3 },
  workload(zipf, encoding, seed, real) {
    const videos =
      real ??
      VIDEOS.map(({ name, frames, bitsPerSecond }) => {
        const durationSeconds = frames / FRAMES_PER_SECOND;
        const index = syntheticIndex({
          ...encoding,
          headerBytes: 0,
          bitsPerSecond,
          durationSeconds,
        });
        return {
          name,
          index,
          link: { roundTripMs: ROUND_TRIP_MS, bytesPerSecond: bitsPerSecond / 8 },
        };
      });
    const requests = zipf.requests + EXPECTED_REQUESTS;
    const { seeks } = zipfWorkload(videos, { ...zipf, requests }, seed);
    return { videos, seeks: seeks.slice(0, zipf.requests), expected: seeks.slice(zipf.requests) };
  },
};
