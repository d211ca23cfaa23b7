const CLOCK = /^\d+(:[0-5]?\d){0,2}([.,]\d+)?$/;

/** The seconds in `95`, `95.5`, `1:35` or `1:01:35`. */
export function parseClock(text: string): number | undefined {
  if (!CLOCK.test(text.trim())) return undefined;
  const parts = text.replace(',', '.').split(':');
  return parts.reduce((sum, part) => 60 * sum + Number(part), 0);
}

const TIME = /(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?:\s?([ap])\.?m\b\.?)?\s*(.*)$/i;
const TIME_OF_DAY = new RegExp(`^${TIME.source}`, 'i');
const DATE_AND_TIME = new RegExp(`^(.{5,40}?\\d)(?:[T:_]|,?\\s+)${TIME.source}`, 'i');
const OFFSET = /^(?:z|utc|gmt)?\s?(?:([+-])(\d\d?):?(\d\d)?)?(?: [a-z]+)?$/i;
/** Only the differences between times matter, so a name that two zones share does no harm. */
const ZONE_HOURS: Readonly<Record<string, number>> = {
  ...{ bst: 1, cet: 1, cest: 2, mez: 1, mesz: 2, eet: 2, eest: 3, ist: 5.5, jst: 9 },
  ...{ est: -5, edt: -4, cst: -6, cdt: -5, mst: -7, mdt: -6, pst: -8, pdt: -7, aest: 10, aedt: 11 },
};
const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+/i;

function zoneSeconds(zone: string): number | undefined {
  const match = OFFSET.exec(zone);
  if (!match) {
    const name = zone.toLowerCase();
    return Object.hasOwn(ZONE_HOURS, name) ? 3600 * ZONE_HOURS[name]! : undefined;
  }
  const [, sign, hours = 0, minutes = 0] = match;
  return (sign === '-' ? -60 : 60) * (60 * Number(hours) + Number(minutes));
}

function secondsOfDay([hours, minutes, seconds, half, zone]: (string | undefined)[]): number {
  if (Number(hours) > (half ? 12 : 24)) return NaN;
  const hour = half ? (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hours);
  const rest = 60 * Number(minutes) + Number(seconds?.replace(',', '.') ?? 0);
  return 3600 * hour + rest - (zone ? (zoneSeconds(zone) ?? NaN) : 0);
}

/** The seconds since midnight in `10:00:56`, `10:00 PM` or `10:00:56Z`. */
export function parseTimeOfDay(text: string): number | undefined {
  const match = TIME_OF_DAY.exec(text);
  const seconds = match ? secondsOfDay(match.slice(1)) : NaN;
  return Number.isNaN(seconds) ? undefined : seconds;
}

/** Seconds since 1970. The two differ for a date such as 03/04/2026. One may be NaN. */
export interface Timestamp {
  readonly dayFirst: number;
  readonly monthFirst: number;
}

function midnight(year: number, month: number, day: number): number {
  const date = new Date(Date.UTC(year < 100 ? 2000 + year : year, month - 1, day));
  return date.getUTCMonth() === month - 1 ? date.getTime() / 1000 : NaN;
}

function parseDate(text: string): Timestamp {
  const parts = text.replace(WEEKDAY, '').split(/[\s,./-]+/);
  const named = parts.findIndex((part) => MONTHS.includes(part.slice(0, 3).toLowerCase()));
  if (named >= 0) parts[named] = `${MONTHS.indexOf(parts[named]!.slice(0, 3).toLowerCase()) + 1}`;
  const [a, b, c] = (parts.length === 3 ? parts.map(Number) : []) as [number, number, number];
  const only = (seconds: number): Timestamp => ({ dayFirst: seconds, monthFirst: seconds });
  if (parts[0]!.length === 4) return only(midnight(a, b, c));
  if (named === 0) return only(midnight(c, a, b));
  if (named === 1 || text.includes('.')) return only(midnight(c, b, a));
  return { dayFirst: midnight(c, b, a), monthFirst: midnight(c, a, b) };
}

/** One row's date is nearly always the last one's. */
let latest = { text: '', date: parseDate('') };

/** A date and time as databases, logs and spreadsheets write them, in UTC unless it names a zone. */
export function parseTimestamp(text: string): Timestamp | undefined {
  const match = DATE_AND_TIME.exec(text);
  if (!match) return undefined;
  if (latest.text !== match[1]) latest = { text: match[1]!, date: parseDate(match[1]!) };
  const seconds = secondsOfDay(match.slice(2));
  const [dayFirst, monthFirst] = [latest.date.dayFirst + seconds, latest.date.monthFirst + seconds];
  return Number.isNaN(dayFirst) && Number.isNaN(monthFirst) ? undefined : { dayFirst, monthFirst };
}
