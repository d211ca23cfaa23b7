// The scheme of Wu, Yu and Wolf that four policies build on. Cache A holds prefixes and admits
// every one. Cache B holds later segments, and admits one only in place of less valuable ones.
// Segments leave from a video's end, and a video that is playing loses nothing.
import { z } from 'zod';
import type { PolicyContext } from '../cache/policy.js';
import type { PastViewing, Video, Viewing } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import { evenCuts, listedCuts, type Cuts } from './cuts.js';
import { HeadPolicy } from './head-policy.js';
import { Head } from './head.js';
import { StalenessRanking } from './staleness.js';

export const twoCacheOptions = z.object({
  /** Cache A's share. At 1 this is a proxy for prefixes alone, and at 0 one for the rest alone. */
  'prefix-share': z.coerce.number().min(0).max(1).default(0.1),
  'prefix-blocks': z.coerce.number().int().min(1).default(32),
  'block-seconds': z.coerce.number().positive().default(1.8),
});

export const baselineOptions = twoCacheOptions.extend({
  /** Without it, prefixes and later segments compete for the whole cache. */
  reserve: z.enum(['yes', 'no']).default('yes'),
});

export const thesisOptions = twoCacheOptions.extend({
  segments: z.enum(['pyramid', 'fixed']).default('pyramid'),
  'segment-blocks': z.coerce.number().int().min(1).default(960),
});

export interface TwoCacheRules {
  /** The value of a prefix, or of the later segment with this number, is this over its idle time. */
  prefixWeight(requests: number): number;
  segmentWeight(requests: number, segmentNumber: number): number;
  /** The length of every later segment. Without it, each is twice as long as the one before. */
  segmentBytes?(blockBytes: number): number | undefined;
  /** Every segment that a viewer reaches is considered, rather than one for each request. */
  readonly followsViewer?: boolean;
  /** Neither cache has room of its own, and a prefix is ranked as one more segment. */
  readonly isShared?: boolean;
}

/** The rule for `segments` and `segment-blocks`. */
export function thesisSegments(
  given: z.output<typeof thesisOptions>,
): Pick<TwoCacheRules, 'segmentBytes'> {
  return given.segments === 'fixed'
    ? { segmentBytes: (blockBytes) => given['segment-blocks'] * blockBytes }
    : {};
}

/** Prefixes by recency alone, and later segments by 1 ÷ (idle time × segment number). */
export const BY_DISTANCE = {
  prefixWeight: (): number => 1,
  segmentWeight: (_requests: number, segmentNumber: number): number => 1 / segmentNumber,
};

/** Or a library of short clips would be all prefix, and could use only Cache A. */
const MAX_PREFIX_SHARE_OF_VIDEO = 0.1;
/** Or one prefix could fill a small Cache A, or not fit it at all. */
const MAX_PREFIX_SHARE_OF_CACHE_A = 0.25;
/** Tiny segments move in groups, at most this share of what is cached of the video. */
const GROUP_SHARE = 1 / 64;

class Entry extends Head {
  requests = 0;
  lastMs = -Infinity;
  prefixBytes = 0;
  /** The number of the segment that follows the prefix. */
  firstNumber = 1;
  cuts!: Cuts;
}

export class TwoCaches extends HeadPolicy<Entry> {
  readonly #cacheA = new StalenessRanking<Entry>();
  readonly #cacheB = new StalenessRanking<Entry>();
  /** For viewings that may still bring in segments: the request before theirs. */
  readonly #previousMs = new WeakMap<Viewing, number>();
  readonly #prefixShare: number;
  #bytesInA = 0;
  #bytesInB = 0;

  constructor(
    context: PolicyContext,
    private readonly given: z.output<typeof twoCacheOptions>,
    private readonly rules: TwoCacheRules,
  ) {
    super(context);
    this.#prefixShare = given['prefix-share'];
  }

  onRead(viewing: Viewing, range: ByteRange): void {
    const previousMs = this.#previousMs.get(viewing);
    if (previousMs === undefined) return;
    const head = this.headOf(viewing.video);
    // A viewer who has jumped ahead says nothing about the segments in between.
    if (head.lengthTo(range.start) >= this.#nextEnd(head)) return;
    while (head.claimedBytes < head.lengthTo(range.end)) {
      if (!this.#admitSegment(head, previousMs)) return void this.#previousMs.delete(viewing);
    }
  }

  protected describe(video: Video, past: readonly PastViewing[]): Entry {
    const { blockBytes, capacityBytes } = this.context.settings;
    const head = new Entry(video, blockBytes);
    head.requests = past.length;
    head.lastMs = past.at(-1)?.atMs ?? this.context.nowMs();
    this.#cut(head, MAX_PREFIX_SHARE_OF_CACHE_A * this.#prefixShare * capacityBytes || Infinity);
    if (this.#prefixShare === 0) head.skippedBytes = head.prefixBytes;
    return head;
  }

  protected request(head: Entry, viewing: Viewing): void {
    const previousMs = head.lastMs;
    // Without a prefix, the papers' proxy has no record of the video.
    const isKnown =
      this.#prefixShare === 0 ? head.requests > 0 : head.claimedBytes >= head.prefixBytes;
    if (!isKnown) this.#admitPrefix(head);
    else if (this.rules.followsViewer) this.#previousMs.set(viewing, previousMs);
    else if (!head.isWhole) this.#admitSegment(head, previousMs);
    head.requests++;
    head.lastMs = viewing.atMs;
  }

  protected rank(head: Entry, mayLeave: boolean): void {
    const requests = Math.max(1, head.requests);
    if (mayLeave) this.#cacheA.set(head, this.rules.prefixWeight(requests), head.lastMs);
    else this.#cacheA.delete(head);
    if (mayLeave && (this.rules.isShared || head.claimedBytes > head.prefixBytes)) {
      this.#cacheB.set(head, this.#weightAt(head, head.claimedBytes), head.lastMs);
    } else this.#cacheB.delete(head);
  }

  protected victim(): Entry | undefined {
    const nowMs = this.context.nowMs();
    const isAOver = !this.rules.isShared && this.#bytesInA > this.#prefixShare * this.roomBytes;
    const inA = this.#cacheA.least(nowMs);
    return (isAOver ? inA : undefined) ?? this.#cacheB.least(nowMs) ?? inA;
  }

  protected trim(head: Entry): void {
    const { claimedBytes, prefixBytes, cuts } = head;
    const groupStart = cuts.after(claimedBytes * (1 - GROUP_SHARE));
    const start = Math.min(groupStart, cuts.before(claimedBytes));
    const bytes = claimedBytes > prefixBytes ? Math.max(prefixBytes, start) : 0;
    this.claim(head, bytes > head.skippedBytes ? bytes : 0);
    if (head.claimedBytes === 0) head.requests = 0;
  }

  protected override account(head: Entry, bytes: number): void {
    const inA = Math.min(bytes, head.prefixBytes) - Math.min(head.claimedBytes, head.prefixBytes);
    if (this.#prefixShare > 0) this.#bytesInA += inA;
    this.#bytesInB += bytes - head.claimedBytes - inA;
    super.account(head, bytes);
  }

  #cut(head: Entry, maxPrefixBytes: number): void {
    const { headerBytes, video } = head;
    const prefixBlocks = this.given['prefix-blocks'];
    const blockBytes = Math.min(
      this.given['block-seconds'] * head.bytesPerSecond,
      (MAX_PREFIX_SHARE_OF_VIDEO * (video.sizeBytes - headerBytes)) / prefixBlocks,
    );
    const fullPrefixBytes = headerBytes + prefixBlocks * blockBytes;
    head.prefixBytes = Math.round(Math.min(fullPrefixBytes, maxPrefixBytes));
    const stepBytes = this.rules.segmentBytes?.(blockBytes);
    if (stepBytes !== undefined) {
      head.cuts = evenCuts(head.prefixBytes, Math.max(1, Math.round(stepBytes)), video.sizeBytes);
      return;
    }
    const ends = [head.prefixBytes];
    for (
      let bytes = 2 * prefixBlocks * blockBytes;
      bytes > 0 && bytes < video.sizeBytes;
      bytes *= 2
    ) {
      ends.push(headerBytes + bytes);
    }
    head.cuts = listedCuts(ends, video.sizeBytes);
    head.firstNumber = Math.floor(Math.log2(prefixBlocks)) + 1;
  }

  #admitPrefix(head: Entry): void {
    if (this.#prefixShare === 0) return;
    const { isShared } = this.rules;
    const limitBytes =
      (isShared ? 1 : this.#prefixShare) * this.roomBytes - (head.prefixBytes - head.claimedBytes);
    // Shares of a size are not exact, and a prefix that just fits must not be refused for that.
    while (this.#bytesInA + (isShared ? this.#bytesInB : 0) > limitBytes + 0.5) {
      const victim = (isShared ? this.#cacheB : this.#cacheA).least(this.context.nowMs());
      if (!victim) return;
      do this.trim(victim);
      while (!isShared && victim.claimedBytes > 0);
    }
    this.claim(head, head.prefixBytes);
  }

  /** `previousMs` is the request before this one, which is what the segment's value rests on. */
  #admitSegment(head: Entry, previousMs: number): boolean {
    const nowMs = this.context.nowMs();
    const end = this.#nextEnd(head);
    const { isShared } = this.rules;
    const roomBytes = (isShared ? 1 : 1 - this.#prefixShare) * this.roomBytes + 0.5;
    if (end - head.prefixBytes > roomBytes) return false;
    const staleness = (nowMs - previousMs) / this.#weightAt(head, end);
    const newBytes = end - Math.max(head.claimedBytes, head.prefixBytes);
    while ((isShared ? this.#bytesInA : 0) + this.#bytesInB + newBytes > roomBytes) {
      const victim = this.#cacheB.least(nowMs);
      if (!victim) return false;
      if ((nowMs - victim.lastMs) / this.#weightAt(victim, victim.claimedBytes) <= staleness)
        return false;
      this.trim(victim);
    }
    this.claim(head, end);
    return true;
  }

  #nextEnd({ claimedBytes, prefixBytes, cuts, video }: Entry): number {
    const bytes = Math.max(claimedBytes, prefixBytes);
    const groupEnd = cuts.before(Math.min(video.sizeBytes, bytes * (1 + GROUP_SHARE)));
    return Math.max(groupEnd, cuts.after(bytes));
  }

  #weightAt(head: Entry, bytes: number): number {
    const number = head.firstNumber + Math.max(0, head.cuts.numberAt(bytes) - 1);
    return this.rules.segmentWeight(Math.max(1, head.requests), number);
  }
}
