import { detached } from './read-text.js';

const MAX_EXAMPLES = 3;

/** The same for names that a person would call the same. */
export function foldName(name: string): string {
  return name.normalize().replace(/\s+/g, ' ').toLowerCase();
}

/** Numbers the names in a column. Those that differ only in letter case or spaces are one. */
export class Names {
  /** Each as it was first spelled. */
  readonly list: string[] = [];
  readonly #bySpelling = new Map<string, number>();
  readonly #byFolded = new Map<string, number>();
  readonly #merged: string[] = [];

  /** Its place in `list`. */
  numberOf(spelling: string): number {
    let number = this.#bySpelling.get(spelling);
    if (number !== undefined) return number;
    const name = detached(spelling);
    const folded = foldName(name);
    number = this.#byFolded.get(folded);
    if (number === undefined) this.#byFolded.set(folded, (number = this.list.push(name) - 1));
    else this.#merged.push(`"${name}" as "${this.list[number]}"`);
    this.#bySpelling.set(name, number);
    return number;
  }

  /** A sentence about the spellings that were taken for one, if any were. */
  note(column: string): string | undefined {
    const { length } = this.#merged;
    if (length === 0) return undefined;
    const more = length > MAX_EXAMPLES ? `, and ${length - MAX_EXAMPLES} more` : '';
    const examples = this.#merged.slice(0, MAX_EXAMPLES).join(', ');
    return `Letter case and spacing in the ${column} column are ignored: read ${examples}${more}.`;
  }
}
