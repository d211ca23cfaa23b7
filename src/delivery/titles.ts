import { setImmediate } from 'node:timers/promises';
import { hasCode, SeekcacheError } from '../common/errors.js';
import { changedError } from '../origin/origin.js';
import type { CachedFile } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';
import type { Indexer } from './indexer.js';
import type { Lookup, OpenOptions } from './lookup.js';
import { waitingForOrigin } from './metrics.js';

/** What a viewer seeks in. Popularity is kept under its name, and it is pinned and purged whole. */
export interface Title {
  readonly name: string;
  /** The same pictures at different qualities. Each is the file whose seek map covers it. */
  readonly renditions: readonly [CachedFile, ...CachedFile[]];
  /** Every file that it is made of. */
  readonly resources: readonly CachedFile[];
}

export interface TitleSize {
  readonly name: string;
  readonly sizeBytes: number;
  readonly cachedBytes: number;
}

export interface TitlesParts {
  readonly files: CachedFiles;
  readonly lookup: Pick<Lookup, 'open'>;
  readonly indexer: Pick<Indexer, 'settle'>;
}

/** A file that changes while it is opened is opened again, this many times in all. */
const MAX_ATTEMPTS = 3;

export function sizeOfTitle({ name, resources }: Title): TitleSize {
  const sum = (bytesOf: (file: CachedFile) => number): number =>
    resources.reduce((total, file) => total + bytesOf(file), 0);
  return {
    name,
    sizeBytes: sum((file) => file.sizeBytes),
    cachedBytes: sum((file) => file.present.totalBytes),
  };
}

/** Finds titles by name. A file that holds its own index and media is a title by itself. */
export class Titles {
  constructor(private readonly parts: TitlesParts) {}

  of(file: CachedFile): Title {
    return { name: file.name, renditions: [file], resources: [file] };
  }

  /** One that is cached and may be served. The origin is not asked. */
  async find(name: string): Promise<Title | undefined> {
    const file = await this.parts.files.load(name);
    return file && !file.isGone ? this.of(file) : undefined;
  }

  /** Waits until it is indexed, or known not to be indexable. */
  async open(name: string, options: OpenOptions = {}): Promise<Title> {
    for (let attempt = 1; ; attempt++) {
      const { file } = await this.parts.lookup.open(name, options);
      try {
        const settled = this.parts.indexer.settle(file, options.via);
        await waitingForOrigin(file.isSettled ? undefined : options.usage, settled);
        if (!file.isDiscarded || attempt === MAX_ATTEMPTS) return this.of(file);
      } catch (error) {
        if (!hasCode(error, 'origin-changed') || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  }

  /** The first rendition. One without an index is refused with the cause. */
  async openIndexed(name: string, options: OpenOptions = {}): Promise<CachedFile> {
    const [file] = (await this.open(name, options)).renditions;
    if (file.isIndexed) return file;
    if (!file.indexFailure) throw changedError(name);
    throw new SeekcacheError('not-indexable', `${name} has no index: ${file.indexFailure}`);
  }

  pinned(): Title[] {
    return [...this.parts.files.pinned].map((file) => this.of(file));
  }

  setPinned({ resources }: Title, isPinned: boolean): void {
    for (const file of resources)
      this.parts.files.renew(file, () => (file.facts.isPinned = isPinned));
  }

  /** Removes those of the names that are cached, pins and all. Returns what they held. */
  async purge(names: Iterable<string>): Promise<TitleSize[]> {
    const purged: TitleSize[] = [];
    for (const name of names) {
      const found = await this.parts.files.load(name);
      if (!found) continue;
      const title = this.of(found);
      purged.push(sizeOfTitle(title));
      for (const file of title.resources) {
        // Or the pin would pass to the file's next version.
        file.facts.isPinned = false;
        this.parts.files.discard(file);
      }
      await setImmediate();
    }
    return purged;
  }
}
