import { meansBy } from '../../src/stats/row-groups.js';
import type { RatingTable } from './rating-table.js';

/** Whole-number ratings often land exactly on a limit, where rounding must not decide. */
const EPSILON = 1e-9;

/** ITU-T P.913: subtracts from each participant their mean distance from the stimuli's means. */
export function removeBias(table: RatingTable): RatingTable {
  const { participant, participants, stimulus, stimuli, rating } = table;
  const means = meansBy(stimulus, stimuli.length, (row) => rating[row]!);
  const biases = meansBy(
    participant,
    participants.length,
    (row) => rating[row]! - means[stimulus[row]!]!,
  );
  return { ...table, rating: rating.map((value, row) => value - biases[participant[row]!]!) };
}

/**
 * ITU-R BT.500: the participants who are far from the mean in over 5% of their ratings, about as
 * often above as below. "Far" uses the population standard deviation, as Netflix's sureal does.
 */
export function screenParticipants(table: RatingTable): number[] {
  const { participant, participants, stimulus, stimuli, rating } = table;
  const means = meansBy(stimulus, stimuli.length, (row) => rating[row]!);
  const distanceOf = (row: number): number => rating[row]! - means[stimulus[row]!]!;
  const variances = meansBy(stimulus, stimuli.length, (row) => distanceOf(row) ** 2);
  const fourths = meansBy(stimulus, stimuli.length, (row) => (distanceOf(row) ** 2) ** 2);
  const limits = variances.map((variance, at) => {
    // Read literally, the rule would count a unanimous rating against everyone, on both sides.
    if (variance < EPSILON ** 2) return Infinity;
    const isNormal = Math.abs(fourths[at]! / variance ** 2 - 3) <= 1 + EPSILON;
    return ((isNormal ? 2 : Math.sqrt(20)) - EPSILON) * Math.sqrt(variance);
  });
  const sideOf = (row: number): number =>
    Math.abs(distanceOf(row)) >= limits[stimulus[row]!]! ? Math.sign(distanceOf(row)) : 0;
  const far = meansBy(participant, participants.length, (row) => Math.abs(sideOf(row)));
  const lean = meansBy(participant, participants.length, sideOf);
  return [...far.keys()].filter(
    (at) => far[at]! > 0.05 && Math.abs(lean[at]! / far[at]!) < 0.3 - EPSILON,
  );
}
