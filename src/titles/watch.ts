// What is known of one open viewing, and how a request reports to it.
import type { Ladder } from '../cache/ladder.js';
import { PLAYER_BLOCK_BYTES } from '../cache/playback.js';
import type { PlayerProfile } from '../cache/players.js';
import type { PastViewing, Viewing } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { CachedFile } from '../proxy/cached-file.js';

/** Who asks. It stays in memory, and is never stored or logged. */
export interface Client {
  readonly address: string;
  readonly agent: string;
  readonly report?: PlayerReport | undefined;
  /** When its request came, by `performance.now`. */
  readonly askedMs?: number;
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

export interface Who {
  readonly client: Client;
  /** The same for one viewer's successive viewings, as far as that is known. */
  readonly session: string;
}

/** Playback of a title since an opening or a seek. */
export abstract class OpenViewing {
  abstract readonly title: CachedFile | Ladder;
  abstract readonly durationSeconds: number;
  abstract readonly player: PlayerProfile;
  /** With no request for this long, it is over. */
  abstract readonly idleMs: number;
  /** The first picture can be shown once this byte of the file being read is reached. */
  pictureByte = Infinity;
  /** Its player asked where to start. */
  isAnnounced = false;
  /** It counts towards popularity. */
  isCounted = false;
  /** Tells apart the players behind one address, if they say. */
  sessionId: string | undefined;
  /** Its player has said that it is past its start. */
  isUnderWay = false;
  readonly atMs = steadyNowMs();
  activeMs = this.atMs;
  firstReadMs: number | undefined;
  openReads = 0;
  /** Until this many more bytes have been sent, it may be part of a flood. */
  owedBytes = PLAYER_BLOCK_BYTES;
  historyId: number | undefined;

  constructor(public who: Who) {
    this.sessionId = who.client.report?.sessionId;
  }

  /** What is remembered of it so far. Undefined while its title's times are not known. */
  abstract get past(): PastViewing | undefined;
  /** Tells the policy of it. */
  abstract count(): void;
  abstract stop(): void;
  /** Its viewer has gone, without another seek. */
  noteLeaving?(): void;
}

/** A read or a seek, which either belongs to one of its client's open viewings or begins one. */
export interface Arrival<Open extends OpenViewing> {
  readonly title: Open['title'];
  /** They are oldest first. */
  among(open: readonly Open[]): Open | undefined;
  begin(who: Who, before: readonly Open[]): Open;
}

export interface Read<Open extends OpenViewing> extends Arrival<Open> {
  /** Returns undefined for a read beside the playback, such as of the file's header. */
  join(open: Open): ((end: number) => void) | undefined;
}

export interface Announcement<Open extends OpenViewing> extends Arrival<Open> {
  /** `ended` are the viewings that the seek has put an end to. */
  adopt(open: Open, ended: readonly Open[]): void;
}
