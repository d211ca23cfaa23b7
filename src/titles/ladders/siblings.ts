import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/at-most.js';
import type { Logger } from 'pino';
import type { Rendition } from '../../cache/ladder.js';
import { hasCode, messageOf, SeekcacheError } from '../../common/errors.js';
import { pointAt, type SeekMap } from '../../frames/seek-map.js';
import type { Lister } from '../../upstream/listing/lister.js';
import type { Origin } from '../../upstream/origin.js';
import type { CachedFile } from '../../proxy/cached-file.js';
import type { CachedFiles } from '../../proxy/cached-files.js';
import type { Indexer } from '../indexer.js';
import type { Lookup } from '../../proxy/lookup.js';
import { FileTrack, SegmentList } from './file-track.js';
import type { LadderTitle } from './ladder-title.js';
import type { Members } from './members.js';
import { NameList } from './name-index.js';
import { SiblingNames } from './sibling-names.js';
import type { Resolver } from '../../proxy/resolver.js';

/** What /hls says of a file. `starts` are its segments' times, and then its end. */
export type StreamFacts = Pick<Rendition, 'height' | 'bandwidth' | 'family'> & {
  readonly starts: readonly number[];
};

export interface SiblingSettings {
  /** What is taken out of a path to give its title. */
  readonly ladder?: string | undefined;
  /** It refuses a file that cannot be streamed. */
  describeStream?(file: CachedFile): Promise<StreamFacts>;
}

export interface SiblingsParts {
  readonly settings: SiblingSettings;
  readonly origin: Pick<Origin, 'link'>;
  readonly lister: Pick<Lister, 'namesFrom'>;
  readonly files: Pick<CachedFiles, 'get' | 'names' | 'save'>;
  readonly lookup: Pick<Lookup, 'at' | 'dueMsOf'>;
  readonly resolver: Pick<Resolver, 'open'>;
  readonly indexer: Pick<Indexer, 'settle'>;
  readonly members: Members;
  readonly log: Logger;
}

/** How long what an origin has listed holds, and how long its answers to guesses do. */
const SEARCH_MS = { listed: 5000, guessed: 10 * 60_000 };
const MAX_SIBLINGS = 16;
const MAX_NAMES_SEARCHED = 1000;
/** Files whose lengths differ by more than both of these are not the same film. */
const SAME_LENGTH = { seconds: 2, share: 0.01 };

const digestOf = (file: CachedFile | undefined): string =>
  file?.isIndexed && !file.isGone ? `${file.metadata.fingerprint} ${file.sizeBytes}` : '';

/** Joins files that are the same film at different sizes into one title. */
export class Siblings {
  readonly #names: SiblingNames | undefined;
  readonly #searched = new LRUCache<string, true>({ ...atMost(10_000), ttl: SEARCH_MS.listed });
  readonly #joining = new Map<string, Promise<void>>();

  constructor(private readonly parts: SiblingsParts) {
    const { ladder } = parts.settings;
    this.#names = ladder === undefined ? undefined : new SiblingNames(ladder);
  }

  /**
   * The title of an indexed file, if it has siblings. Unless `maySearch`, the origin is asked for
   * others only if a known one has changed.
   */
  async titleOf(file: CachedFile, maySearch: boolean): Promise<LadderTitle | undefined> {
    const { members, files } = this.parts;
    const name = this.#names?.titleOf(file.name);
    if (!name || !file.isIndexed || !file.stored || members.isListed(file.name)) return undefined;
    const known = members.get(name);
    const isCurrent =
      known &&
      !known.isRetired &&
      [...known.digests].every(([own, digest]) => digestOf(files.get(own)) === digest);
    const isDue = (known && !isCurrent) || (!this.#searched.has(name) && (maySearch || !known));
    if (isDue && !this.#joining.has(name)) {
      const joining = this.#join(name, file).finally(() => this.#joining.delete(name));
      this.#joining.set(name, joining);
    }
    // A search for more need not hold up a viewer of those that are known, unless it is quick.
    if (!isCurrent || file.video.link.roundTripMs < 50) await this.#joining.get(name);
    const title = members.get(name);
    return title?.digests.has(file.name) ? title : undefined;
  }

  /** It never rejects: a file whose siblings cannot be reached plays by itself. */
  async #join(name: string, file: CachedFile): Promise<void> {
    const { members, log } = this.parts;
    const leaveOut = (video: string, error: unknown): undefined => {
      if (!hasCode(error, 'not-found'))
        log.warn({ video, cause: messageOf(error) }, `Left out of the title ${name}`);
    };
    try {
      const opened = await Promise.all(
        (await this.#search(name, file.name)).map((own) =>
          this.#open(own, file).catch((error: unknown) => leaveOut(own, error)),
        ),
      );
      const found = opened.flatMap((one) => one ?? []).sort((a, b) => a.bandwidth - b.bandwidth);
      const digests = new Map(found.map((one) => [one.file.name, digestOf(one.file)]));
      const known = members.get(name);
      if (found.length < 2) return members.remove(name);
      if (known?.isRetired || String([...digests]) !== String([...(known?.digests ?? [])]))
        await members.add(this.#titleFrom(name, found, digests));
    } catch (error) {
      leaveOut(file.name, error);
    }
  }

  async #search(title: string, name: string): Promise<string[]> {
    const { lister, files } = this.parts;
    const names = this.#names!;
    const { prefix, isOneFolder } = names.searchFor(name);
    const listed = isOneFolder ? await lister.namesFrom(prefix).catch(() => {}) : undefined;
    this.#searched.set(title, true, { ttl: listed ? SEARCH_MS.listed : SEARCH_MS.guessed });
    const all = new Set([name, ...(listed ?? names.guessesFor(name))]);
    let count = 0;
    for (const cached of listed ? [] : files.names(prefix)) {
      if (++count > MAX_NAMES_SEARCHED) break;
      all.add(cached);
    }
    return [...all].filter((own) => names.titleOf(own) === title).slice(0, MAX_SIBLINGS);
  }

  async #open(name: string, asked: CachedFile): Promise<StreamFacts & { file: CachedFile }> {
    const { lookup, resolver, indexer, settings } = this.parts;
    const options = { mayBeStale: true, isBackground: true };
    const address = asked.home ? undefined : asked.source?.address.beside(name);
    const { file } = await (address ? lookup.at(address, options) : resolver.open(name, options));
    if (!file.stored) throw new SeekcacheError('conflict', 'it may not be stored');
    await indexer.settle(file);
    if (!file.isIndexed)
      throw new SeekcacheError('not-indexable', file.indexFailure ?? 'it changed');
    const seconds = asked.video.durationSeconds;
    const slack = Math.max(SAME_LENGTH.seconds, SAME_LENGTH.share * seconds);
    if (Math.abs(file.video.durationSeconds - seconds) > slack)
      throw new SeekcacheError('conflict', `it is not as long as ${asked.name}`);
    return { ...(await settings.describeStream!(file)), file };
  }

  #titleFrom(
    name: string,
    found: readonly (StreamFacts & { file: CachedFile })[],
    digests: Map<string, string>,
  ): LadderTitle {
    const { origin, files, lookup } = this.parts;
    const link = origin.link(found[0]!.file.name);
    const renditions = found.map(({ file, starts, height, bandwidth, family }) => {
      const pictures = new FileTrack(
        segmentsOf(file, file.video.map(), starts),
        starts.at(-1)!,
        bandwidth,
        {
          link,
          standIn: file.video,
          load: (own) => files.get(own),
          dueMsOf: (metadata) => lookup.dueMsOf(metadata),
        },
      );
      file.metadata.playlist = { isEntry: true };
      files.save(file);
      return { height, bandwidth, family, pictures, sounds: [] };
    });
    const durationSeconds = Math.max(...found.map(({ starts }) => starts.at(-1)!));
    return {
      name,
      ladder: { name, link, durationSeconds, renditions },
      tracks: renditions.map(({ pictures }) => pictures),
      ...{ headers: new NameList([]), extras: new NameList([]), keys: [] },
      digests,
      isSiblings: true,
    };
  }
}

/** Each takes in the sound that goes with it, and so overlaps its neighbours a little. */
function segmentsOf({ name }: CachedFile, map: SeekMap, starts: readonly number[]): SegmentList {
  const segments = new SegmentList();
  let range = { start: 0, end: 0 };
  starts.slice(0, -1).forEach((startSeconds, i) => {
    const point = pointAt(map, startSeconds + 1e-3);
    const first = Math.min(...map.tracks.map((track) => track.startOf(point)));
    const last = Math.max(...map.tracks.map((track) => track.endAt(starts[i + 1]!)));
    const end = i + 2 === starts.length ? Math.max(last, map.frames.end) : last;
    range = { start: Math.max(range.start, first), end: Math.max(range.end, end, first + 1) };
    segments.push(name, range, startSeconds);
  });
  return segments;
}
