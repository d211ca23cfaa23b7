// The cells of one row of ratings, as spreadsheets, R and pandas write them.
import type { CsvRow } from '../../src/tables/read-csv.js';
import { conditionOf, type Condition, type Factor } from '../condition.js';

export type Row = CsvRow<string>;

const NO = /^(0([.,]0+)?|f|false|no|n|none|nein|non|nee|falsch|faux|falso|onwaar)$/i;
const MISSING = /^(#?n\/?[av]|<na>|nan|null|none|[-–—.?])$/i;

export const SHOWN = {
  delaySeconds: 'shownDelayMs',
  earlySeconds: 'shownEarlySeconds',
  lowSeconds: 'shownLowSeconds',
};

export const isGiven = (row: Row, column: string | number): boolean =>
  row.has(column) && !MISSING.test(row.text(column));
export const isSet = (row: Row, column: string): boolean =>
  isGiven(row, column) && !NO.test(row.text(column));

function secondsOf(row: Row, column: string): number {
  const seconds = row.number(column) / (column.endsWith('Ms') ? 1000 : 1);
  // A player may resume a little after the moment.
  if (seconds >= (/shownEarly/i.test(column) ? -5 : 0)) return seconds;
  throw row.error(`${column} cannot be negative. Leave the cell empty if it is not known`);
}

/** The seconds in a row's columns. A cell that is not given comes from `fallback`. */
export function secondsIn(
  row: Row,
  columnOf: (factor: Factor) => string,
  fallback: Condition,
): Condition {
  return conditionOf((factor) => {
    const column = columnOf(factor);
    return isGiven(row, column) ? secondsOf(row, column) : fallback[factor];
  });
}

/** What a seek's player measured. Stalls count as delay, as they do in the cache's seek cost. */
export function shownIn(
  row: Row,
  planned: Condition,
  rename: (column: string) => string = String,
): Condition {
  const shown = secondsIn(row, (factor) => rename(SHOWN[factor]), planned);
  const stall = rename('stallMs');
  if (!isGiven(row, stall)) return shown;
  return { ...shown, delaySeconds: shown.delaySeconds + secondsOf(row, stall) };
}
