import type { ByteRange } from '../frames/byte-range.js';
import type { Appraisal, Worth } from './appraisal.js';
import type { Ladder, LadderSeek, Segment } from './ladder.js';
import type { LayoutRule } from './layout.js';
import type { Link } from './link.js';
import type { PlayerProfile } from './players.js';
import type { PastViewing, Video, Viewing } from './video.js';

export interface CacheSettings extends LayoutRule {
  readonly capacityBytes: number;
  /** The waiting that viewers find as bad as starting one second early. */
  readonly msPerEarlySecond: number;
  /** Likewise, one second of playing below their own rendition. */
  readonly msPerLowSecond?: number | undefined;
  /** No seek starts on a lower rendition. */
  readonly keepsRendition?: boolean | undefined;
}

/** All that a policy can see and do. The core keeps the accounts. */
export interface PolicyContext {
  readonly settings: CacheSettings;
  nowMs(): number;
  /** Seeded, from 0 up to 1. */
  random(): number;
  /** Negative while the cache is over its capacity. */
  freeBytes(): number;
  /** Caches the part of `range` that is on offer in `admit`, and returns how many bytes were new. */
  keep(video: Video, range: ByteRange): number;
  /** Evicts whatever is held in `range`, and returns how many bytes left. */
  drop(video: Video, range: ByteRange, worth?: Worth): number;
}

export interface Wanted {
  readonly video: Video;
  readonly range: ByteRange;
  /** A ladder's segment, whose file may not be known yet. `video` then only gives the link. */
  readonly segment?: Segment;
}

/**
 * Decides what is cached. It is synchronous and does no I/O, so the server and the simulator run
 * the same code. A viewing is `onStart`, any number of `onRead`, then `onStop`.
 */
export interface Policy {
  /** Set by a policy that uses `layout()`: its videos are added anew when their link changes. */
  readonly layoutRule?: Partial<LayoutRule>;
  /** Without it, each segment of a ladder is a file like any other, and seeks there are exact. */
  readonly ladders?: LadderPolicy;

  /** A video becomes known. After a restart it has a past, oldest first, and holds bytes already. */
  add(video: Video, past: readonly PastViewing[], learnt?: object): void;
  /** A video leaves for good, bytes and all. Its open viewings get no more calls. */
  forget(video: Video): void;

  onStart?(viewing: Viewing): void;
  /** A viewing that began as a guess from a read has turned out to be a seek that was asked about. */
  onRevise?(viewing: Viewing): void;
  /** Nobody has asked yet, but somebody is likely to play this stretch. */
  expect?(video: Video, seconds: number, forSeconds: number): void;
  /** A viewer is about to be sent this range. Its missing bytes are offered afterwards. */
  onRead?(viewing: Viewing, range: ByteRange): void;
  onStop?(viewing: Viewing, watchedSeconds: number): void;

  /**
   * Offers bytes that came from the origin, cut anywhere: `keep` those worth caching. There is no
   * viewing when they were prefetched or are the file's header, and it may have stopped already.
   */
  admit(video: Video, range: ByteRange, viewing: Viewing | undefined): void;
  /** The cache is over its capacity: `drop` something. Called again until it fits. */
  evict(): void;

  /** Called every few seconds, for work that depends on time alone. */
  update?(): void;
  /** This link now differs enough to call for other prefixes. */
  onLinkChange?(link: Link): void;
  /**
   * What it has learnt of a video, which comes back in `add`, or across all, which comes back in
   * `restoreLearnt`. It is plain data and typed arrays. What comes back may be another policy's.
   */
  saveLearnt?(video?: Video): object | undefined;
  restoreLearnt?(learnt: object): void;
  /** Missing ranges worth prefetching, best first, about `budgetBytes` in all: on one link, if given. */
  wanted?(budgetBytes: number, link?: Link): Wanted[];
  /** Whether the last `wanted` stopped looking early, so as not to hold up requests. */
  isPlanning?(): boolean;
  /** What is missing that this viewer's next seek may well need. It is fetched beside the viewing. */
  wantedNext?(seek: Viewing | LadderSeek): Wanted[];
  /** Where a seek should start. The core holds it to the early-start limit. Exact by default. */
  chooseStart?(video: Video, seconds: number, player?: PlayerProfile): number;
  /** For the frame view: what the pieces that meet a range are worth, cached or not. */
  appraise?(video: Video, range: ByteRange): Appraisal[];
  /** For the frame view: what `evict` would drop next if nothing else happened, in order. */
  nextToLeave?(count: number): Appraisal[];
  /** Keeps popularity as `add` gave it. Only the simulator's foresight calls it. */
  freeze?(): void;
  /** Whether the policy's paper would turn this viewer away. Only the simulator asks. */
  isBlocked?(video: Video, startSeconds: number): boolean;
}

/** The side of a policy that plans for ladders. Their files come through `add`, with a `place`. */
export interface LadderPolicy {
  /** `jobFor` gives what fetches a segment. */
  add(
    ladder: Ladder,
    past: readonly PastViewing[],
    learnt: object | undefined,
    jobFor: (segment: Segment) => Wanted,
  ): void;
  /** Its files have been forgotten already. */
  forget(ladder: Ladder): void;
  onSeek(ladder: Ladder, seek: LadderSeek): void;
  saveLearnt(ladder: Ladder): object;
}

export type PolicyFactory = (context: PolicyContext) => Policy;
