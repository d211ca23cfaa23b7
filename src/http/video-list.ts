import { isDeepStrictEqual } from 'node:util';
import { steadyNowMs } from '../common/clock.js';
import { hasCode } from '../common/errors.js';
import { within } from '../common/within.js';
import type { Lister } from '../upstream/listing/lister.js';
import { isTitleName } from '../upstream/listing/shown.js';
import { naturalOrder } from '../upstream/listing/source.js';

const MAX_NAMES = 200_000;
/** Listing a bucket is slow and is billed, so a list is used for this many times what it took. */
const REUSE_FACTOR = 30;
const LEAST_REUSE_MS = 2000;
/** With an older list at hand, a search waits this long for a new one. */
const PATIENCE_MS = 1000;

/** Each name in natural order, with the form in which it is searched. */
type Names = readonly (readonly [name: string, folded: string])[];

/** Searches ignore letter case and accents. */
function fold(text: string): string {
  return text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
}

function namesOf(all: readonly string[]): Names {
  return all.toSorted(naturalOrder).map((name) => [name, fold(name)]);
}

/** All videos to choose from: those that the origin lists, or else those that the cache knows. */
export class VideoList {
  #listed: Names | undefined;
  #loading: Promise<void> | undefined;
  #staleAtMs = 0;
  #known: { given: readonly string[]; names: Names } = { given: [], names: [] };

  constructor(
    private readonly lister: Pick<Lister, 'walk' | 'hasStores'>,
    private readonly knownNames: () => Promise<string[]>,
  ) {}

  /** The names that hold every word of `search`. `isShown` judges those that only a request has brought. */
  async find(
    search: string,
    isShown: (name: string) => boolean,
    mayWalk = true,
  ): Promise<{ names: string[]; isComplete: boolean }> {
    if (mayWalk && steadyNowMs() >= this.#staleAtMs) {
      const loading = (this.#loading ??= this.#load().finally(() => (this.#loading = undefined)));
      if (this.#listed)
        await within(
          PATIENCE_MS,
          loading.catch(() => {}),
          undefined,
        );
      // A web server that is down still has the videos that are cached.
      else await (this.lister.hasStores ? loading : loading.catch(() => {}));
    }
    const isComplete = mayWalk && (this.lister.hasStores || Boolean(this.#listed?.length));
    const words = fold(search).split(/\s+/);
    const names = (isComplete ? this.#listed! : await this.#knownNames())
      .filter(
        ([name, folded]) =>
          words.every((word) => folded.includes(word)) && (isComplete || isShown(name)),
      )
      .map(([name]) => name);
    return { names, isComplete };
  }

  async #knownNames(): Promise<Names> {
    const given = await this.knownNames();
    if (!isDeepStrictEqual(given, this.#known.given))
      this.#known = { given, names: namesOf(given.filter(isTitleName).slice(0, MAX_NAMES)) };
    return this.#known.names;
  }

  async #load(): Promise<void> {
    const startedMs = steadyNowMs();
    const names: string[] = [];
    try {
      for await (const { path } of this.lister.walk())
        if (isTitleName(path) && names.push(path) === MAX_NAMES) break;
    } catch (error) {
      if (!hasCode(error, 'not-found', 'forbidden')) throw error;
    }
    this.#listed = namesOf(names);
    const reuseMs = Math.max(LEAST_REUSE_MS, REUSE_FACTOR * (steadyNowMs() - startedMs));
    this.#staleAtMs = steadyNowMs() + reuseMs;
  }
}
