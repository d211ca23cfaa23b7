// One slipped key, or a code for "missing" such as -99, moves a fitted rate by a quarter or more.
import { SeekcacheError } from '../../src/common/errors.js';
import { errorAt } from '../../src/tables/read-csv.js';

export interface Range {
  readonly min: number;
  readonly max: number;
}

interface Seen {
  /** The first rating that rounds to `point`, and its line. */
  readonly rating: number;
  readonly line: number;
  readonly point: number;
  count: number;
}

const MAX_POINTS = 10_000;
/** Five- and seven-point scales lie inside the next ones, so only many ratings tell them apart. */
const SHORT_SCALES = [5, 7].map((max) => ({ min: 1, max }));
const MANY_RATINGS = 50;
const USUAL_SCALES = [
  { min: 0, max: 10 },
  { min: -10, max: 10 },
  { min: 0, max: 100 },
  { min: -100, max: 100 },
  { min: 0, max: 1000 },
  { min: -1e6, max: 1e6 },
];

const countOf = (seen: readonly Seen[]): number => seen.reduce((sum, { count }) => sum + count, 0);

/** Those off the scale. Ratings that run on past its end without a gap belong to it. */
function straysOf(seen: readonly Seen[], scale: Range): Seen[] {
  const points = new Set(seen.map(({ point }) => point));
  let { min, max } = scale;
  while (points.has(max) && points.has(max + 1)) max++;
  while (points.has(min) && points.has(min - 1)) min--;
  // A scale around 0 reaches about as far down as up. Otherwise -1 is a code.
  if (scale.min === 0 && min === -1 && seen.some(({ point }) => point > 2)) min = 0;
  return seen.filter(({ point }) => point < min || point > max);
}

/** The narrowest usual scale that explains all but a few ratings, and those few. */
function inferStrays(seen: readonly Seen[]): Seen[] {
  const total = countOf(seen);
  const isUsed = (point: number): boolean => seen.some((each) => each.point === point);
  for (const scale of total >= MANY_RATINGS ? SHORT_SCALES : []) {
    const strays = straysOf(seen, scale).filter(({ point }) => point !== 0);
    if (
      isUsed(scale.min) &&
      isUsed(scale.max) &&
      countOf(strays) <= total / MANY_RATINGS &&
      strays.length > 0
    ) {
      return strays;
    }
  }
  for (const scale of USUAL_SCALES) {
    const strays = straysOf(seen, scale);
    const share = countOf(strays) / total;
    if (share <= 0.05 || (share <= 0.5 && strays.length <= 2)) return strays;
  }
  return straysOf(seen, USUAL_SCALES.at(-1)!);
}

/** Refuses a rating off the scale: at once if the scale is known, or else when all were seen. */
export class ScaleCheck {
  readonly #seen = new Map<number, Seen>();

  constructor(private readonly source: string) {}

  add(rating: number, line: number, scale: Range | undefined): void {
    if (scale && rating >= scale.min && rating <= scale.max) return;
    if (scale) {
      const problem = `rating ${rating} is off the scale of ${scale.min} to ${scale.max}`;
      throw errorAt(this.source, line, `${problem}. Correct it, or leave the cell empty`);
    }
    const point = Math.round(rating) + 0;
    const seen = this.#seen.get(point);
    if (seen) seen.count++;
    else if (this.#seen.size < MAX_POINTS) this.#seen.set(point, { rating, line, point, count: 1 });
  }

  /** Gives a note about what was assumed, if anything was. */
  finish(): string | undefined {
    const seen = [...this.#seen.values()];
    if (seen.length === 0) return undefined;
    const strays = new Set(inferStrays(seen));
    const usual = seen.filter((each) => !strays.has(each)).map(({ point }) => point);
    const range = `${Math.min(...usual)} to ${Math.max(...usual)}`;
    const [first] = strays;
    if (!first)
      return `The ratings run from ${range}. To check them against a scale, give --scale.`;
    const others =
      usual.length > 0 ? `far from the others, which run from ${range}` : 'beyond any usual scale';
    throw errorAt(
      this.source,
      first.line,
      `rating ${first.rating} is ${others}. Correct it, or leave the cell empty. ` +
        'If it is right, name the scale, as in --scale 0..100',
    );
  }
}

export function parseScale(text: string): Range {
  const [, min, max] = (
    /^(-?\d+(?:\.\d+)?)\s*(?:\.\.|-|:|to)\s*(-?\d+(?:\.\d+)?)$/.exec(text.trim()) ?? []
  ).map(Number);
  if (min! < max!) return { min: min!, max: max! };
  throw new SeekcacheError('bad-input', '--scale takes the lowest and highest rating, as in 1..5.');
}
