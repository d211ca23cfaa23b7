// The workload that the thesis on LRLFU uses for a single proxy and for its tree of them.
import { PAPER_MODEL } from '../sim/model.js';
import { TYPICAL_ENCODING } from '../workload/synthetic-library.js';
import type { Preset } from './preset.js';

const BLOCK_SECONDS = 1.8;

/** 2,000 videos of 1,000 to 3,000 blocks, each block one frame, watched from start to end. */
export const THESIS: Pick<Preset, 'labels' | 'model' | 'encoding' | 'zipf'> = {
  labels: () => ({
    lrlfu: 'Pyramid in LRLFU',
    'lrlfu:segments=fixed': '32-960 in LRLFU',
    'lru-i': 'Pyramid in LRU-i',
    'lru-i:segments=fixed': '32-960 in LRU-i',
  }),
  model: PAPER_MODEL,
  encoding: {
    ...TYPICAL_ENCODING,
    gopSeconds: BLOCK_SECONDS,
    framesPerSecond: 1 / BLOCK_SECONDS,
    headerBytes: 0,
  },
  zipf: {
    requests: 100_000,
    videoCount: 2000,
    minDurationSeconds: 1000 * BLOCK_SECONDS,
    maxDurationSeconds: 3000 * BLOCK_SECONDS,
    zipf: 0.8,
    gapSeconds: 60,
    jumps: 0,
    watchSeconds: Infinity,
    drift: 10,
    driftEvery: 200,
  },
};

/** The single proxy: LRLFU against LRU-i, with pyramid and with 32-960 segments. */
export const lrlfu: Preset = {
  ...THESIS,
  name: 'lrlfu',
  summary: '100,000 requests for 2,000 films, under LRLFU and LRU-i with both kinds of segment',
  policies: ['lrlfu', 'lrlfu:segments=fixed', 'lru-i', 'lru-i:segments=fixed'],
  cacheShares: [0.1],
  figureShares: [0.05, 0.1, 0.15, 0.2],
  figures: [
    {
      number: '2.3',
      measure: 'byteHitRatio',
      axisTitle: 'Byte-hit ratio',
      published: { 'Pyramid in LRLFU': [[0.1, 0.51]] },
    },
    {
      number: '2.7',
      measure: 'delayedStartRatio',
      axisTitle: 'Fraction of requests with delayed starts',
      omits: ['lrlfu:segments=fixed', 'lru-i:segments=fixed'],
    },
    { number: '2.11', measure: 'replacements', axisTitle: 'Segment replacements' },
  ],
};
