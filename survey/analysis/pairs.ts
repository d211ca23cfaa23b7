// Paired comparison. A seek costs its delay plus a rate times its early or low seconds, and people
// choose the cheaper of two the more surely the larger the ratio of the costs. The same model picks
// each participant's next delay, as QUEST+ does (Watson, 2017), and pools everyone's choices.
import { DEFAULT_RATES } from '../../src/tables/model-file.js';
import { factorsIn, TRADES, type Condition, type Trade } from '../condition.js';
import {
  fitted,
  MIN_PARTICIPANTS,
  NAMES,
  tooFew,
  unfitted,
  type Rate,
  type RateFit,
} from './rate.js';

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
const LOG_RATES = steps(Math.log(2), Math.log(20_000), 81);
/** From an unsure participant to a sharp one. Each is twice the last, which `chancesOfDelay` uses. */
const SHARPNESSES = [1.5, 3, 6];
/** Standard deviations of the log rate that a population may have. */
const SPREADS = [0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.3];
/** The share of answers given at random. It keeps one slip from ruling out the true rate. */
const LAPSES = 0.04;
/** Costs far below this feel alike. */
const FLOOR_SECONDS = 0.2;
const DELAYS_SECONDS = [0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1.1, 1.5, 2, 2.7, 3.6, 4.8, 6.4, 8];
/** What those delays can tell apart. */
const MEASURABLE_MS = { least: 5, most: 4000 };
/** Of the log rate around the default, before a participant's first choice. The fit does not use it. */
const OPENING_SPREAD = 1.2;

const RATES = LOG_RATES.map((logRate) => Math.exp(logRate) / 1000);
/** The log rate of every kind of participant that the model knows: each rate in each sharpness. */
const KINDS = LOG_RATES.flatMap((logRate) => SHARPNESSES.map(() => logRate));

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);
const bell = (distance: number, spread: number): number =>
  Math.exp(-0.5 * (distance / spread) ** 2);

function normalised(values: readonly number[]): number[] {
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
  return choices.reduce(
    (sofar, choice) =>
      normalised(
        chancesOfDelay(choice).map(
          (chance, at) => sofar[at]! * (choice.choseDelay ? chance : 1 - chance),
        ),
      ),
    KINDS.map(() => 1),
  );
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

/** For each of these centres of the population's log rate, how likely it is, with flat priors. */
function posteriorOver(centres: readonly number[], people: readonly number[][]): number[] {
  const logs = centres.map((centre) =>
    SPREADS.map((spread) => {
      const population = normalised(LOG_RATES.map((logRate) => bell(logRate - centre, spread)));
      let log = 0;
      for (const likelihood of people) {
        let chance = 0;
        for (let at = 0; at < population.length; at++) chance += population[at]! * likelihood[at]!;
        log += Math.log(chance);
      }
      return log;
    }),
  );
  const top = Math.max(...logs.flat());
  return normalised(logs.map((row) => sum(row.map((log) => Math.exp(log - top)))));
}

function quantilesOf(people: readonly number[][], shares: readonly number[]): number[] {
  const POINTS = 31;
  let centres = steps(LOG_RATES[0]!, LOG_RATES.at(-1)!, POINTS);
  let posterior = posteriorOver(centres, people);
  // Each further look is at the stretch that the last one left possible.
  for (let look = 0; look < 2; look++) {
    const [first, last] = [
      posterior.findIndex((p) => p > 1e-5),
      posterior.findLastIndex((p) => p > 1e-5),
    ];
    centres = steps(
      centres[Math.max(0, first - 1)]!,
      centres[Math.min(POINTS - 1, last + 1)]!,
      POINTS,
    );
    posterior = posteriorOver(centres, people);
  }
  return shares.map((share) => {
    let [at, rest] = [0, share];
    while (rest > posterior[at]!) rest -= posterior[at++]!;
    return Math.exp(centres[at]! + (rest / posterior[at]! - 0.5) * (centres[1]! - centres[0]!));
  });
}

function pooled(trade: Trade, people: readonly number[][]): Rate {
  const { plural } = NAMES[trade];
  if (people.length < MIN_PARTICIPANTS)
    return tooFew(`participants who compared delays with ${plural}`, people.length);
  const [low, msPerSecond, high] = quantilesOf(people, [0.025, 0.5, 0.975]) as [
    number,
    number,
    number,
  ];
  if (low < MEASURABLE_MS.least) {
    return unfitted(
      `Even the shortest delays were judged no better than ${plural}. The rate is under ${Math.ceil(high)} ms.`,
    );
  }
  if (high > MEASURABLE_MS.most) {
    return unfitted(
      `Even the longest delays were judged no worse than ${plural}. The rate is over ${Math.floor(low)} ms.`,
    );
  }
  return fitted(trade, { msPerSecond, low, high, participants: people.length });
}

/** The rate of the median participant, given each one's choices. */
export function fitToChoices(people: readonly (readonly Choice[])[]): RateFit {
  const likelihoodsOf = (trade: Trade): number[][] =>
    people
      .map((own) => own.filter((choice) => choice.trade === trade))
      .filter((own) => own.length > 0)
      .map(likelihoodOf)
      .map((byKind) =>
        LOG_RATES.map((_, at) =>
          sum(byKind.slice(at * SHARPNESSES.length, (at + 1) * SHARPNESSES.length)),
        ),
      );
  const byTrade = new Map(TRADES.map((trade) => [trade, likelihoodsOf(trade)]));
  return (trade, share = 1) => {
    const all = byTrade.get(trade)!;
    return pooled(trade, all.slice(0, Math.round(share * all.length)));
  };
}
