import type { FetchNeed } from '../cache/fetch-plan.js';
import type { Link } from '../cache/link.js';
import type { Video } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import { RangeSet, type ReadonlyRangeSet } from '../frames/range-set.js';
import type { FileInfo } from '../origin/origin.js';
import { isPlaylist } from '../origin/names.js';
import { hasStrongValidator, type Sample } from '../origin/sample.js';
import type { StoredFile } from '../store/block-store.js';
import type { Fetch } from './fetch.js';
import { Unsent } from './waste.js';

/** What is stored about a file beside its bytes. It is part of the cache's format. */
export interface FileFacts {
  info: FileInfo;
  location: string;
  /** When the origin last confirmed `info`. */
  checkedMs: number;
  /** When the origin began to answer that it has no such file. */
  goneMs?: number | undefined;
  /** When its index was found to promise more than the file has. */
  cutShortMs?: number | undefined;
  /** How the origin refuses it. It is not served until the origin says otherwise. */
  denial?: { readonly status: number; readonly message: string } | undefined;
  usedMs?: number;
  /** Stands in for a validator, if the origin gives no strong one. */
  sample?: Sample | undefined;
  /** The link that its segments were cut for. */
  link?: Link;
  isPinned?: boolean;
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
  /** Why the formats of that revision cannot index it. */
  refusal?: { readonly cause: string; readonly revision: number };
}

/** Reads the facts of any released format. */
export function parseFacts(json: string): FileFacts {
  const { shelfKey, ...facts } = JSON.parse(json) as FileFacts & { shelfKey?: string };
  return { fingerprint: shelfKey, ...facts };
}

export type FileFetch = Fetch<CachedFile>;

const PLAYLIST_TYPE = /mpegurl|dash\+xml/i;
const NOTHING = new RangeSet();

const arrivedOf = (fetch: FileFetch): number => fetch.arrived;

/** One version of one of the origin's files. A new version is a new object. */
export class CachedFile {
  /** Its place in the core. Replaced when the file gets its index or is cut anew. */
  video!: Video;
  /** Fetches that are under way, or whose bytes a reader still needs. */
  readonly fetches = new Set<FileFetch>();
  readonly unsent = new Unsent();
  /** Why it has no index and never will. */
  indexFailure: string | undefined;
  /** Tells the origin which reads are of this version. */
  lineage: object = {};
  /** The origin sends it from its start, whatever range is asked for. */
  isRangeIgnored = false;
  /** No login at hand opens it, so nothing of it is prefetched. */
  isParked = false;
  /** HLS or DASH, by its name or type; and whether the files that it names are known. */
  readonly isPlaylist: boolean;
  isListed = false;
  readers = 0;
  /** How much of this version has come from the origin, kept or not. */
  receivedBytes: number;
  usedMs = steadyNowMs();
  /** It has left the cache, or only memory. Open reads go on from the origin. */
  isDiscarded = false;

  constructor(
    readonly name: string,
    readonly facts: FileFacts,
    /** Undefined for a file that passes through without being kept. */
    readonly stored: StoredFile | undefined,
  ) {
    this.receivedBytes = this.present.totalBytes;
    this.isPlaylist = isPlaylist(name) || PLAYLIST_TYPE.test(facts.info.contentType ?? '');
  }

  get sizeBytes(): number {
    return this.facts.info.sizeBytes;
  }

  get present(): ReadonlyRangeSet {
    return this.stored?.present ?? NOTHING;
  }

  /** Its side of a fetch plan. */
  get fetchState(): Omit<FetchNeed<FileFetch>, 'wanted'> {
    return { cached: this.present, inFlight: this.fetches, arrivedOf, link: this.video.link };
  }

  /** Whether its validators could stay the same while its bytes change. */
  get needsSample(): boolean {
    return !hasStrongValidator(this.facts.info, this.facts.checkedMs);
  }

  get isIndexed(): boolean {
    return this.facts.fingerprint !== undefined;
  }

  get hasTable(): boolean {
    return this.isIndexed && !this.facts.lacksTable;
  }

  /** Whether it is known if the file has an index. Until then its times are made up. */
  get isSettled(): boolean {
    return this.isIndexed || this.indexFailure !== undefined;
  }

  get isGone(): boolean {
    return this.facts.goneMs !== undefined;
  }
}
