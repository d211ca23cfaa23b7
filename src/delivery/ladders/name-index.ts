// A hundred long titles name most of a million files. Their names differ only by a number, so they
// are kept as patterns, and found again by taking each number out of a name in turn.
import { floorIndex, lastAtMost } from '../../frames/search.js';

/** Names from position `first` on. Without numbers it is the one name in `prefix`. */
export interface NameRun {
  readonly first: number;
  readonly prefix: string;
  readonly suffix: string;
  readonly width: number;
  readonly numbers?: Float64Array;
}

const NUMBER = /\d+/g;
const MAX_DIGITS = 15;

const keyOf = ({ prefix, suffix, numbers }: NameRun): string =>
  numbers ? `${prefix}\0${suffix}` : prefix;
const nameIn = ({ prefix, suffix, width }: NameRun, number: number): string =>
  prefix + String(number).padStart(width, '0') + suffix;

function runFrom(names: readonly string[], first: number): NameRun {
  const name = names[first]!;
  for (const { 0: digits, index } of name.matchAll(NUMBER)) {
    const [prefix, suffix] = [name.slice(0, index), name.slice(index + digits.length)];
    const run = { first, prefix, suffix, width: digits.startsWith('0') ? digits.length : 0 };
    const numbers: number[] = [];
    for (let next; (next = names[first + numbers.length]) !== undefined;) {
      const number = Number(next.slice(prefix.length, next.length - suffix.length));
      const isNext = Number.isInteger(number) && number > (numbers.at(-1) ?? -1);
      if (!isNext || number >= 10 ** MAX_DIGITS || nameIn(run, number) !== next) break;
      numbers.push(number);
    }
    if (numbers.length > 1) return { ...run, numbers: Float64Array.from(numbers) };
  }
  return { first, prefix: name, suffix: '', width: 0 };
}

/** An empty name stands for a file that is not this cache's. */
export class NameList {
  readonly length: number;
  readonly runs: NameRun[] = [];

  constructor(names: readonly string[]) {
    this.length = names.length;
    for (let at = 0; at < names.length; at += this.runs.at(-1)!.numbers?.length ?? 1)
      this.runs.push(runFrom(names, at));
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

  add({ runs }: NameList, owner: Owner): void {
    for (const run of runs) {
      const key = keyOf(run);
      if (key && !this.#byKey.get(key)?.push({ run, owner }))
        this.#byKey.set(key, [{ run, owner }]);
    }
  }

  remove({ runs }: NameList, owner: Owner): void {
    for (const key of new Set(runs.map(keyOf))) {
      const others = this.#byKey.get(key)?.filter((entry) => entry.owner !== owner) ?? [];
      if (others.length > 0) this.#byKey.set(key, others);
      else this.#byKey.delete(key);
    }
  }

  find(name: string): Found<Owner>[] {
    if (this.#byKey.size === 0) return [];
    const found = (this.#byKey.get(name) ?? []).map(({ run, owner }) => {
      return { owner, position: run.first };
    });
    for (const { 0: digits, index } of name.matchAll(NUMBER)) {
      const key = `${name.slice(0, index)}\0${name.slice(index + digits.length)}`;
      for (const { run, owner } of this.#byKey.get(key) ?? []) {
        const at = floorIndex(run.numbers!, Number(digits));
        if (at >= 0 && nameIn(run, run.numbers![at]!) === name)
          found.push({ owner, position: run.first + at });
      }
    }
    return found;
  }
}
