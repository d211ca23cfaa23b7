import { shuffle } from 'simple-statistics';
import { choiceOf, nextDelaySeconds } from './analysis/pairs.js';
import { FACTORS, REFERENCE, TRADES, type Condition } from './condition.js';
import type { Answer, Shown } from './protocol.js';
import type { Moment, Study } from './study/study.js';

/** The delay in a pair that does not count. */
const PLAIN_DELAY: Condition = { ...REFERENCE, delaySeconds: 2 };

export interface Trial extends Condition {
  readonly kind: 'practice' | 'test' | 'attention';
  readonly clip: string;
  readonly moment: Moment;
  /** The other seek of a pair. */
  readonly second?: Condition;
  /** What an attention check tells the participant to choose. */
  readonly expectedRating?: number;
}

type Design = Pick<
  Study,
  'method' | 'conditions' | 'pairs' | 'scale' | 'practiceTrials' | 'attentionChecks'
> & {
  readonly clips: readonly Pick<Study['clips'][number], 'name' | 'moments'>[];
};

/** Deals like cards: no item repeats until all were used. */
function dealer<Item>(items: readonly Item[], random: () => number): () => Item {
  let deck: Item[] = [];
  return () => (deck = deck.length > 0 ? deck : shuffle([...items], random)).pop()!;
}

/** Practice shows the extremes first, so that the scale is anchored before ratings count. */
function practiceConditions({ conditions, practiceTrials }: Design): Condition[] {
  const extremes = FACTORS.map((factor) =>
    conditions.reduce((a, b) => (b[factor] > a[factor] ? b : a)),
  ).filter((condition) => condition !== conditions[0]);
  const anchors = [...new Set([...extremes, ...conditions])];
  return Array.from({ length: practiceTrials }, (_, at) => anchors[at % anchors.length]!);
}

/** The pairs are shared evenly between the rates that the study asks about. */
function pairedConditions({ conditions, pairs }: Design, random: () => number): Condition[] {
  const dealers = TRADES.map((trade) => conditions.filter((condition) => condition[trade] > 0))
    .filter((levels) => levels.length > 0)
    .map((levels) => dealer(levels, random));
  return Array.from({ length: pairs }, (_, at) => dealers[at % dealers.length]!());
}

/**
 * One participant's trials: practice, then the tests in a random order. For ratings those are every
 * clip in every condition. A pair's delay is left at 0, for `withNextDelay` to choose.
 */
export function planTrials(study: Design, random: () => number): Trial[] {
  const isPairs = study.method === 'pairs';
  const dealClip = dealer(study.clips, random);
  const dealMoment = new Map(study.clips.map((clip) => [clip, dealer(clip.moments, random)]));
  const dealIsFirst = dealer([true, true, false, false], random);
  const trial = (kind: Trial['kind'], condition: Condition, clip = dealClip()): Trial => {
    const place = { kind, clip: clip.name, moment: dealMoment.get(clip)!() };
    if (!isPairs) return { ...place, ...condition };
    const delayed = kind === 'test' ? REFERENCE : PLAIN_DELAY;
    const [first, second] = dealIsFirst() ? [delayed, condition] : [condition, delayed];
    return { ...place, ...first, second };
  };
  const practice = shuffle(practiceConditions(study), random).map((c) => trial('practice', c));
  const cells = isPairs
    ? pairedConditions(study, random).map((condition) => ({ clip: dealClip(), condition }))
    : study.clips.flatMap((clip) => study.conditions.map((condition) => ({ clip, condition })));
  const tests = shuffle(cells, random).map(({ clip, condition }) => trial('test', condition, clip));

  const { min, max, best } = study.scale;
  const stretch = tests.length / study.attentionChecks;
  // One check falls in each stretch. It asks for an answer that nobody would give without reading:
  // a poor rating of a perfect seek, or a delay in place of one.
  for (let count = study.attentionChecks - 1; count >= 0; count--) {
    const check = trial('attention', REFERENCE);
    const fromWorst = Math.floor((random() * (max - min)) / 3);
    const poorRating = best === 'min' ? max - fromWorst : min + fromWorst;
    const expectedRating = isPairs ? (check.delaySeconds > 0 ? 1 : 2) : poorRating;
    tests.splice(1 + Math.floor((count + random()) * stretch), 0, { ...check, expectedRating });
  }
  return [...practice, ...tests];
}

/** What was measured, or the plan where a page measured nothing. Stalls count as delay. */
export function asShown(planned: Condition, shown: Shown): Condition {
  return {
    delaySeconds: (shown.shownDelayMs + shown.stallMs) / 1000,
    earlySeconds: shown.shownEarlySeconds,
    lowSeconds: shown.shownLowSeconds ?? planned.lowSeconds,
  };
}

/** If a test pair comes next, gives it the delay that tells most about this participant's rate. */
export function withNextDelay(
  trials: readonly Trial[],
  answers: readonly Answer[],
): readonly Trial[] {
  const next = trials[answers.length];
  if (next?.kind !== 'test' || !next.second) return trials;
  const earlier = answers.flatMap((answer) => {
    const trial = trials[answer.index]!;
    if (trial.kind !== 'test' || answer.hidden || answer.second!.hidden) return [];
    const shown = [asShown(trial, answer), asShown(trial.second!, answer.second!)] as const;
    return choiceOf([trial, trial.second!], shown, answer.rating) ?? [];
  });
  const isFirstDelayed = TRADES.every((trade) => next[trade] === 0);
  const delaySeconds = nextDelaySeconds(earlier, isFirstDelayed ? next.second : next);
  const delayed = { ...REFERENCE, delaySeconds };
  return trials.with(answers.length, {
    ...next,
    ...(isFirstDelayed ? delayed : { second: delayed }),
  });
}
