import { setImmediate } from 'node:timers/promises';
import type { Ladder } from '../cache/ladder.js';
import { hasCode, SeekcacheError } from '../common/errors.js';
import { Turns } from '../ingest/turns.js';
import { isPlaylist, splitName } from '../upstream/names.js';
import { changedError } from '../upstream/origin.js';
import { hasVideoExtension } from '../upstream/video-names.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { Indexer } from './indexer.js';
import { namesOf, unknownBytesOf, type LadderTitle } from './ladders/ladder-title.js';
import type { Ladders } from './ladders/ladders.js';
import type { Members } from './ladders/members.js';
import { waitingForOrigin } from '../proxy/metrics.js';
import type { Asked, ResolveOptions, Resolver } from '../proxy/resolver.js';

/** What a viewer seeks in. Popularity is kept under its name, and it is pinned and purged whole. */
export interface Title {
  readonly name: string;
  /** The file that it was asked for by. For HLS or DASH, the playlist. */
  readonly renditions: readonly [CachedFile, ...CachedFile[]];
  /** Those of its files that the cache knows. Reading it loads them all, which may be thousands. */
  readonly resources: readonly CachedFile[];
  /** Set if it is played in segments. */
  readonly ladder?: Ladder | undefined;
  /** An estimate of the segments that the cache has never opened. */
  readonly unknownBytes?: number;
}

export interface TitleSize {
  readonly name: string;
  readonly sizeBytes: number;
  readonly cachedBytes: number;
}

export interface TitlesParts {
  readonly files: CachedFiles;
  readonly catalog: { readonly isStalled: boolean };
  readonly resolver: Pick<Resolver, 'open' | 'find' | 'turnAway'>;
  readonly indexer: Pick<Indexer, 'settle' | 'isTooBusyFor'>;
  readonly members: Members;
  readonly ladders: Pick<Ladders, 'playlists' | 'siblings' | 'restored'>;
}

/** A file that changes while it is opened is opened again, this many times in all. */
const MAX_ATTEMPTS = 3;
const OPENED_AT_ONCE = 8;

export function sizeOfTitle({ name, resources, unknownBytes = 0 }: Title): TitleSize {
  const sum = (bytesOf: (file: CachedFile) => number): number =>
    resources.reduce((total, file) => total + bytesOf(file), 0);
  return {
    name,
    sizeBytes: sum((file) => file.sizeBytes) + unknownBytes,
    cachedBytes: sum((file) => file.present.totalBytes),
  };
}

/**
 * Finds titles by name. A file that holds its own index and media is a title by itself. Any file of
 * an HLS or DASH title stands for all of it.
 */
export class Titles {
  constructor(private readonly parts: TitlesParts) {}

  /** The names of the titles that a file is known to be part of, the widest first. */
  readonly titlesOf = (name: string): string[] => this.parts.members.titlesAndAliasesOf(name);

  /** All that its playlists name, cached or not. Empty for a title that is one file. */
  namesIn(name: string): string[] {
    const whole = this.#wholeOf(name);
    return whole ? [whole.name, ...namesOf(whole), ...whole.keys] : [];
  }

  /** Whether a list of titles shows this file: a video or a playlist that is no part of another. */
  readonly isListable = (name: string): boolean => {
    const { members } = this.parts;
    if (!hasVideoExtension(splitName(name).path) && !isPlaylist(name)) return false;
    return this.#wholeOf(name) ? this.listedNameOf(name) === name : !members.isListed(name);
  };

  /** The file that stands for a title in a list. Of siblings, it is the largest. */
  readonly listedNameOf = (name: string): string => {
    const whole = this.#wholeOf(name);
    return (whole?.isSiblings ? [...whole.digests.keys()].at(-1) : whole?.name) ?? name;
  };

  of(file: CachedFile): Title {
    const whole = this.#wholeOf(file.name);
    return whole
      ? this.#titleOf(whole, file)
      : { name: file.name, renditions: [file], resources: [file] };
  }

  /** One that is cached and may be served. */
  async find(asked: Asked | string): Promise<Title | undefined> {
    const file = await this.parts.resolver.find(asked);
    if (file) return file.isGone ? undefined : this.of(file);
    // Its playlist may be one that the origin forbids storing.
    const whole = this.#wholeOf(nameOf(asked));
    const [other] = whole ? this.#filesOf(whole, 1) : [];
    return other && (other.home || typeof asked === 'string')
      ? this.#titleOf(whole!, other)
      : undefined;
  }

  /** Waits until it is indexed, or known not to be indexable. */
  async open(asked: Asked | string, options: ResolveOptions = {}): Promise<Title> {
    const { resolver, indexer, members, ladders } = this.parts;
    for (let attempt = 1; ; attempt++) {
      const { file } = await resolver.open(asked, options);
      try {
        if (file.isPlaylist) {
          const whole = await this.#read(file).catch((error: unknown) => {
            if (!hasCode(error, 'not-indexable')) throw error;
          });
          return whole ? this.#titleOf(whole, file) : this.of(file);
        }
        if (options.isOpening && typeof asked !== 'string' && indexer.isTooBusyFor(file))
          resolver.turnAway(asked);
        const settled = members.isListed(file.name) ? undefined : indexer.settle(file, options.via);
        if (settled) await waitingForOrigin(file.isSettled ? undefined : options.usage, settled);
        await ladders.siblings.titleOf(file, false);
        if (!file.isDiscarded || attempt === MAX_ATTEMPTS) return this.of(file);
      } catch (error) {
        if (!hasCode(error, 'origin-changed') || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  }

  /** The first rendition. One without an index is refused with the cause. */
  async openIndexed(asked: Asked | string, options: ResolveOptions = {}): Promise<CachedFile> {
    const name = nameOf(asked);
    const [file] = (await this.open(asked, options)).renditions;
    if (file.isPlaylist) throw noIndex(name, 'it is a playlist. Play it from /media/');
    // A whole video that a playlist happens to name.
    await this.parts.indexer.settle(file, options.via);
    if (file.isIndexed) return file;
    throw file.indexFailure ? noIndex(name, file.indexFailure) : changedError(name);
  }

  /** The other renditions of an indexed file, under --ladder. */
  async siblingsOf(file: CachedFile): Promise<CachedFile[]> {
    const { ladders, files } = this.parts;
    const names = (await ladders.siblings.titleOf(file, true))?.digests.keys() ?? [];
    return [...names].flatMap((name) => (name !== file.name && files.get(name)) || []);
  }

  /** Undefined for a title that is one file. A playlist that gives no ladder is refused with the cause. */
  async ladderOf(file: CachedFile): Promise<Ladder | undefined> {
    const { name } = file;
    if (!file.isPlaylist) return (await this.parts.ladders.siblings.titleOf(file, false))?.ladder;
    const { ladder, failure } = await this.#read(file).catch((error: unknown) => {
      throw hasCode(error, 'not-indexable') ? noIndex(name, error.message) : error;
    });
    if (ladder) return ladder;
    throw noIndex(name, failure!);
  }

  /** Call it once a title is pinned. It opens the files that are not known yet, which inherit the pin. */
  async complete({ name, resources }: Title, signal: AbortSignal): Promise<readonly CachedFile[]> {
    const { members, resolver } = this.parts;
    const whole = members.get(name);
    if (!whole) return resources;
    const turns = new Turns(OPENED_AT_ONCE);
    let failure: { error: unknown } | undefined;
    const files: CachedFile[] = [];
    const open = async (member: string): Promise<void> => {
      if (failure) return;
      await resolver.open(member, { signal, isBackground: true, isUnderWay: true }).then(
        ({ file }) => files.push(file),
        (error: unknown) => (failure ??= { error }),
      );
    };
    await Promise.all(namesOf(whole).map((member) => turns.run(() => open(member))));
    if (failure) throw failure.error;
    return files;
  }

  pinned(): Title[] {
    const byName = new Map<string, Title>();
    for (const file of this.parts.files.pinned) {
      const name = this.#wholeOf(file.name)?.name ?? file.name;
      if (!byName.has(name)) byName.set(name, this.of(file));
    }
    return [...byName.values()];
  }

  setPinned({ resources }: Title, isPinned: boolean): void {
    for (const file of resources)
      this.parts.files.renew(file, () => (file.metadata.isPinned = isPinned));
  }

  /** Removes those of the names that are cached, pins and all. Returns what they held. */
  async purge(names: Iterable<string>): Promise<TitleSize[]> {
    const { files, ladders } = this.parts;
    const purged: TitleSize[] = [];
    await ladders.restored;
    for (const name of names) {
      const found = await files.load(name);
      const title = found ? this.of(found) : await this.find(name);
      if (!title) continue;
      purged.push(sizeOfTitle(title));
      for (const file of title.resources) {
        // Or the pin would pass to the file's next version.
        file.metadata.isPinned = false;
        files.discard(file);
      }
      ladders.playlists.retire(title.name);
      await setImmediate();
    }
    if (this.parts.catalog.isStalled)
      throw new SeekcacheError(
        'unavailable',
        'The data folder hangs, so some files may not be purged.',
      );
    return purged;
  }

  #read(file: CachedFile): Promise<LadderTitle> {
    return this.parts.ladders.playlists.titleOf(file);
  }

  #wholeOf(name: string): LadderTitle | undefined {
    const { members } = this.parts;
    return (
      members.titlesWith(name).find((title) => title.name === name) ??
      members.titlesWith(name)[0] ??
      members.get(name)
    );
  }

  #filesOf(whole: LadderTitle, most?: number): CachedFile[] {
    const { members, files } = this.parts;
    return members
      .cachedNames(whole)
      .slice(0, most)
      .flatMap((name) => files.get(name) ?? []);
  }

  #titleOf(whole: LadderTitle, file: CachedFile): Title {
    const filesOf = (): CachedFile[] => [...new Set([file, ...this.#filesOf(whole)])];
    const { files } = this.parts;
    return {
      name: whole.name,
      ladder: whole.ladder,
      renditions: [file],
      get resources() {
        return filesOf();
      },
      get unknownBytes() {
        return unknownBytesOf(whole, (name) => files.has(name));
      },
    };
  }
}

function nameOf(asked: Asked | string): string {
  return typeof asked === 'string' ? asked : asked.address.name;
}

function noIndex(name: string, cause: string): SeekcacheError {
  return new SeekcacheError('not-indexable', `${name} has no index: ${cause}`);
}
