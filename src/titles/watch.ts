// What is known of one open viewing, and how a request reports to it.
import type { Cache } from '../cache/cache.js';
import type { Viewing } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { CachedFile } from '../proxy/cached-file.js';

/** Who asks. It stays in memory, and is never stored or logged. */
export interface Client {
  readonly address: string;
  readonly agent: string;
  readonly report?: PlayerReport | undefined;
}

/** What a player says with one request, as CMCD's `sid`, `bl`, `su` and `nor`. */
export interface PlayerReport {
  readonly sessionId: string | undefined;
  readonly bufferMs: number | undefined;
  /** It has just opened the video, sought or run dry. */
  readonly isStarting: boolean;
  /** What it will ask for next, relative to this request. */
  readonly next: string | undefined;
}

/** One request's part in a viewing. */
export interface Watch {
  readonly viewing: Viewing | undefined;
  /** The player has so much in hand that it need not go before prefetch. */
  readonly canWait?: boolean;
  read(range: ByteRange): void;
  sent(end: number): void;
  end(): void;
}

export interface Entry {
  readonly file: CachedFile;
  readonly client: Client;
  readonly session: string;
  /** Set when the player asked where to start. */
  readonly seek: { positionSeconds: number; startSeconds: number } | undefined;
  /** Tells apart the players behind one address, if they say. */
  sessionId: string | undefined;
  /** Its player has said that it is past its start. */
  isUnderWay: boolean;
  /** It plays HLS or DASH. A seek takes this from the viewing before, until its own reads tell. */
  readsParts: boolean;
  readonly firstByte: number;
  lastByte: number;
  /** What its viewer was sent before. */
  had?: ByteRange[];
  /** The first picture can be shown once this byte is reached. Infinity after that. */
  pictureByte: number;
  firstReadMs: number | undefined;
  activeMs: number;
  openReads: number;
  /** Until this many more bytes have been sent, it may be part of a flood. */
  owedBytes: number;
  /** The latest read that came before it counted. */
  untold?: ByteRange;
  /** Undefined while it does not count, and once it has stopped. */
  viewing: Viewing | undefined;
  historyId: number | undefined;
}

export type OnPlayed = (entry: Entry, start: number, end: number) => void;

export class EntryWatch implements Watch {
  constructor(
    private readonly cache: Pick<Cache, 'read'>,
    private readonly entry: Entry,
    private start: number,
    readonly canWait: boolean,
    /** False for a read beside the playback, such as of the file's header. */
    private readonly onPlayed: OnPlayed | false,
  ) {}

  get viewing(): Viewing | undefined {
    return this.entry.viewing;
  }

  read(range: ByteRange): void {
    const { entry } = this;
    if (entry.viewing) this.cache.read(entry.viewing, range);
    else entry.untold = range;
  }

  sent(end: number): void {
    if (this.onPlayed) this.onPlayed(this.entry, this.start, end);
    this.start = end;
  }

  end(): void {
    this.entry.openReads--;
    this.entry.activeMs = steadyNowMs();
  }
}
