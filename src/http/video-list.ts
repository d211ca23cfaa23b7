import { isDeepStrictEqual } from 'node:util';
import { steadyNowMs } from '../common/clock.js';
import { isPlaylist, splitName } from '../upstream/names.js';
import type { Origin } from '../upstream/origin.js';
import { hasVideoExtension } from '../upstream/video-names.js';

const MAX_NAMES = 200_000;
/** Listing a bucket is slow and is billed, so a list is used for this many times what it took. */
const REUSE_FACTOR = 30;
const LEAST_REUSE_MS = 2000;

interface Entry {
  readonly name: string;
  readonly folded: string;
}

const collator = new Intl.Collator('en', { numeric: true });

/** Searches ignore letter case and accents. */
function fold(text: string): string {
  return text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
}

async function entriesOf(all: AsyncIterable<string> | Iterable<string>): Promise<Entry[]> {
  const names: string[] = [];
  for await (const name of all) {
    const isTitle = hasVideoExtension(splitName(name).path) || isPlaylist(name);
    if (isTitle && names.push(name) === MAX_NAMES) break;
  }
  return names.sort(collator.compare).map((name) => ({ name, folded: fold(name) }));
}

/** The videos to choose from: the origin's own list, or else the files that the cache knows. */
export class VideoList {
  #entries: Promise<Entry[]> = Promise.resolve([]);
  #staleAtMs = 0;
  #known: readonly string[] = [];

  constructor(
    private readonly origin: Pick<Origin, 'list'>,
    private readonly knownNames: () => Promise<string[]>,
  ) {}

  /** The names that hold every word of `search`, in natural order. */
  async find(search: string): Promise<string[]> {
    await this.#refresh();
    const words = fold(search).split(/\s+/);
    return (await this.#entries)
      .filter(({ folded }) => words.every((word) => folded.includes(word)))
      .map(({ name }) => name);
  }

  async #refresh(): Promise<void> {
    if (this.origin.list) {
      if (steadyNowMs() >= this.#staleAtMs) this.#entries = this.#load(this.origin.list());
      return;
    }
    const known = await this.knownNames();
    if (!isDeepStrictEqual(known, this.#known)) this.#entries = entriesOf((this.#known = known));
  }

  async #load(names: AsyncIterable<string>): Promise<Entry[]> {
    const startedMs = steadyNowMs();
    this.#staleAtMs = Infinity;
    try {
      const entries = await entriesOf(names);
      const reuseMs = Math.max(LEAST_REUSE_MS, REUSE_FACTOR * (steadyNowMs() - startedMs));
      this.#staleAtMs = steadyNowMs() + reuseMs;
      return entries;
    } catch (error) {
      this.#staleAtMs = 0;
      throw error;
    }
  }
}
