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
