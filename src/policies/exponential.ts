// Exponential segmentation, after Wu, Yu and Wolf, as the lazy segmentation paper compares with it.
// It has the values of `lru-i`, but considers every segment that a returning viewer reaches.
import { definePolicy } from './definition.js';
import { baselineOptions, BY_DISTANCE, TwoCaches } from './two-caches.js';

export const exponential = definePolicy({
  name: 'exponential',
  summary: 'Segments that double in length, by recency and distance from the start',
  options: baselineOptions,
  create: (context, given) =>
    new TwoCaches(context, given, {
      ...BY_DISTANCE,
      followsViewer: true,
      isShared: given.reserve === 'no',
    }),
});
