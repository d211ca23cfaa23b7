// Fits rating = level + b × delay + c × early start + d × low start by least squares, with one level
// for each participant and clip. The rates are c ÷ b and d ÷ b.
import { bootstrapInterval } from '../../src/stats/bootstrap.js';
import { solveNormalEquations } from '../../src/stats/normal-equations.js';
import { meanOver, runsOf, type Rows } from '../../src/stats/row-groups.js';
import { FACTORS, TRADES, type Factor, type Trade } from '../condition.js';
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
import type { RatingTable } from './rating-table.js';

export interface SeekRatings {
  readonly table: RatingTable;
  /** In order of participant, and for each in order of clip. */
  readonly rows: Rows;
  readonly clipOf: (row: number) => number;
  /** The comfortable end of the scale. Left out, it is the end that waiting leads from. */
  readonly best?: 'min' | 'max';
  /** By participant. */
  readonly weights?: Float64Array;
}

/** Sums of products of the factors and the rating, each less its mean: a row for each factor. */
type Sums = number[];
const RATING = FACTORS.length;
const placeOf = (i: number, j: number): number => i * (RATING + 1) + j;
const noSums = (): Sums => new Array<number>(placeOf(RATING, 0)).fill(0);

function addTo(sums: Sums, part: Sums, weight = 1): Sums {
  for (let at = 0; at < sums.length; at++) sums[at]! += weight * part[at]!;
  return sums;
}

function sumsOf(own: Rows, { table, clipOf }: SeekRatings, isAsShown: boolean): Sums {
  const { shown, stimuli, stimulus, rating } = table;
  const secondsOf =
    (factor: Factor) =>
    (row: number): number =>
      isAsShown && shown ? shown[factor][row]! : stimuli[stimulus[row]!]!.seek!.condition[factor];
  const columns = [...FACTORS.map(secondsOf), (row: number): number => rating[row]!];
  const [sums, centred] = [noSums(), [0, 0, 0, 0]];
  for (const group of runsOf(own, clipOf)) {
    const means = columns.map((valueOf) => meanOver(group, valueOf));
    for (const row of group) {
      for (let j = 0; j <= RATING; j++) centred[j] = columns[j]!(row) - means[j]!;
      for (let i = 0; i < RATING; i++) {
        for (let j = 0; j <= RATING; j++) sums[placeOf(i, j)]! += centred[i]! * centred[j]!;
      }
    }
  }
  return sums;
}

/** The slope of delay, and then those of these trades. */
function slopesOf(sums: Sums, trades: readonly Trade[]): number[] | undefined {
  const predictors = [0, ...trades.map((trade) => FACTORS.indexOf(trade))];
  return solveNormalEquations(
    predictors,
    (i, j) => sums[placeOf(i, j)]!,
    (i) => sums[placeOf(i, RATING)]!,
  );
}

/** One participant, or a block of them. */
interface Unit {
  readonly planned: Sums;
  readonly shown: Sums;
  /** How many of them rated each trade apart from delay. */
  readonly raters: Record<Trade, number>;
}

function unitsOf(ratings: SeekRatings): { units: Unit[]; people: number } {
  const { participant, shown } = ratings.table;
  const byParticipant = (): Iterable<Rows> => runsOf(ratings.rows, (row) => participant[row]!);
  let people = 0;
  for (const own of byParticipant()) people += Math.sign(own.length);
  const blockSize = Math.ceil(people / MAX_UNITS);
  const units: Unit[] = [];
  let used = 0;
  for (const own of byParticipant()) {
    if (own.length < 3) continue;
    // The conditions as planned decide this. Jitter in what was shown is no basis for a slope.
    const planned = sumsOf(own, ratings, false);
    const trades = TRADES.filter((trade) => slopesOf(planned, [trade]));
    if (trades.length === 0) continue;
    if (used++ % blockSize === 0) {
      units.push({
        planned: noSums(),
        shown: noSums(),
        raters: { earlySeconds: 0, lowSeconds: 0 },
      });
    }
    const unit = units.at(-1)!;
    const weight = ratings.weights?.[participant[own[0]!]!];
    addTo(unit.planned, planned);
    addTo(unit.shown, shown ? sumsOf(own, ratings, true) : planned, weight);
    for (const trade of trades) unit.raters[trade]++;
  }
  return { units, people };
}

function rateOf(trade: Trade, units: readonly Unit[], best: SeekRatings['best']): Rate {
  const total = (sample: readonly Unit[], source: 'planned' | 'shown'): Sums =>
    sample.reduce((sums, unit) => addTo(sums, unit[source]), noSums());
  const planned = total(units, 'planned');
  // The other trade joins the fit if it varies, or its effect would be laid to this one.
  const others = TRADES.filter((other) => {
    const at = FACTORS.indexOf(other);
    return other !== trade && planned[placeOf(at, at)]! > 1e-9;
  });
  const trades = [trade, ...others];
  const raters = units.reduce((sum, unit) => sum + unit.raters[trade], 0);
  const participants = slopesOf(planned, trades) ? raters : 0;
  if (participants < MIN_PARTICIPANTS) {
    const who = `participants who rated delays and ${NAMES[trade].plural} that vary independently`;
    return tooFew(who, participants);
  }
  const slopesIn = (sample: readonly Unit[]): number[] => {
    const shown = total(sample, 'shown');
    // A resample may lack the few who rated the other trade.
    return slopesOf(shown, trades) ?? slopesOf(shown, [trade]) ?? [0, 0];
  };
  const [delay, own] = slopesIn(units) as [number, number];
  const worse = best ? { min: 1, max: -1 }[best] : Math.sign(delay);
  const msOf = (sample: readonly Unit[]): number => {
    const [delay, own] = slopesIn(sample) as [number, number];
    // If waiting does no harm, no wait matches the trade. If the trade does none, it is free.
    return delay * worse > 1e-9 ? Math.max(0, (1000 * own) / delay) : Infinity;
  };
  const estimate = { msPerSecond: msOf(units), ...bootstrapInterval(units, msOf), participants };
  if (!Number.isFinite(estimate.high + estimate.msPerSecond)) {
    return unfitted('Ratings do not clearly worsen with delay, so no rate can be fitted.');
  }
  return { ...fitted(trade, estimate), pointsPerDelaySecond: delay, [NAMES[trade].points]: own };
}

export function fitToRatings(ratings: SeekRatings): RateFit {
  const { units, people } = unitsOf(ratings);
  return (trade, share = 1) =>
    people < MIN_PARTICIPANTS
      ? tooFew('usable participants', people)
      : rateOf(trade, units.slice(0, Math.round(share * units.length)), ratings.best);
}
