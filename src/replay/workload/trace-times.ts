// The `time` column of a trace. What one cell means can depend on all the others.
import { NumberList } from '../../tables/number-list.js';
import type { CsvRow } from '../../tables/read-csv.js';
import { parseClock, parseTimeOfDay, parseTimestamp } from '../../tables/times.js';
import type { SeekColumns } from './seek-table.js';

/** Seconds since 1970 stay below this for millennia, and milliseconds passed it in 1973. */
const MAX_TIME_SECONDS = 1e11;
const LEAST_EPOCH_SECONDS = 1e8;
/** A trace that counts from 0 may run on past that, for up to 31 years. */
const MAX_SPAN_SECONDS = 1e9;
const DAY_SECONDS = 86_400;
/** A spreadsheet counts days from 1900. These are the years 1995 and 2100. */
const SERIAL_DAYS = { least: 34_700, most: 73_050 };
const MIDNIGHT_DROP_SECONDS = 20 * 3600;

type Row = Pick<CsvRow<'time'>, 'text' | 'number' | 'error'>;

export class TraceTimes {
  /** The other reading of each row, from the first date that has two. */
  #monthFirst: NumberList | undefined;
  #ambiguous: Row | undefined;
  #isDated: boolean | undefined;
  #hasClocks = false;

  /** The row's time in seconds, for now. `settle` may correct it. */
  read(row: Row): number {
    const text = row.text('time');
    const stamp = text.includes(':') ? parseTimestamp(text) : undefined;
    const seconds = stamp?.dayFirst ?? this.#undated(row, text);
    const mayBeEither = seconds >= LEAST_EPOCH_SECONDS && seconds < MAX_SPAN_SECONDS;
    const isDated =
      stamp !== undefined || (mayBeEither ? (this.#isDated ?? true) : seconds >= MAX_SPAN_SECONDS);
    if ((this.#isDated ??= isDated) !== isDated) {
      throw row.error(`time "${text}" has ${isDated ? 'a' : 'no'} date, unlike the rows above`);
    }
    if (stamp && stamp.dayFirst !== stamp.monthFirst) {
      this.#ambiguous ??= row;
      this.#monthFirst ??= new NumberList();
    }
    this.#monthFirst?.push(stamp?.monthFirst ?? seconds);
    return seconds;
  }

  /** Corrects the times in place, and says if they were read in a way that needs a word. */
  settle(columns: SeekColumns): string | undefined {
    const { time } = columns;
    if (this.#monthFirst) this.#chooseDateOrder(time, this.#monthFirst.values);
    if (this.#isDated) return undefined;
    if (this.#hasClocks) {
      if (!carryPastMidnight(time)) return undefined;
      return 'The times of day are taken to run on past midnight.';
    }
    if (!countsDays(columns)) return undefined;
    time.forEach((days, row) => (time[row] = Math.round(1000 * DAY_SECONDS * days) / 1000));
    return "The times are read as a spreadsheet's serial dates, which count days.";
  }

  #undated(row: Row, text: string): number {
    if (!text.includes(':')) {
      const seconds = row.number('time');
      if (Math.abs(seconds) <= MAX_TIME_SECONDS) return seconds;
      throw row.error(`time ${seconds} is too large to be in seconds`);
    }
    if (/^\d\d?:\d\d$/.test(text)) {
      throw row.error(`time "${text}" could be hours or minutes. Write it like 0:10:04`);
    }
    this.#hasClocks = true;
    const seconds = parseClock(text) ?? parseTimeOfDay(text);
    if (seconds !== undefined) return seconds;
    throw row.error(`time "${text.slice(0, 40)}" is not like 56, 0:00:56 or 2026-03-14 10:00:56`);
  }

  #chooseDateOrder(dayFirst: Float64Array, lastRows: Float64Array): void {
    const monthFirst = dayFirst.slice();
    monthFirst.set(lastRows, dayFirst.length - lastRows.length);
    const [mayBeDay, mayBeMonth] = [dayFirst, monthFirst].map((all) => !all.some(Number.isNaN));
    const shift = monthFirst[0]! - dayFirst[0]!;
    const isAllOne = monthFirst.every((time, row) => Math.abs(time - dayFirst[row]! - shift) < 1);
    if (mayBeDay && (!mayBeMonth || isAllOne)) return;
    if (mayBeMonth && !mayBeDay) return dayFirst.set(monthFirst);
    const row = this.#ambiguous!;
    const doubt = `the dates, such as "${row.text('time')}", do not show if the day or the month is first`;
    throw row.error(`${doubt}. Write them like 2026-03-14`);
  }
}

/** Only where the rows are in order, so that a step back can mean nothing else. */
function carryPastMidnight(time: Float64Array): boolean {
  const drops = time.map((seconds, row) => (time[row - 1] ?? 0) - seconds);
  const isInOrder = drops.every((drop) => drop <= 0 || drop > MIDNIGHT_DROP_SECONDS);
  if (!isInOrder || time.some((seconds) => seconds >= DAY_SECONDS)) return false;
  let days = 0;
  drops.forEach((drop, row) => (time[row]! += DAY_SECONDS * (days += Number(drop > 0))));
  return days > 0;
}

/** Read as seconds, serial dates have each viewer seek again long before the last viewing ends. */
function countsDays({ time, session, watch }: SeekColumns): boolean {
  const isSerial = time.every((days) => days >= SERIAL_DAYS.least && days <= SERIAL_DAYS.most);
  if (!isSerial && !time.every((days) => days >= 0 && days < 1)) return false;
  const latest = new Int32Array(time.length).fill(-1);
  let votes = 0;
  time.forEach((days, row) => {
    const before = latest[session[row]!]!;
    latest[session[row]!] = row;
    const gap = Math.abs(days - time[before]!);
    if (!(gap > 0 && watch[before]! >= 1)) return;
    votes += gap < watch[before]! / 100 ? 1 : -1;
  });
  if (votes !== 0 || !isSerial) return votes > 0;
  // Nobody seeks twice. A log's seconds stop at three decimals, and span more than a year's days.
  const isFine = (days: number): boolean => Math.abs(1000 * days - Math.round(1000 * days)) > 1e-4;
  return time.some(isFine) && time.every((days) => Math.abs(days - time[0]!) < 366);
}
