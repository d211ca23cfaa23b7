// The experiments of Ishikawa and Amorim: an hour of arrivals for one-hour films at 8 Mbit/s.
import { PAPER_MODEL } from '../sim/model.js';
import { TYPICAL_ENCODING } from '../workload/synthetic-library.js';
import type { Preset } from './preset.js';

const HOUR_SECONDS = 3600;
const SLOT_SECONDS = 8;

function presetOf(
  name: string,
  summary: string,
  figure: number,
  videoCount: number,
  gapSeconds: number,
): Preset {
  return {
    name,
    summary,
    policies: ['cdc:variant=ls-', 'cdc:variant=ls', 'cdc'],
    cacheShares: [0.1, 0.2],
    figureShares: [0.1, 0.2, 0.3, 0.5, 0.7, 1],
    figures: [
      { number: `${figure}(a)`, measure: 'blockedRatio', axisTitle: 'Blocking rate' },
      { number: `${figure}(b)`, measure: 'originBytes', axisTitle: 'Backbone traffic, in all' },
      {
        number: `${figure}(c)`,
        measure: 'peakBytesPerSecond',
        axisTitle: 'Peak bandwidth (Mbit/s)',
      },
    ],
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
    zipf: {
      requests: Math.round(HOUR_SECONDS / gapSeconds),
      videoCount,
      gapSeconds,
      minDurationSeconds: HOUR_SECONDS,
      maxDurationSeconds: HOUR_SECONDS,
      zipf: 1 - 0.271,
      jumps: 0,
      watchSeconds: Infinity,
    },
  };
}

export const cdc = presetOf(
  'cdc',
  'Blocking and origin traffic under LS-, LS and LS+, for 100 films in a rush hour',
  17,
  100,
  3.1,
);

export const cdcSingle = presetOf('cdc-single', 'The same for one film and 24 viewers', 15, 1, 150);
