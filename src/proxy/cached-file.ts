import type { FetchNeed } from '../cache/fetch-plan.js';
import type { Link } from '../cache/link.js';
import type { Video } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import type { ByteRange } from '../frames/byte-range.js';
import { RangeSet, type ReadonlyRangeSet } from '../frames/range-set.js';
import { Address } from '../upstream/address.js';
import { isPlaylist } from '../upstream/names.js';
import type { FileInfo } from '../upstream/origin.js';
import { hasStrongValidator, isOneVersion, type Sample } from '../upstream/sample.js';
import type { StoredFile } from '../storage/block-store.js';
import type { Fill } from './fill.js';
import { Unsent } from './waste.js';

/** What is stored about a file beside its bytes. It is part of the cache's format. */
export interface Metadata {
  info: FileInfo;
  location: string;
  /** When the origin last confirmed `info`, at any address. */
  checkedMs: number;
  /** When it last did so at the file's public address, if that was earlier. */
  homeCheckedMs?: number | undefined;
  /** That address, if it is not the usual spelling of the name. It holds no token. */
  home?: { readonly path: string; readonly query: string } | undefined;
  /** It has no public address, and has been shown only to those with a token or a login. */
  isGuarded?: true | undefined;
  /** When the latest of its other addresses were confirmed, by their digests. Format 2 has none. */
  addresses?: Record<string, number>;
  /** A check that was sent before this counts for nothing, since the origin has taken a write. */
  writtenMs?: number | undefined;
  /** For a segment: the group of tokens and logins that it was fetched for. */
  audience?: string | undefined;
  /** It is known to be media, or to go with media. */
  isVetted?: true | undefined;
  /** When the origin began to answer that it has no such file at its public address. */
  goneMs?: number | undefined;
  /** How the origin refuses that address. It is not served there until the origin says otherwise. */
  denial?: { readonly status: number; readonly message: string } | undefined;
  /** When its index was found to promise more than the file has. */
  cutShortMs?: number | undefined;
  usedMs?: number;
  /** Stands in for a validator, if the origin gives no strong one. */
  sample?: Sample | undefined;
  /** For a file without validators: the stretches that each came in one answer. */
  answers?: readonly Answer[] | undefined;
  /** The link that its segments were cut for. */
  link?: Link;
  isPinned?: boolean;
  /** It was opened for a thumbnail or a warming. Prefetch leaves it alone until it is watched. */
  isDormant?: true | undefined;
  /** Set once it is indexed. A measurement of its frames is filed under it. */
  fingerprint?: string | undefined;
  /** The type that its index shows. */
  mediaType?: string | undefined;
  /** It has a seek map, and no sample table. */
  lacksTable?: boolean | undefined;
  /** For a Matroska file that has clusters whose frames are not known yet. */
  unscanned?: { readonly track: number; readonly hasCues: boolean } | undefined;
  /** Set once it is read as a playlist: the host that it was asked for at, and if a title begins here. */
  playlist?: { readonly host?: string | undefined; readonly isEntry?: true };
  /** For a playlist: since when it has been as it is. Its files must have been checked since. */
  sinceMs?: number | undefined;
  /** Why the formats of that revision cannot index it. */
  refusal?: { readonly cause: string; readonly revision: number };
  /** The cache has begun a low rendition of it. */
  hasLow?: boolean;
  /** Set for such a low rendition. */
  readonly low?: LowLayout;
}

export interface LowLayout {
  /** That of the original, as its streams name it. */
  readonly version: string;
  /** When each stretch begins, and when the last ends. */
  readonly starts: readonly number[];
  readonly height: number;
  readonly bytesPerSecond: number;
  readonly original: {
    readonly name: string;
    readonly height: number;
    readonly bytesPerSecond: number;
  };
}

/** No path may hold a control character, so no request can name a low rendition. */
export const lowNameOf = (name: string): string => `${name}\tlow`;
export const originalNameOf = (name: string): string => name.split(lowNameOf(''))[0]!;
export const isLowName = (name: string): boolean => name.endsWith(lowNameOf(''));

export interface Answer extends ByteRange {
  readonly id: number;
}

/** Reads the metadata of any released format. */
export function parseMetadata(json: string): Metadata {
  const { shelfKey, ...metadata } = JSON.parse(json) as Metadata & { shelfKey?: string };
  return { fingerprint: shelfKey, ...metadata };
}

/** The origin has shown that an address leads to a file. */
export interface Binding {
  readonly address: Address;
  readonly file: CachedFile;
  /** When the request was sent that last showed it. */
  checkedMs: number;
  /** What the origin said at this address, in place of what it said of the file. */
  shown?: Pick<FileInfo, 'contentDisposition'>;
  /** When a viewer last came by it. */
  watchedMs?: number;
  /** Set if it was not checked by itself, but is covered by a check for its title. */
  pass?: string | undefined;
  check?: { readonly done: Promise<void>; readonly startedMs: number } | undefined;
  /** The last check, if it confirmed nothing. */
  failure?: { readonly error: unknown; readonly atMs: number } | undefined;
}

export type FileFill = Fill<CachedFile>;

const PLAYLIST_TYPE = /mpegurl|dash\+xml/i;
const NOTHING = new RangeSet();
const MAX_ANSWERS = 256;

const arrivedOf = (fill: FileFill): number => fill.arrived;

export function isPlaylistAnswer(name: string, info: FileInfo): boolean {
  return isPlaylist(name) || PLAYLIST_TYPE.test(info.contentType ?? '');
}

/** An object: one version of one of the origin's files. Any number of addresses may lead to it. */
export class CachedFile {
  /** Its place in the core. Replaced when the file gets its index or is cut anew. */
  video!: Video;
  /** By the address's key, the most recently used last. */
  readonly bindings = new Map<string, Binding>();
  /** The binding of its public address. */
  home: Binding | undefined;
  /** Fills that are under way, or whose bytes a reader still needs. */
  readonly fills = new Set<FileFill>();
  readonly unsent = new Unsent();
  /** Why it has no index and never will. */
  indexFailure: string | undefined;
  /** Tells the origin which reads are of this version. */
  lineage: object = {};
  /** The origin sends it from its start, whatever range is asked for. */
  isRangeIgnored = false;
  /** HLS or DASH, by its name or type; and whether the files that it names are known. */
  readonly isPlaylist: boolean;
  isListed = false;
  /** Bytes of an earlier answer may still lie on disk where `answers` now has a later one. */
  hasRewrites = false;
  readers = 0;
  /** How much of this version has come from the origin, kept or not. */
  receivedBytes: number;
  usedMs = steadyNowMs();
  /** It has left the cache, or only memory. Open reads go on from the origin. */
  isDiscarded = false;

  constructor(
    readonly name: string,
    readonly metadata: Metadata,
    /** Undefined for a file that passes through without being kept. */
    readonly stored: StoredFile | undefined,
  ) {
    const { info, home, isGuarded, homeCheckedMs, checkedMs, addresses } = metadata;
    this.receivedBytes = this.present.totalBytes;
    this.isPlaylist = isPlaylistAnswer(name, info);
    // Older formats did not tell answers apart.
    if (!addresses && !this.isOneVersion)
      metadata.answers ??= [{ start: 0, end: info.sizeBytes, id: 0 }];
    if (isGuarded) return;
    const address = home ? new Address(home.path, home.query) : Address.of(name);
    this.home = { address, file: this, checkedMs: homeCheckedMs ?? checkedMs };
    this.bindings.set(address.key, this.home);
  }

  get sizeBytes(): number {
    return this.metadata.info.sizeBytes;
  }

  get present(): ReadonlyRangeSet {
    return this.stored?.present ?? NOTHING;
  }

  /** What is present, unless the disk hangs. */
  get readable(): ReadonlyRangeSet {
    return this.stored?.readable ?? NOTHING;
  }

  /** Its side of a fetch plan. */
  get fillState(): Omit<FetchNeed<FileFill>, 'wanted'> {
    return { cached: this.readable, inFlight: this.fills, arrivedOf, link: this.video.link };
  }

  /** Where its bytes are fetched: at its public address, or else at the one that a viewer used last. */
  get source(): Binding | undefined {
    let latest = this.home;
    if (!latest) for (latest of this.bindings.values());
    return latest;
  }

  /** Whether its validators could stay the same while its bytes change. */
  get needsSample(): boolean {
    return !hasStrongValidator(this.metadata.info, this.metadata.checkedMs);
  }

  /** Whether its validators show that two answers of the origin go together. */
  get isOneVersion(): boolean {
    return isOneVersion(this.metadata.info, this.metadata.checkedMs);
  }

  get isIndexed(): boolean {
    return this.metadata.fingerprint !== undefined;
  }

  get hasTable(): boolean {
    return this.isIndexed && !this.metadata.lacksTable;
  }

  /** Whether it is known if the file has an index. Until then its times are made up. */
  get isSettled(): boolean {
    return this.isIndexed || this.indexFailure !== undefined;
  }

  get isGone(): boolean {
    return this.metadata.goneMs !== undefined;
  }

  answerAt(byte: number): Answer | undefined {
    return this.metadata.answers?.find(({ start, end }) => start <= byte && byte < end);
  }

  /** What is cached of this range now comes from that answer. */
  noteAnswer({ start, end }: ByteRange, id: number): void {
    this.hasRewrites ||= !!this.metadata.answers?.some(
      (other) => other.start < end && start < other.end,
    );
    const before = this.answerAt(start - 1);
    const own = { start: before?.id === id ? before.start : start, end, id };
    const others = (this.metadata.answers ?? []).flatMap((other) => [
      { ...other, end: Math.min(other.end, own.start) },
      { ...other, start: Math.max(other.start, end) },
    ]);
    const all = [...others.filter((other) => other.start < other.end), own];
    this.metadata.answers = all.slice(-MAX_ANSWERS);
  }
}
