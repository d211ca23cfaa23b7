import { unescape } from 'node:querystring';
import { splitName } from '../origin/names.js';
import type { CachedFile, FileFacts } from './cached-file.js';

/** An origin that ignores letter case has thousands of names for one file. */
const MAX_SPELLINGS = 3;

/** Counts the names that are likely to be one file's. */
export class Spellings {
  readonly #counts = new Map<string, number>();

  allows(name: string, facts: FileFacts): boolean {
    return (this.#counts.get(fold(name, facts)) ?? 0) < MAX_SPELLINGS;
  }

  count({ name, facts }: CachedFile, change: 1 | -1): void {
    const folded = fold(name, facts);
    const count = (this.#counts.get(folded) ?? 0) + change;
    if (count > 0) this.#counts.set(folded, count);
    else this.#counts.delete(folded);
  }
}

/** Leaves out what some origins ignore: case, a second encoding, and what follows the extension. */
function fold(name: string, { info }: FileFacts): string {
  const { path, query } = splitName(name);
  const folded = `${info.sizeBytes} ${unescape(path.replace(/%(25)+/g, '%'))}`
    .normalize('NFC')
    .toLowerCase()
    .replace(/;[^/]*|[. ]+(?=\/|$)/g, '')
    .replace(/(\.(mp4|m4v|mov|mkv|webm))[?#].*/, '$1');
  return `${folded} ${query}`;
}
