// Simulated raters: no person gave these ratings. They exist to test the arithmetic.
import { randomNormal } from 'd3-random';
import { seededRandom } from '../../src/stats/random.js';
import { REFERENCE, stimulusName, type Condition } from '../../survey/condition.js';

const PAPA = [
  [0, 0],
  [1, 0],
  [3, 0],
  [5, 0],
  [0, 5],
  [0, 10],
  [0, 15],
].map(([delaySeconds, earlySeconds]) => ({ ...REFERENCE, delaySeconds, earlySeconds }));

/** Whole ratings from 0 to 9, by raters who differ in bias and in how much they mind. */
export function simulateRatings({
  raters = 24,
  msPerEarlySecond = { sport: 300, news: 300, movie: 300 } as Record<string, number>,
  conditions = PAPA as Condition[],
  pointsPerSecond = 0.9,
  seed = 1,
} = {}) {
  const normal = randomNormal.source(seededRandom(seed))(0, 1);
  return Array.from({ length: raters }).flatMap((_, rater) => {
    const bias = 2 + 0.5 * normal();
    const sensitivity = pointsPerSecond * (1 + 0.15 * normal());
    return Object.entries(msPerEarlySecond).flatMap(([clip, rate]) =>
      conditions.map((condition) => {
        const cost = condition.delaySeconds + (condition.earlySeconds * rate) / 1000;
        const rating = Math.round(bias + sensitivity * cost + 0.7 * normal());
        return {
          participant: `simulated-${rater + 1}`,
          stimulus: stimulusName(clip, condition),
          rating: Math.min(9, Math.max(0, rating)),
          simulated: true,
          shownDelayMs: 1000 * condition.delaySeconds,
        };
      }),
    );
  });
}
