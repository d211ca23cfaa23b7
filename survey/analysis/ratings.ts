import { SeekcacheError } from '../../src/common/errors.js';
import { readCsv, type CsvRow } from '../../src/tables/read-csv.js';
import { conditionName, parseStimulus, type Condition } from '../condition.js';
import type { SurveyExport } from '../export.js';
import type { Study } from '../study.js';

const MAX_RATING = 1e6;

export interface Score {
  readonly participant: string;
  readonly stimulus: string;
  readonly rating: number;
}

/** A rating of a seek whose condition is known. */
export interface Seek {
  readonly clip: string;
  readonly condition: Condition;
  /** What the player measured, or else the condition again. */
  readonly shown: Condition;
}

export interface Rating extends Score {
  readonly seek?: Seek;
}

export interface RatingSet {
  /** Those that count. */
  readonly ratings: readonly Rating[];
  /** How many do not, by reason. */
  readonly excluded: Readonly<Record<string, number>>;
  readonly simulated: boolean;
  readonly studyId?: string;
  readonly scale?: Study['scale'];
}

function metrics(reasons: readonly string[]): Record<string, number> {
  const counts = new Map<string, number>();
  for (const reason of reasons) counts.set(reason, (counts.get(reason) ?? 0) + 1);
  return Object.fromEntries(counts);
}

export function ratingsOfExport({ study, answers }: SurveyExport): RatingSet {
  const ratings = answers
    .filter(({ excluded }) => !excluded)
    .map(({ participant, stimulus, rating, clip, delaySeconds, earlySeconds, ...row }) => {
      const shown = { delaySeconds: row.shownDelayMs / 1000, earlySeconds: row.shownEarlySeconds };
      const seek = { clip, condition: { delaySeconds, earlySeconds }, shown };
      return { participant, stimulus, rating, seek };
    });
  const excluded = metrics(answers.flatMap((row) => row.excluded ?? []));
  return { ratings, excluded, simulated: false, studyId: study?.id, scale: study?.scale };
}

const COLUMNS = {
  required: ['participant', 'stimulus', 'rating'],
  optional: [
    'clip',
    'delaySeconds',
    'earlySeconds',
    'shownDelayMs',
    'shownEarlySeconds',
    'excluded',
    'simulated',
    'study',
  ],
} as const;
type Column = (typeof COLUMNS)[keyof typeof COLUMNS][number];
type Row = CsvRow<Column>;

const NO = /^(0|false|no|n|falsch|faux|falso|onwaar)$/i;
const MISSING = /^(#?n\/?a|nan|null|-)$/i;

const isSet = (row: Row, column: Column): boolean => row.has(column) && !NO.test(row.text(column));

/** Names that look the same are the same, even if one was pasted with a no-break space. */
const nameIn = (row: Row, column: Column): string => row.text(column).replace(/\s+/g, ' ');

function exclusionOf(row: Row): string | undefined {
  if (isSet(row, 'excluded')) return row.text('excluded');
  return row.has('rating') && !MISSING.test(row.text('rating')) ? undefined : 'no-rating';
}

function seekOf(row: Row): Seek | undefined {
  const numberOr = (column: Column, fallback: number): number =>
    row.has(column) ? row.number(column) : fallback;
  const named = parseStimulus(nameIn(row, 'stimulus'));
  if (!named && !row.has('delaySeconds') && !row.has('earlySeconds')) return undefined;
  const delaySeconds = numberOr('delaySeconds', named?.condition.delaySeconds ?? 0);
  const earlySeconds = numberOr('earlySeconds', named?.condition.earlySeconds ?? 0);
  if (Math.min(delaySeconds, earlySeconds) < 0) {
    throw row.error('a delay or an early start cannot be negative');
  }
  return {
    clip: row.has('clip') ? nameIn(row, 'clip') : (named?.clip ?? 'all clips'),
    condition: { delaySeconds, earlySeconds },
    shown: {
      delaySeconds: numberOr('shownDelayMs', delaySeconds * 1000) / 1000,
      earlySeconds: numberOr('shownEarlySeconds', earlySeconds),
    },
  };
}

/** Reads `participant,stimulus,rating`, and the export's further columns where they are present. */
export function readRatings(path: string): RatingSet {
  const rows = readCsv(path, COLUMNS);
  const studyIds = new Set(rows.filter((row) => row.has('study')).map((row) => row.text('study')));
  if (studyIds.size > 1) {
    const some = [...studyIds].slice(0, 3).join(', ');
    throw new SeekcacheError('bad-input', `${path} mixes studies (${some}). Analyze each alone.`);
  }
  const meanings = new Map<string, string>();
  const ratingOf = (row: Row): Rating => {
    const [stimulus, rating, seek] = [nameIn(row, 'stimulus'), row.number('rating'), seekOf(row)];
    if (Math.abs(rating) > MAX_RATING) throw row.error(`rating ${rating} is beyond any scale`);
    const meaning = seek ? `${seek.clip}, ${conditionName(seek.condition)}` : 'no condition';
    const earlier = meanings.get(stimulus) ?? meaning;
    if (earlier !== meaning) {
      throw row.error(`stimulus "${stimulus}" is (${meaning}) here but (${earlier}) above`);
    }
    meanings.set(stimulus, meaning);
    return { participant: nameIn(row, 'participant'), stimulus, rating, seek };
  };
  return {
    ratings: rows.filter((row) => !exclusionOf(row)).map(ratingOf),
    excluded: metrics(rows.flatMap((row) => exclusionOf(row) ?? [])),
    simulated: rows.some((row) => isSet(row, 'simulated')),
    studyId: [...studyIds][0],
  };
}
