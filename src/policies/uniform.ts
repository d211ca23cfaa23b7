// Uniform segmentation, the lazy segmentation paper's other baseline: `exponential` with the same
// prefix, and later segments that all have one size.
import { byteSize } from '../common/units.js';
import { definePolicy } from './definition.js';
import { baselineOptions, BY_DISTANCE, TwoCaches } from './two-caches.js';

export const uniform = definePolicy({
  name: 'uniform',
  summary: 'Segments of one size, by recency and distance from the start',
  options: baselineOptions.extend({
    segment: byteSize.refine((bytes) => bytes > 0, 'must be above 0').default(1_000_000),
  }),
  create: (context, given) =>
    new TwoCaches(context, given, {
      ...BY_DISTANCE,
      followsViewer: true,
      isShared: given.reserve === 'no',
      segmentBytes: () => given.segment,
    }),
});
