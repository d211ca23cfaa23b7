import { hasCode, SeekcacheError } from '../common/errors.js';
import { formatBytes } from '../common/units.js';
import type { CachedFile } from '../proxy/cached-file.js';
import { MAX_PINNED_SHARE } from '../proxy/cached-files.js';
import type { Service } from '../proxy/service.js';
import { sizeOfTitle, type Title, type TitleSize } from '../titles/titles.js';
import { changedError } from '../upstream/origin.js';
import { coverOf } from './orders.js';

type Parts = Pick<Service, 'cache' | 'files' | 'ladders' | 'titles' | 'prefetchers'>;

interface Pinning {
  readonly names: readonly string[];
  /** Those that stay pinned if it fails. */
  readonly kept: Set<string>;
  readonly withdrawn: AbortController;
}

/** A title that is replaced while it is fetched is fetched again, this many times in all. */
const MAX_ATTEMPTS = 3;

/** Keeps titles whole on this node. */
export class Pins {
  readonly #underWay = new Set<Pinning>();

  constructor(private readonly parts: Parts) {}

  list(): TitleSize[] {
    return this.parts.titles.pinned().map(sizeOfTitle);
  }

  names(): string[] {
    return this.parts.titles.pinned().map(({ name }) => name);
  }

  async isWhole(name: string): Promise<boolean> {
    const { titles, ladders } = this.parts;
    await ladders.restored;
    const title = await titles.find(name);
    if (!title || (title.renditions[0].isPlaylist && !title.ladder)) return false;
    const { sizeBytes, cachedBytes } = sizeOfTitle(title);
    return cachedBytes === sizeBytes && title.resources.every(({ metadata }) => metadata.isPinned);
  }

  /** Pins all of the titles or none, and returns once they are cached whole. */
  async pin(names: readonly string[], given: AbortSignal): Promise<TitleSize[]> {
    const pinning = { names, kept: new Set(this.names()), withdrawn: new AbortController() };
    const signal = AbortSignal.any([given, pinning.withdrawn.signal]);
    const touched = new Set<string>();
    this.#underWay.add(pinning);
    try {
      for (let attempt = 1; ; attempt++) {
        try {
          const chosen = await this.#fill(names, touched, signal);
          for (const { kept } of this.#underWay) for (const { name } of chosen) kept.add(name);
          return chosen.map(sizeOfTitle);
        } catch (error) {
          if (!hasCode(error, 'origin-changed') || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    } catch (error) {
      this.#release((name) => touched.has(name) && !pinning.kept.has(name));
      throw error;
    } finally {
      this.#underWay.delete(pinning);
    }
  }

  /** Tells whether a name is of a title that the targets mean. Any file of a title stands for it. */
  chooser(targets: readonly string[]): (name: string) => boolean {
    const { titlesOf } = this.parts.titles;
    const isCovered = coverOf(targets.flatMap((target) => [target, ...titlesOf(target)]));
    return (name) => isCovered(name) || titlesOf(name).some(isCovered);
  }

  /** Also stops the pinning of any of them that is under way. */
  unpin(targets: readonly string[]): TitleSize[] {
    const isChosen = this.chooser(targets);
    for (const { names, withdrawn } of this.#underWay) {
      const name = names.find(isChosen);
      if (!name) continue;
      withdrawn.abort(new SeekcacheError('conflict', `${name} was unpinned or purged meanwhile.`));
    }
    return this.#release(isChosen).map(sizeOfTitle);
  }

  #release(isChosen: (name: string) => boolean): Title[] {
    const { titles } = this.parts;
    const chosen = titles.pinned().filter(({ name }) => isChosen(name));
    for (const title of chosen) titles.setPinned(title, false);
    return chosen;
  }

  async #fill(
    names: readonly string[],
    touched: Set<string>,
    signal: AbortSignal,
  ): Promise<Title[]> {
    const { titles, prefetchers } = this.parts;
    const chosen: Title[] = [];
    for (const name of names) chosen.push(await titles.open(name, { signal }));
    signal.throwIfAborted();
    const known = [...new Set(chosen.flatMap(({ resources }) => resources))];
    const unknown = new Map(chosen.map((title) => [title.name, title.unknownBytes ?? 0]));
    this.#check(
      known,
      [...unknown.values()].reduce((a, b) => a + b, 0),
    );
    for (const title of chosen) titles.setPinned(title, true);
    for (const { name } of [...chosen, ...known]) touched.add(name);
    const all = new Set<CachedFile>();
    for (const title of chosen)
      for (const file of await titles.complete(title, signal)) all.add(file);
    const pinned = [...all];
    this.#check(pinned);
    const { failures } = await prefetchers.drain(signal, { pinned });
    signal.throwIfAborted();
    const short = pinned.find(
      (file) => file.isDiscarded || file.present.totalBytes < file.sizeBytes,
    );
    if (!short) return chosen;
    if (short.isDiscarded) throw changedError(short.name);
    const [failure] = failures.values();
    if (failure instanceof SeekcacheError) throw failure;
    const message = `${short.name} could not be written to the data folder, so nothing was pinned.`;
    throw new SeekcacheError('unavailable', message);
  }

  #check(pinned: readonly CachedFile[], unknownBytes = 0): void {
    const { cache, files } = this.parts;
    const passing = pinned.find((file) => !file.stored);
    if (passing) {
      const cause = 'it is empty, is changing, or its origin forbids storing it';
      throw new SeekcacheError('conflict', `${passing.name} cannot be pinned: ${cause}.`);
    }
    const all = new Set([...files.pinned, ...pinned]);
    const neededBytes = [...all].reduce((sum, file) => sum + file.sizeBytes, unknownBytes);
    const roomBytes = MAX_PINNED_SHARE * cache.settings.capacityBytes;
    if (neededBytes <= roomBytes) return;
    throw new SeekcacheError(
      'too-large',
      `The pins would take ${formatBytes(neededBytes)}, and may take ${formatBytes(roomBytes)} ` +
        `(${100 * MAX_PINNED_SHARE}% of the cache). Unpin something, or raise --cache-size.`,
    );
  }
}
