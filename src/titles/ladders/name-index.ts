// A hundred long titles name most of a million files. Their names differ only by a number, so they
// are kept as patterns, and found again by taking each number out of a name in turn.
import { floorIndex, lastAtMost } from '../../frames/search.js';

/** Names from position `first` on. Without numbers it is the one name in `prefix`. */
export interface NameRun {
  readonly first: number;
  readonly prefix: string;
  readonly suffix: string;
  readonly width: number;
  readonly numbers?: number[];
}

const NUMBER = /\d+/g;
const MAX_DIGITS = 15;

const keyOf = ({ prefix, suffix, numbers }: NameRun): string =>
  numbers ? `${prefix}\0${suffix}` : prefix;
const nameIn = ({ prefix, suffix, width }: NameRun, number: number): string =>
  prefix + String(number).padStart(width, '0') + suffix;

function follows(run: NameRun, name: string): number | undefined {
  const number = Number(name.slice(run.prefix.length, name.length - run.suffix.length));
  const isNext = Number.isInteger(number) && number > run.numbers!.at(-1)!;
  return isNext && number < 10 ** MAX_DIGITS && nameIn(run, number) === name ? number : undefined;
}

/** Each way to read a name as a pattern with one number in it. */
export function patternsIn(name: string): { prefix: string; digits: string; suffix: string }[] {
  return [...name.matchAll(NUMBER)].map(({ 0: digits, index }) => {
    return { prefix: name.slice(0, index), digits, suffix: name.slice(index + digits.length) };
  });
}

/** An empty name stands for a file that is not this cache's. */
export class NameList {
  length = 0;
  readonly runs: NameRun[] = [];

  constructor(names: Iterable<string> = []) {
    for (const name of names) this.push(name);
  }

  push(name: string): void {
    const last = this.runs.at(-1);
    const first = this.length++;
    const candidates =
      !last || last.numbers
        ? [last]
        : patternsIn(last.prefix).map(({ prefix, digits, suffix }) => {
            const width = digits.startsWith('0') ? digits.length : 0;
            return { first: last.first, prefix, suffix, width, numbers: [Number(digits)] };
          });
    for (const run of candidates) {
      const number = run && follows(run, name);
      if (number === undefined) continue;
      run!.numbers!.push(number);
      return void (this.runs[this.runs.length - 1] = run!);
    }
    this.runs.push({ first, prefix: name, suffix: '', width: 0 });
  }

  at(position: number): string {
    const { runs } = this;
    const run = runs[lastAtMost(runs.length, (i) => runs[i]!.first, position)]!;
    return run.numbers ? nameIn(run, run.numbers[position - run.first]!) : run.prefix;
  }

  *[Symbol.iterator](): Generator<string> {
    for (let position = 0; position < this.length; position++) yield this.at(position);
  }
}

export interface Found<Owner> {
  readonly owner: Owner;
  readonly position: number;
}

/** Finds the lists that hold a name. */
export class NameIndex<Owner> {
  readonly #byKey = new Map<string, { run: NameRun; owner: Owner }[]>();
  /** One request asks about its name several times. */
  #last: { name: string; found: Found<Owner>[] } | undefined;

  add(run: NameRun, owner: Owner): void {
    const key = keyOf(run);
    this.#last = undefined;
    if (key && !this.#byKey.get(key)?.push({ run, owner })) this.#byKey.set(key, [{ run, owner }]);
  }

  remove({ runs }: NameList, owner: Owner): void {
    this.#last = undefined;
    for (const key of new Set(runs.map(keyOf))) {
      const others = this.#byKey.get(key)?.filter((entry) => entry.owner !== owner) ?? [];
      if (others.length > 0) this.#byKey.set(key, others);
      else this.#byKey.delete(key);
    }
  }

  find(name: string): readonly Found<Owner>[] {
    if (this.#byKey.size === 0) return [];
    if (this.#last?.name === name) return this.#last.found;
    const found = (this.#byKey.get(name) ?? []).map(({ run, owner }) => {
      return { owner, position: run.first };
    });
    for (const { prefix, digits, suffix } of patternsIn(name)) {
      for (const { run, owner } of this.#byKey.get(`${prefix}\0${suffix}`) ?? []) {
        const at = floorIndex(run.numbers!, Number(digits));
        if (at >= 0 && nameIn(run, run.numbers![at]!) === name)
          found.push({ owner, position: run.first + at });
      }
    }
    return (this.#last = { name, found }).found;
  }
}
