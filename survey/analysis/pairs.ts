// Paired comparison. A seek costs its delay plus a rate times its early or low seconds, and people
// choose the cheaper of two the more surely the larger the ratio of the costs. The model picks each
// participant's next delay by the information that its answer is expected to give, as QUEST+ does.
import { DEFAULT_RATES } from '../../src/tables/model-file.js';
import { factorsIn, TRADES, type Condition, type Trade } from '../condition.js';
import { NAMES } from './rate.js';

/** A delay was set against a trade. All as they were shown. */
export interface Choice {
  readonly trade: Trade;
  readonly tradedSeconds: number;
  /** The traded seek waits a little too, for the browser. */
  readonly tradedDelaySeconds: number;
  readonly delaySeconds: number;
  readonly choseDelay: boolean;
}

const steps = (from: number, to: number, count: number): number[] =>
  Array.from({ length: count }, (_, at) => from + ((to - from) * at) / (count - 1));

/** Logarithms of the rates that one participant may have, in ms per second. */
export const LOG_RATES = steps(Math.log(2), Math.log(20_000), 81);
/** From an unsure participant to a sharp one. Each is twice the last, which `chancesOfDelay` uses. */
const SHARPNESSES = [1.5, 3, 6];
/** The share of answers given at random. It keeps one slip from ruling out the true rate. */
const LAPSES = 0.04;
/** Costs far below this feel alike. */
const FLOOR_SECONDS = 0.2;
const DELAYS_SECONDS = [0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1.1, 1.5, 2, 2.7, 3.6, 4.8, 6.4, 8];
/** Of the log rate around the default, before a participant's first choice. The fit does not use it. */
const OPENING_SPREAD = 1.2;

const RATES = LOG_RATES.map((logRate) => Math.exp(logRate) / 1000);
/** The log rate of every kind of participant that the model knows: each rate in each sharpness. */
const KINDS = LOG_RATES.flatMap((logRate) => SHARPNESSES.map(() => logRate));

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);
export const bell = (distance: number, spread: number): number =>
  Math.exp(-0.5 * (distance / spread) ** 2);

export function normalised(values: readonly number[]): number[] {
  const total = sum(values);
  return values.map((value) => value / total);
}

/** For each kind of participant, the chance that they prefer the delay. */
function chancesOfDelay(pair: Omit<Choice, 'trade' | 'choseDelay'>): number[] {
  const chances: number[] = [];
  for (const rate of RATES) {
    const tradedCost = pair.tradedDelaySeconds + rate * pair.tradedSeconds + FLOOR_SECONDS;
    let odds = ((pair.delaySeconds + FLOOR_SECONDS) / tradedCost) ** SHARPNESSES[0]!;
    for (let at = 0; at < SHARPNESSES.length; at++, odds *= odds) {
      chances.push(LAPSES / 2 + (1 - LAPSES) / (1 + odds));
    }
  }
  return chances;
}

/** How well each kind explains one participant's choices. */
function likelihoodOf(choices: readonly Choice[]): number[] {
  let likelihoods = KINDS.map(() => 1);
  for (const [count, choice] of choices.entries()) {
    const chances = chancesOfDelay(choice);
    for (let at = 0; at < chances.length; at++) {
      likelihoods[at]! *= choice.choseDelay ? chances[at]! : 1 - chances[at]!;
    }
    // A long product of chances would round to 0.
    if (count % 100 === 99) likelihoods = normalised(likelihoods);
  }
  return likelihoods;
}

/** How well each of `LOG_RATES` explains one participant's choices, however sharp they are. */
export function likelihoodByRate(choices: readonly Choice[]): Float64Array {
  const byRate = new Float64Array(LOG_RATES.length);
  likelihoodOf(choices).forEach((likelihood, at) => {
    byRate[Math.floor(at / SHARPNESSES.length)]! += likelihood;
  });
  return byRate;
}

/** `better` is 1 or 2. Two seeks that are not a delay and one trade make no choice. */
export function choiceOf(
  planned: readonly [Condition, Condition],
  shown: readonly [Condition, Condition],
  better: number,
): Choice | undefined {
  const trades = planned.map((seek) => TRADES.filter((trade) => seek[trade] > 0));
  const [trade, ...more] = trades.flat();
  if (!trade || more.length > 0) return undefined;
  const [traded, delayed] = trades[0]!.length > 0 ? ([0, 1] as const) : ([1, 0] as const);
  return {
    trade,
    tradedSeconds: Math.max(0, shown[traded][trade]),
    tradedDelaySeconds: shown[traded].delaySeconds,
    delaySeconds: shown[delayed].delaySeconds,
    choseDelay: better === delayed + 1,
  };
}

/** The delay whose answer is expected to tell most about this participant. */
export function nextDelaySeconds(earlier: readonly Choice[], traded: Condition): number {
  const trade = factorsIn(traded)[0] as Trade;
  const usual = Math.log(DEFAULT_RATES[NAMES[trade].rate]);
  const belief = normalised(
    likelihoodOf(earlier.filter((choice) => choice.trade === trade)).map(
      (likelihood, at) => likelihood * bell(KINDS[at]! - usual, OPENING_SPREAD),
    ),
  );
  const entropy = (p: number): number => -p * Math.log(p) - (1 - p) * Math.log(1 - p);
  // A slow device shows no delay shorter than its own seek.
  const ownSeconds = earlier.length > 0 ? Math.min(...earlier.map((c) => c.tradedDelaySeconds)) : 0;
  const gains = DELAYS_SECONDS.map((seconds) => {
    const delaySeconds = Math.max(seconds, ownSeconds);
    const chances = chancesOfDelay({
      tradedSeconds: traded[trade],
      tradedDelaySeconds: ownSeconds,
      delaySeconds,
    });
    // What is unknown about the answer, less what would be even if the participant were known.
    let [chance, noise] = [0, 0];
    for (let at = 0; at < belief.length; at++) {
      chance += belief[at]! * chances[at]!;
      if (belief[at]! > 1e-4) noise += belief[at]! * entropy(chances[at]!);
    }
    return entropy(chance) - noise;
  });
  return DELAYS_SECONDS[gains.indexOf(Math.max(...gains))]!;
}
