// The three synthetic workloads of Chen, Shen, Wee and Zhang. The paper gives each library's size
// and range of lengths, from which its bit rate follows.
import { PAPER_MODEL } from '../sim/model.js';
import { simulate } from '../sim/simulate.js';
import type { Figure, Preset, Variant } from './preset.js';
import { THESIS } from './thesis.js';

interface Library {
  readonly videoCount: number;
  readonly minDurationSeconds: number;
  readonly maxDurationSeconds: number;
}

/** What the other policies reserve for beginnings. */
const RESERVED_SHARE = 0.1;

function figuresOf(number: number, published?: Figure['published']): Figure[] {
  return [
    { number: `${number}(a)`, measure: 'byteHitRatio', axisTitle: 'Byte hit ratio', published },
    {
      number: `${number}(b)`,
      measure: 'delayedStartRatio',
      axisTitle: 'Delayed start request ratio',
    },
    {
      number: `${number}(c)`,
      measure: 'cachedVideos',
      axisTitle: 'Average number of cached objects',
    },
  ];
}

const SMALLER_LAZY: Variant = {
  simulate(run, policy) {
    const share = /^lazy(:|$)/i.test(String(policy)) ? 1 - RESERVED_SHARE : 1;
    return simulate({ ...run, capacityBytes: Math.floor(share * run.capacityBytes) });
  },
};

/** The paper's names for the policies, with an option added to its baselines. */
function labelsOf(option = ''): Record<string, string> {
  return {
    lazy: 'Lazy segmentation',
    [`exponential${option}`]: 'Exponential segmentation',
    [`uniform:segment=1kB${option}`]: 'Uniform segmentation (1K)',
    [`uniform${option}`]: 'Uniform segmentation (1M)',
  };
}

function presetOf(
  name: string,
  summary: string,
  figure: number,
  libraryBytes: number,
  zipf: Library & Preset['zipf'],
  published?: Figure['published'],
): Preset {
  const seconds = (zipf.videoCount * (zipf.minDurationSeconds + zipf.maxDurationSeconds)) / 2;
  return {
    name,
    summary,
    policies: Object.keys(labelsOf()),
    cacheShares: [0.1, 0.2, 0.3],
    figures: figuresOf(figure, published),
    sweeps: {
      reserve: { variants: [SMALLER_LAZY], figures: figuresOf(figure + 4) },
      'no-reserve': {
        policies: Object.keys(labelsOf(':reserve=no')),
        labels: () => labelsOf(':reserve=no'),
        figures: figuresOf(figure + 8),
      },
      utility: {
        policies: ['lazy', 'lazy:p1=2', 'lazy:p2=2', 'lazy:p3=2'],
        figures: figuresOf(figure + 12),
      },
    },
    labels: () => labelsOf(),
    model: { ...PAPER_MODEL, countsVideos: true },
    encoding: { ...THESIS.encoding, bitsPerSecond: (8 * libraryBytes) / seconds },
    zipf: { ...zipf, jumps: 0, watchSeconds: Infinity },
  };
}

const WEB = {
  requests: 15_188,
  videoCount: 400,
  minDurationSeconds: 2 * 60,
  maxDurationSeconds: 120 * 60,
  zipf: 0.47,
  gapSeconds: 4,
};

const VOD = {
  requests: 10_731,
  videoCount: 100,
  minDurationSeconds: 60 * 60,
  maxDurationSeconds: 120 * 60,
  zipf: 0.73,
  gapSeconds: 60,
};

export const lazyWeb = presetOf(
  'lazy-web',
  'Lazy segmentation: web videos, watched whole',
  1,
  51e9,
  WEB,
  {
    'Lazy segmentation': [
      [0.1, 0.5],
      [0.2, 0.67],
      [0.3, 0.75],
    ],
    'Exponential segmentation': [
      [0.1, 0.13],
      [0.2, 0.39],
      [0.3, 0.29],
    ],
  },
);

export const lazyVod = presetOf(
  'lazy-vod',
  'Lazy segmentation: films, watched whole',
  2,
  149e9,
  VOD,
);

export const lazyPart = presetOf(
  'lazy-part',
  'Lazy segmentation: web videos, where 80% of viewers stop after 20%',
  3,
  51e9,
  { ...WEB, partial: 0.8, partialLength: 0.2 },
);
