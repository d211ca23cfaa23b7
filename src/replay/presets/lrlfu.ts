// The thesis's single proxy: LRLFU against LRU-i, with pyramid and with 32-960 segments.
import type { Preset } from './preset.js';
import { THESIS } from './thesis.js';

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
