// The experiments of Ishikawa and Amorim: an hour of arrivals for one-hour films at 8 Mbit/s.
import { PAPER_MODEL } from '../sim/model.js';
import { TYPICAL_ENCODING } from '../workload/synthetic-library.js';
import type { Figure, Preset } from './preset.js';
import { varying } from './sweep.js';

const HOUR_SECONDS = 3600;
const SLOT_SECONDS = 8;

const MEASURES = [
  { measure: 'blockedRatio', axisTitle: 'Blocking rate' },
  { measure: 'originBytes', axisTitle: 'Backbone traffic, in all' },
  { measure: 'peakBytesPerSecond', axisTitle: 'Peak bandwidth (Mbit/s)' },
] as const;

function figuresOf(
  number: number,
  across?: string,
  measures: readonly (typeof MEASURES)[number][] = MEASURES,
): Figure[] {
  return measures.map((measure, i) => ({ number: `${number}(${'abc'[i]})`, across, ...measure }));
}

function arrivals(gapSeconds: number): Preset['zipf'] {
  return { gapSeconds, requests: Math.round(HOUR_SECONDS / gapSeconds) };
}

const FILMS = {
  videoCount: 100,
  minDurationSeconds: HOUR_SECONDS,
  maxDurationSeconds: HOUR_SECONDS,
  zipf: 1 - 0.271,
  jumps: 0,
  watchSeconds: Infinity,
};

export const cdc: Preset = {
  name: 'cdc',
  summary: 'Blocking and origin traffic under LS-, LS and LS+, for 100 films in a rush hour',
  policies: ['cdc:variant=ls-', 'cdc:variant=ls', 'cdc'],
  cacheShares: [0.1, 0.2],
  figureShares: [0.1, 0.2, 0.3, 0.5, 0.7, 1],
  figures: figuresOf(17),
  labels: () => ({ 'cdc:variant=ls-': 'LS-', 'cdc:variant=ls': 'LS', cdc: 'LS+' }),
  refuses: ['gop'],
  model: { ...PAPER_MODEL, stepSeconds: SLOT_SECONDS },
  // A frame for each slot, so that viewers read whole slots as they do in the paper.
  encoding: {
    ...TYPICAL_ENCODING,
    bitsPerSecond: 8_000_000,
    gopSeconds: SLOT_SECONDS,
    framesPerSecond: 1 / SLOT_SECONDS,
    headerBytes: 0,
  },
  zipf: { ...FILMS, ...arrivals(3.1) },
  sweeps: {
    rush: { zipf: { ...FILMS, ...arrivals(2.5) }, figures: figuresOf(18) },
    skew: {
      policies: ['cdc'],
      refuses: ['zipf', 'trace'],
      zipf: { ...FILMS, ...arrivals(3.6) },
      variants: varying('Zipf', [0, 0.271, 1], (x) => ({ zipf: { zipf: 1 - x } })),
      figures: figuresOf(19, undefined, MEASURES.slice(1)),
    },
  },
};

const ACROSS_GAPS = {
  refuses: ['gap', 'trace'],
  variants: varying('gap', [4, 10, 30, 60, 100, 150], (gap) => ({ zipf: arrivals(gap) })),
};

export const cdcSingle: Preset = {
  ...cdc,
  name: 'cdc-single',
  summary: 'The same for one film and 24 viewers',
  figures: figuresOf(15),
  zipf: { ...FILMS, videoCount: 1, ...arrivals(150) },
  sweeps: {
    gap: { ...ACROSS_GAPS, cacheShares: [0.2], figures: figuresOf(14, 'Interarrival time (s)') },
    'gap-sizes': {
      ...ACROSS_GAPS,
      cacheShares: [0.1, 0.2, 0.3, 0.5, 1],
      // A figure for each measure, with a part for each scheme.
      figures: MEASURES.flatMap((measure, i) =>
        cdc.policies.map((policy, part) => ({
          number: `${10 + i}(${'abc'[part]})`,
          across: 'Interarrival time (s)',
          omits: cdc.policies.filter((other) => other !== policy),
          ...measure,
        })),
      ),
    },
  },
};
