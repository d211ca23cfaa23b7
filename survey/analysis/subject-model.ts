// ITU-T P.910 Annex E: rating = the stimulus's score + the participant's bias + noise, whose size is
// the participant's inconsistency. Nobody is rejected: the erratic just weigh less.
import { meansBy } from '../../src/stats/row-groups.js';
import type { RatingTable } from './rating-table.js';

const MAX_ROUNDS = 1000;
/** Bounds the time for a huge file, whose estimates settle in a few rounds anyway. */
const MAX_ROW_ROUNDS = 6e7;
const SETTLED = 1e-8;
/**
 * With few ratings each, the fit can hand all the weight to one participant, whose ratings then are
 * the scores. So nobody weighs as if they were over three times as steady as is typical.
 */
const LEAST_VARIANCE_SHARE = 1 / 9;

export interface SubjectModel {
  /** By stimulus. */
  readonly scores: Float64Array;
  /** By stimulus: the standard deviation of what the model leaves unexplained. */
  readonly spreads: Float64Array;
  /** By participant, with a mean of 0. */
  readonly biases: Float64Array;
  readonly inconsistencies: Float64Array;
  readonly weights: Float64Array;
}

const meanOf = (values: Float64Array): number => values.reduce((a, b) => a + b, 0) / values.length;

/** Estimates scores, biases and weights in turn, until the scores stop moving. */
export function fitSubjectModel(table: RatingTable): SubjectModel {
  const { participant, stimulus, rating } = table;
  const [people, stimuli] = [table.participants.length, table.stimuli.length];
  let scores = meansBy(stimulus, stimuli, (row) => rating[row]!);
  const offsetOf = (row: number): number => rating[row]! - scores[stimulus[row]!]!;
  let biases = meansBy(participant, people, offsetOf);
  const residualOf = (row: number): number => offsetOf(row) - biases[participant[row]!]!;
  const variances = (): Float64Array => meansBy(participant, people, (row) => residualOf(row) ** 2);
  const least = LEAST_VARIANCE_SHARE * variances().sort()[people >> 1]! + 1e-8;
  const weigh = (): Float64Array => variances().map((variance) => 1 / Math.max(variance, least));

  const rounds = Math.min(MAX_ROUNDS, MAX_ROW_ROUNDS / rating.length);
  for (let round = 0, change = Infinity; round < rounds && change > SETTLED; round++) {
    const [before, weights] = [scores, weigh()];
    const unbiased = (row: number): number => rating[row]! - biases[participant[row]!]!;
    scores = meansBy(stimulus, stimuli, unbiased, (row) => weights[participant[row]!]!);
    biases = meansBy(participant, people, offsetOf);
    change = Math.sqrt(scores.reduce((sum, score, at) => sum + (score - before[at]!) ** 2, 0));
  }
  const centres = meansBy(stimulus, stimuli, residualOf);
  const squares = meansBy(
    stimulus,
    stimuli,
    (row) => (residualOf(row) - centres[stimulus[row]!]!) ** 2,
  );
  const shift = meanOf(biases);
  return {
    scores: scores.map((score) => score + shift),
    spreads: squares.map(Math.sqrt),
    biases: biases.map((bias) => bias - shift),
    inconsistencies: variances().map(Math.sqrt),
    weights: weigh(),
  };
}
