// The workload that the thesis on LRLFU uses for a single proxy and for its tree of them.
import { PAPER_MODEL } from '../sim/model.js';
import { TYPICAL_ENCODING } from '../workload/synthetic-library.js';
import type { Figure, Preset } from './preset.js';
import { setting, varying } from './sweep.js';

const BLOCK_SECONDS = 1.8;
/** The cache's 400,000 blocks. */
const CACHE_BYTES = (400_000 * BLOCK_SECONDS * TYPICAL_ENCODING.bitsPerSecond) / 8;

const MEASURES = [
  { measure: 'byteHitRatio', axisTitle: 'Byte-hit ratio' },
  {
    measure: 'delayedStartRatio',
    axisTitle: 'Fraction of requests with delayed starts',
    // Both kinds of segment have the same prefix.
    omits: ['lrlfu:segments=fixed', 'lru-i:segments=fixed'],
  },
  { measure: 'replacements', axisTitle: 'Segment replacements' },
] as const;

/** The thesis draws up to three measures of an experiment, always in this order. */
export function thesisFigures(
  numbers: readonly string[],
  across?: string,
  published?: Figure['published'],
): Figure[] {
  return numbers.map((number, i) => ({
    number,
    across,
    ...MEASURES[i]!,
    ...(!i && { published }),
  }));
}

/** The thesis's s is 1 − the Zipf exponent. */
export const SKEWS = [0, 0.2, 0.4, 0.6, 0.8];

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
  figures: thesisFigures(['2.3', '2.7', '2.11'], undefined, { 'Pyramid in LRLFU': [[0.1, 0.51]] }),
  sweeps: {
    segment: {
      policies: ['lrlfu:segments=fixed', 'lru-i:segments=fixed'],
      labels: () => ({ 'lrlfu:segments=fixed': 'LRLFU', 'lru-i:segments=fixed': 'LRU-i' }),
      variants: varying('blocks', [64, 128, 256, 512, 960], (x) => setting('segment-blocks', x)),
      figures: thesisFigures(['2.2'], 'Fixed segment size (blocks)'),
    },
    videos: {
      cacheBytes: CACHE_BYTES,
      refuses: ['videoCount', 'videos', 'trace'],
      variants: varying('V', [1000, 2000, 3000, 4000], (videoCount) => ({ zipf: { videoCount } })),
      figures: thesisFigures(['2.4', '2.9', '2.13'], 'Number of videos'),
    },
    length: {
      cacheBytes: CACHE_BYTES,
      refuses: ['duration', 'videos', 'trace'],
      variants: varying('M', [1000, 2000, 3000, 4000], (blocks) => ({
        zipf: {
          minDurationSeconds: 0.5 * blocks * BLOCK_SECONDS,
          maxDurationSeconds: 1.5 * blocks * BLOCK_SECONDS,
        },
      })),
      figures: thesisFigures(['2.5', '2.10', '2.14'], 'Mean video length (blocks)'),
    },
    prefix: {
      variants: varying('pr', [5, 10, 15, 20], (x) => setting('prefix-share', x / 100)),
      figures: thesisFigures(['2.6', '2.8', '2.12'], 'Cache for initial blocks (%)'),
    },
    skew: {
      refuses: ['zipf', 'trace'],
      variants: varying('s', SKEWS, (s) => ({ zipf: { zipf: 1 - s } })),
      figures: thesisFigures(['2.15', '2.16', '2.17'], 'Zipf parameter s'),
    },
    drift: {
      refuses: ['drift', 'trace'],
      variants: varying('k', [10, 30, 50, 100, 150], (drift) => ({ zipf: { drift } })),
      figures: thesisFigures(['2.18', '2.19', '2.20'], 'Maximum shifting distance k'),
    },
    'drift-every': {
      refuses: ['driftEvery', 'trace'],
      variants: varying('R', [200, 500, 1000, 2000], (driftEvery) => ({
        zipf: { drift: 150, driftEvery },
      })),
      figures: thesisFigures(['2.21', '2.22', '2.23'], 'Requests between shifts R'),
    },
  },
};
