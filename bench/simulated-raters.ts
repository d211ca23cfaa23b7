// Simulated raters: no person gave these answers. They feel a seek in one way whichever method asks
// them, and that way is deliberately not the one that either fit assumes.
import { randomNormal } from 'd3-random';
import { seededRandom } from '../src/stats/random.js';
import type { Rates } from '../src/tables/model-file.js';
import type { StudyRecord } from '../survey/answer-store.js';
import type { Condition } from '../survey/condition.js';
import { exportOf, type SurveyExport } from '../survey/export.js';
import type { Participant } from '../survey/participant.js';
import type { Answer, Shown } from '../survey/protocol.js';
import type { Study } from '../survey/study/study.js';
import { asShown, planTrials, withNextDelay, type Trial } from '../survey/trial-plan.js';

export interface Population extends Rates {
  /** The standard deviation of the logarithm of people's own rates. The given rates are medians. */
  readonly spread: number;
  /** How long their devices take to seek, at most. */
  readonly slowestSeekMs: number;
}

export const USUAL_POPULATION: Population = {
  msPerEarlySecond: 200,
  msPerLowSecond: 100,
  spread: 0.4,
  slowestSeekMs: 150,
};

/** A seek feels this share of its cost, and this many seconds, better or worse by chance. */
const NOISE = { share: 0.3, seconds: 0.1 };
/** Putting a feeling on the scale adds an error of its own. */
const SCALE = { pointsPerSecond: 1.5, errorPoints: 0.8 };
const RANDOM_ANSWERS = 0.02;

function simulatedRater(
  study: Study,
  population: Population,
  random: () => number,
): (trial: Trial, index: number) => Answer {
  const normal = randomNormal.source(random)(0, 1);
  const own = (ms: number): number => (ms / 1000) * Math.exp(population.spread * normal());
  const [early, low] = [own(population.msPerEarlySecond), own(population.msPerLowSecond)];
  const seekMs = population.slowestSeekMs * (0.2 + 0.8 * random());
  const [bias, strictness] = [1.5 + 0.5 * normal(), Math.exp(0.2 * normal())];
  const watch = (planned: Condition): { shown: Shown; felt: number } => {
    const shown = {
      shownDelayMs: Math.round(
        Math.max(1000 * planned.delaySeconds, seekMs * (0.7 + 0.3 * random())),
      ),
      shownEarlySeconds: planned.earlySeconds,
      stallMs: 0,
      hidden: false,
    };
    const { delaySeconds, earlySeconds, lowSeconds } = asShown(planned, shown);
    const cost = delaySeconds + early * earlySeconds + low * lowSeconds;
    return { shown, felt: cost * (1 + NOISE.share * normal()) + NOISE.seconds * normal() };
  };
  return (trial, index) => {
    const [first, second] = [watch(trial), trial.second && watch(trial.second)];
    const { min, max } = second ? { min: 1, max: 2 } : study.scale;
    const points =
      bias + strictness * SCALE.pointsPerSecond * first.felt + SCALE.errorPoints * normal();
    const onScale = Math.min(max, Math.max(min, Math.round(min + (points * (max - min)) / 9)));
    const rated = study.scale.best === 'min' ? onScale : min + max - onScale;
    const meant = second ? (first.felt < second.felt ? 1 : 2) : rated;
    const given = random() < RANDOM_ANSWERS ? min + Math.floor(random() * (max - min + 1)) : meant;
    const rating = trial.expectedRating ?? given;
    return { index, rating, ...first.shown, ...(second && { second: second.shown }) };
  };
}

/** What a study would export after this many simulated raters had gone through it. */
export function simulateStudy(
  study: Study,
  count: number,
  seed: number,
  population = USUAL_POPULATION,
): SurveyExport {
  const random = seededRandom(seed);
  const participants = Array.from({ length: count }, (_, at): Participant => {
    const answerTo = simulatedRater(study, population, random);
    const answers: Answer[] = [];
    let trials: readonly Trial[] = planTrials(study, random);
    while (answers.length < trials.length) {
      trials = withNextDelay(trials, answers);
      answers.push(answerTo(trials[answers.length]!, answers.length));
    }
    const names = {
      id: at + 1,
      studyId: study.id,
      wordingId: '',
      externalId: `simulated-${at + 1}`,
    };
    return { ...names, completionCode: '', repeatOf: null, details: {}, trials, answers };
  });
  const record: StudyRecord = {
    study,
    wordings: [{ id: '', firstServed: '', study }],
    participants,
    deleted: 0,
  };
  const data = exportOf(record);
  return { ...data, answers: data.answers.map((row) => ({ ...row, simulated: true })) };
}
