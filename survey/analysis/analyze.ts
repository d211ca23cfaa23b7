import { groupBy } from '../../src/stats/group-by.js';
import { meanInterval, tInterval, type MeanInterval } from '../../src/stats/interval.js';
import { pairedTest, type PairedTest } from '../../src/stats/paired-test.js';
import {
  allRows,
  groupsOf,
  meanOver,
  runsOf,
  sortedBy,
  type Rows,
} from '../../src/stats/row-groups.js';
import {
  conditionName,
  factorsIn,
  FACTORS,
  TRADES,
  type Condition,
  type Factor,
  type Trade,
} from '../condition.js';
import { fitToRatings } from './exchange-rate.js';
import { fitToChoices } from './pooled-rate.js';
import { NAMES, unfitted, type FittedRate, type Rate, type RateFit } from './rate.js';
import { mergeRepeats, type RatingTable } from './rating-table.js';
import type { RatingSet } from './ratings.js';
import { removeBias, screenParticipants } from './screening.js';
import { fitSubjectModel, type SubjectModel } from './subject-model.js';

export const SCREENINGS = ['none', 'bt500', 'p910'] as const;
/** Each clip's interval takes thousands of fits. */
const MAX_CLIPS = 60;
/** The shares of the participants at which the running rates are fitted. */
const CHECKPOINTS = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1];

export interface Method {
  readonly screening: (typeof SCREENINGS)[number];
  readonly removeBias: boolean;
}

export interface StimulusResult extends MeanInterval, Partial<Condition> {
  readonly name: string;
  readonly clip?: string;
}

export interface Comparison {
  /** Each participant's mean for delays less their mean for early starts. Null without such pairs. */
  readonly pairedTest: PairedTest | null;
  /** Of early starts. */
  readonly exchangeRate: Rate;
  readonly lowRate: Rate;
}

export interface Analysis
  extends Comparison, Pick<RatingSet, 'excluded' | 'trials' | 'notes' | 'simulated'> {
  readonly method: Method;
  readonly studyId: string | null;
  /** Those left after screening, and their ratings or their choices between pairs. */
  readonly participants: number;
  readonly ratings: number;
  readonly choices: number;
  readonly rejected: readonly string[];
  /** With the P.910 model. */
  readonly subjects: readonly { name: string; bias: number; inconsistency: number }[];
  /** The trades that were asked about. */
  readonly trades: readonly Trade[];
  /** Each rate as it stood after the earliest participants, and after more. */
  readonly running: Readonly<Partial<Record<Trade, readonly FittedRate[]>>>;
  readonly stimuli: readonly StimulusResult[];
  /** Each condition over all clips. */
  readonly conditions: readonly StimulusResult[];
  readonly clips: readonly (Comparison & { readonly name: string })[];
}

/** All the answers, or one clip's. */
interface Scope {
  readonly fit: RateFit;
  readonly pairedTest: PairedTest | null;
}

interface Findings extends Pick<
  Analysis,
  'participants' | 'ratings' | 'rejected' | 'subjects' | 'stimuli' | 'conditions'
> {
  readonly overall: Scope;
  readonly byClip: ReadonlyMap<string, () => Scope>;
}

const naturally = new Intl.Collator('en', { numeric: true }).compare;

/** By clip, then the reference, delays, early starts and so on. Other stimuli keep their order. */
function inReadingOrder(a: Partial<Condition> & { clip?: string }, b: typeof a): number {
  const family = (c: typeof a): number =>
    (c.delaySeconds ? 1 : 0) + (c.earlySeconds ? 2 : 0) + (c.lowSeconds ? 4 : 0);
  const differing = FACTORS.find((factor) => a[factor] !== b[factor]);
  return (
    (a.clip === b.clip ? 0 : naturally(a.clip ?? '', b.clip ?? '')) ||
    family(a) - family(b) ||
    (differing ? (a[differing] ?? 0) - (b[differing] ?? 0) : 0)
  );
}

/** Numbers a name that each stimulus has, and gives a row's number. */
function numbering(
  { stimuli, stimulus }: RatingTable,
  nameOf: (seek: NonNullable<RatingTable['stimuli'][number]['seek']>) => string,
): (row: number) => number {
  const numbers = new Map<string, number>();
  const byStimulus = Uint32Array.from(stimuli, ({ seek }) => {
    const name = seek ? nameOf(seek) : '';
    return numbers.get(name) ?? numbers.set(name, numbers.size).size - 1;
  });
  return (row) => byStimulus[stimulus[row]!]!;
}

function delaysAgainstEarlyStarts(
  table: RatingTable,
  rows: Rows,
  only: readonly (Factor | undefined)[],
): PairedTest | null {
  const differences: number[] = [];
  for (const own of runsOf(rows, (row) => table.participant[row]!)) {
    if (own.length < 2) continue;
    const meanOf = (factor: Factor): number =>
      meanOver(
        own.filter((row) => only[table.stimulus[row]!] === factor),
        (row) => table.rating[row]!,
      );
    const difference = meanOf('delaySeconds') - meanOf('earlySeconds');
    if (!Number.isNaN(difference)) differences.push(difference);
  }
  return differences.length > 1 ? pairedTest(differences) : null;
}

/** For rows in order of participant. */
function meansOf(
  table: RatingTable,
  rows: Rows,
  seeks: Rows,
  model?: SubjectModel,
): Pick<Analysis, 'stimuli' | 'conditions'> {
  const { participant, stimulus, rating } = table;
  const ratingOf = (row: number): number => rating[row]!;
  const stimulusOf = (group: Rows): RatingTable['stimuli'][number] =>
    table.stimuli[stimulus[group[0]!]!]!;
  const stimuli = Array.from(
    groupsOf(rows, (row) => stimulus[row]!),
    (group) => {
      const [{ name, seek }, at] = [stimulusOf(group), stimulus[group[0]!]!];
      const { count, mean, standardError, low, high } = model
        ? tInterval(group.length, model.scores[at]!, model.spreads[at]! / Math.sqrt(group.length))
        : meanInterval(Array.from(group, ratingOf));
      const result = { name, count, mean, standardError, low, high };
      return seek ? { ...result, ...seek.condition, clip: seek.clip } : result;
    },
  );
  const conditionOf = numbering(table, (seek) => conditionName(seek.condition));
  const conditions = Array.from(groupsOf(seeks, conditionOf), (group) => {
    const { condition } = stimulusOf(group).seek!;
    const means = Array.from(
      runsOf(group, (row) => participant[row]!),
      (own) => meanOver(own, ratingOf),
    );
    return { name: conditionName(condition), ...condition, ...meanInterval(means) };
  });
  return {
    stimuli: (stimuli as StimulusResult[]).sort(inReadingOrder),
    conditions: conditions.sort(inReadingOrder),
  };
}

function fromRatings(set: RatingSet, method: Method): Findings {
  const merged = mergeRepeats(set.table);
  const table = method.removeBias ? removeBias(merged) : merged;
  const { participant, participants, stimulus, stimuli } = table;
  const rejected = new Set(method.screening === 'bt500' ? screenParticipants(table) : []);
  const model = method.screening === 'p910' ? fitSubjectModel(table) : undefined;
  const kept = allRows(participant.length).filter((row) => !rejected.has(participant[row]!));

  const clipOf = numbering(table, ({ clip }) => clip);
  const byClip = sortedBy(
    kept.filter((row) => stimuli[stimulus[row]!]!.seek),
    clipOf,
  );
  const seeks = sortedBy(byClip, (row) => participant[row]!);
  const only = stimuli.map(({ seek }) => {
    const factors = seek ? factorsIn(seek.condition) : [];
    return factors.length === 1 ? factors[0] : undefined;
  });
  const scopeOf = (rows: Rows): Scope => ({
    fit: fitToRatings({ table, rows, clipOf, best: set.scale?.best, weights: model?.weights }),
    pairedTest: delaysAgainstEarlyStarts(table, rows, only),
  });
  const clips = Array.from(runsOf(byClip, clipOf), (rows): [string, () => Scope] => [
    stimuli[stimulus[rows[0]!]!]!.seek!.clip,
    (): Scope => scopeOf(rows),
  ]);
  return {
    participants: participants.length - rejected.size,
    ratings: kept.length,
    rejected: [...rejected].map((at) => participants[at]!).sort(naturally),
    subjects: model
      ? participants.map((name, at) => ({
          name,
          bias: model.biases[at]!,
          inconsistency: model.inconsistencies[at]!,
        }))
      : [],
    ...meansOf(table, kept, seeks, model),
    overall: scopeOf(seeks),
    byClip: new Map(clips),
  };
}

function fromChoices({ choices, table }: RatingSet): Findings {
  const scopeOf = (some: RatingSet['choices']): Scope => ({
    fit: fitToChoices([...groupBy(some, ({ participant }) => `${participant}`).values()]),
    pairedTest: null,
  });
  const clips = [...groupBy(choices, ({ clip }) => clip)];
  return {
    participants: table.participants.length,
    ...{ ratings: 0, rejected: [], subjects: [], stimuli: [], conditions: [] },
    overall: scopeOf(choices),
    byClip: new Map(clips.map(([name, own]) => [name, (): Scope => scopeOf(own)])),
  };
}

function runningRate(fit: RateFit, trade: Trade): FittedRate[] {
  const rates = CHECKPOINTS.map((share) => fit(trade, share)).filter((rate) => rate.fitted);
  return rates.filter((rate, at) => rate.participants !== rates[at + 1]?.participants);
}

/** A brief one leaves out the clips and the running rates, which take most of the time. */
export function analyze(set: RatingSet, method: Method, { isBrief = false } = {}): Analysis {
  const { overall, byClip, ...findings } =
    set.choices.length > 0 ? fromChoices(set) : fromRatings(set, method);
  const trades = TRADES.filter((trade) => set.trials.some((condition) => condition[trade] > 0));
  const compare = ({ fit, pairedTest }: Scope): Comparison => {
    const rateOf = (trade: Trade): Rate => {
      if (trades.includes(trade) || findings.participants === 0) return fit(trade);
      const { plural } = NAMES[trade];
      return unfitted(
        `No rate is fitted for ${plural}: no stimulus has ${trade}, in its name or in a column.`,
      );
    };
    return { pairedTest, exchangeRate: rateOf('earlySeconds'), lowRate: rateOf('lowSeconds') };
  };
  const isSplit = byClip.size <= MAX_CLIPS;
  const notes = [
    ...set.notes,
    ...(isSplit ? [] : [`With over ${MAX_CLIPS} clips, they are not analyzed one by one.`]),
    ...(set.choices.length > 0 && set.table.rating.length > 0
      ? ['The ratings are left out, since the file also has pairs.']
      : []),
  ];
  return {
    method,
    studyId: set.studyId ?? null,
    simulated: set.simulated,
    notes,
    excluded: set.excluded,
    trials: set.trials.toSorted(inReadingOrder),
    choices: set.choices.length,
    ...findings,
    trades,
    ...compare(overall),
    running: Object.fromEntries(
      (isBrief ? [] : trades).map((trade) => [trade, runningRate(overall.fit, trade)]),
    ),
    clips: [...(isSplit && !isBrief ? byClip : [])]
      .map(([name, scope]) => ({ name, ...compare(scope()) }))
      .sort((a, b) => naturally(a.name, b.name)),
  };
}
