// Pools everyone's choices between pairs. People's log rates are taken to be normally distributed,
// with flat priors on the centre and the spread. The centre is the median participant's rate.
import { TRADES, type Trade } from '../condition.js';
import { bell, likelihoodByRate, LOG_RATES, normalised, type Choice } from './pairs.js';
import {
  fitted,
  MAX_UNITS,
  MIN_PARTICIPANTS,
  NAMES,
  tooFew,
  unfitted,
  type Rate,
  type RateFit,
} from './rate.js';

/** Standard deviations of the log rate that a population may have. */
const SPREADS = [0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.3];
/** What the delays on offer can tell apart. */
const MEASURABLE_MS = { least: 5, most: 4000 };
/** Many participants give an interval far narrower than a step of `LOG_RATES`. */
const POINTS_PER_STEP = 40;

/** Each spread around each centre: the share of people at each rate, from `first` on. */
const POPULATIONS = SPREADS.flatMap((spread) =>
  LOG_RATES.map((centre) => {
    const near = LOG_RATES.filter((logRate) => Math.abs(logRate - centre) <= 4 * spread);
    const shares = normalised(near.map((logRate) => bell(logRate - centre, spread)));
    return { first: LOG_RATES.indexOf(near[0]!), shares: Float64Array.from(shares) };
  }),
);

type People = readonly (readonly Choice[])[];

/** How likely the choices of the first so many participants are in each population, as logarithms. */
interface Evidence {
  readonly participants: number;
  readonly logs: Float64Array;
}

/** The evidence as it grew, after each participant or block of them. */
function evidenceOf(people: People): Evidence[] {
  const blockSize = Math.ceil(people.length / MAX_UNITS);
  const logs = new Float64Array(POPULATIONS.length);
  const stages: Evidence[] = [];
  for (const [at, choices] of people.entries()) {
    const likelihoods = likelihoodByRate(choices);
    POPULATIONS.forEach(({ first, shares }, place) => {
      let chance = 0;
      for (let i = 0; i < shares.length; i++) chance += shares[i]! * likelihoods[first + i]!;
      logs[place]! += Math.log(Math.max(chance, Number.MIN_VALUE));
    });
    const participants = at + 1;
    if (participants % blockSize === 0 || participants === people.length) {
      stages.push({ participants, logs: logs.slice() });
    }
  }
  return stages;
}

/** Between its points, a log-likelihood is close to the parabola through the nearest three. */
function interpolate(values: Float64Array, place: number): number {
  const nearest = Math.min(values.length - 2, Math.max(1, Math.round(place)));
  const [before, here, after] = [values[nearest - 1]!, values[nearest]!, values[nearest + 1]!];
  const x = place - nearest;
  return here + (x * (after - before)) / 2 + (x * x * (after - 2 * here + before)) / 2;
}

/** Rates in ms, below which the centre lies with each of these probabilities. */
function quantilesOf({ logs }: Evidence, probabilities: readonly number[]): number[] {
  const points = (LOG_RATES.length - 1) * POINTS_PER_STEP;
  const fine = new Float64Array(SPREADS.length * points);
  let top = -Infinity;
  for (let spread = 0; spread < SPREADS.length; spread++) {
    const own = logs.subarray(spread * LOG_RATES.length, (spread + 1) * LOG_RATES.length);
    for (let at = 0; at < points; at++) {
      const log = (fine[spread * points + at] = interpolate(own, (at + 0.5) / POINTS_PER_STEP));
      top = Math.max(top, log);
    }
  }
  const density = new Array<number>(points).fill(0);
  for (let at = 0; at < fine.length; at++) density[at % points]! += Math.exp(fine[at]! - top);
  const posterior = normalised(density);
  const width = (LOG_RATES[1]! - LOG_RATES[0]!) / POINTS_PER_STEP;
  return probabilities.map((probability) => {
    let [at, rest] = [0, probability];
    while (rest > posterior[at]!) rest -= posterior[at++]!;
    return Math.exp(LOG_RATES[0]! + (at + rest / posterior[at]!) * width);
  });
}

/** The rate at which a pair's two seeks would be equally bad. */
const offeredMs = ({ delaySeconds, tradedDelaySeconds, tradedSeconds }: Choice): number =>
  (1000 * (delaySeconds - tradedDelaySeconds)) / tradedSeconds;

/** Beyond the delays that were shown the model only guesses, so a bound comes from a sign test. */
function boundOf(people: People, side: 'under' | 'over'): number | undefined {
  const isOver = side === 'over';
  const rates = LOG_RATES.map((logRate) => Math.round(Math.exp(logRate)));
  const agrees = (own: readonly Choice[], ms: number): boolean => {
    const telling = own.filter((c) => (isOver ? offeredMs(c) >= ms : offeredMs(c) <= ms));
    return telling.filter((c) => c.choseDelay === isOver).length > telling.length / 2;
  };
  const needed = (people.length + 1.96 * Math.sqrt(people.length)) / 2;
  const holds = (ms: number): boolean => people.filter((own) => agrees(own, ms)).length > needed;
  return isOver ? rates.findLast(holds) : rates.find(holds);
}

function rateOf(trade: Trade, everyone: People, evidence: Evidence | undefined): Rate {
  const { plural } = NAMES[trade];
  const participants = evidence?.participants ?? 0;
  if (!evidence || participants < MIN_PARTICIPANTS) {
    return tooFew(`participants who compared delays with ${plural}`, participants);
  }
  const people = everyone.slice(0, participants);
  const offered = people.flat().map(offeredMs);
  const [low = 0, msPerSecond = 0, high = 0] = quantilesOf(evidence, [0.025, 0.5, 0.975]);
  const isBelow = low < MEASURABLE_MS.least || offered.every((ms) => ms > high);
  const isAbove = high > MEASURABLE_MS.most || offered.every((ms) => ms < low);
  if (!isBelow && !isAbove) return fitted(trade, { msPerSecond, low, high, participants });
  const side = isBelow ? 'under' : 'over';
  const bound = boundOf(people, side);
  return unfitted(
    bound === undefined
      ? `The choices do not settle the rate of ${plural}. It takes more pairs or more participants.`
      : `Most participants preferred ${isBelow ? `${plural} to the delays` : `the delays to ${plural}`}, so the choices give only a bound. The rate is ${side} ${bound} ms.`,
  );
}

/** The rate of the median participant, given each one's choices. */
export function fitToChoices(people: People): RateFit {
  const asked = (trade: Trade): Choice[][] =>
    people
      .map((own) => own.filter((choice) => choice.trade === trade))
      .filter((own) => own.length > 0);
  const byTrade = new Map(TRADES.map((trade) => [trade, evidenceOf(asked(trade))]));
  return (trade, share = 1) => {
    const stages = byTrade.get(trade)!;
    return rateOf(trade, asked(trade), stages[Math.round(share * stages.length) - 1]);
  };
}
