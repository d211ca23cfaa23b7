// What the segment policies share. Their papers cache the start of each video, and decide about a
// whole segment when a request arrives. Bytes arrive later and in any order, so a decision here
// claims room, and whatever falls inside a claim is kept or prefetched.
import type { Link } from '../cache/link.js';
import type { Policy, PolicyContext, Wanted } from '../cache/policy.js';
import type { PastViewing, Video, Viewing } from '../cache/video.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { RangeSet } from '../frames/range-set.js';
import type { Head } from './head.js';
import { missingFrom } from './missing.js';

export abstract class HeadPolicy<Entry extends Head> implements Policy {
  readonly #heads = new Map<Video, Entry>();
  readonly #playing = new Set<Entry>();
  /** Those that may lack some of their claim, oldest claim first. */
  readonly #unfilled = new Set<Entry>();
  /** Those that may hold bytes outside their claim, from an earlier run or from indexing. */
  readonly #strays = new Set<Entry>();
  #heldBytes = 0;
  #claimedBytes = 0;
  #playingBytes = 0;

  constructor(protected readonly context: PolicyContext) {}

  /** A new record, with what the past says. */
  protected abstract describe(video: Video, past: readonly PastViewing[]): Entry;
  /** Counts a request and claims room for it. The video is playing by now. */
  protected abstract request(head: Entry, viewing: Viewing): void;
  /** Enters the video among the possible victims with its present values, or takes it out. */
  protected abstract rank(head: Entry, mayLeave: boolean): void;
  /** The least valuable video that may lose bytes. */
  protected abstract victim(): Entry | undefined;
  /** Shortens a claim by one step. */
  protected abstract trim(head: Entry): void;

  add(video: Video, past: readonly PastViewing[]): void {
    const head = this.describe(video, past);
    this.#heads.set(video, head);
    this.#heldBytes += video.held.totalBytes;
    this.claim(head, head.unbrokenBytes());
    if (video.held.totalBytes > head.takenBytes) this.#strays.add(head);
  }

  forget(video: Video): void {
    const head = this.headOf(video);
    this.#heldBytes -= video.held.totalBytes;
    this.account(head, 0);
    this.rank(head, false);
    this.#heads.delete(video);
    for (const set of [this.#playing, this.#unfilled, this.#strays]) set.delete(head);
  }

  onStart(viewing: Viewing): void {
    const head = this.headOf(viewing.video);
    this.#addViewers(head, 1);
    this.request(head, viewing);
  }

  onStop(viewing: Viewing, watchedSeconds: number): void {
    const head = this.headOf(viewing.video);
    this.watched?.(head, watchedSeconds);
    this.#addViewers(head, -1);
  }

  protected watched?(head: Entry, watchedSeconds: number): void;

  admit(video: Video, range: ByteRange, viewing: Viewing | undefined): void {
    const head = this.headOf(video);
    // A header that was read for indexing comes before the request that will claim it.
    const isSpare = !viewing && lengthOf(range) <= this.context.freeBytes();
    if (isSpare) this.#strays.add(head);
    for (const part of isSpare ? [range] : head.ranges(0, head.claimedBytes)) {
      this.#heldBytes += this.context.keep(video, part);
    }
  }

  /** Claims fit the cache, so this is for strays, and for room lost to a restart or to pinning. */
  evict(): void {
    const before = this.#heldBytes;
    for (const head of this.#strays) {
      this.#strays.delete(head);
      const claim = new RangeSet(head.ranges(0, head.claimedBytes));
      for (const range of claim.gaps({ start: 0, end: head.video.sizeBytes })) {
        this.#heldBytes -= this.context.drop(head.video, range);
      }
      if (this.#heldBytes < before) return;
    }
    while (this.#heldBytes === before) {
      this.trim(this.victim() ?? [...this.#playing].find((head) => head.claimedBytes > 0)!);
    }
  }

  wanted(budgetBytes: number, link?: Link): Wanted[] {
    if (this.unclaimedBytes < 0) return [];
    return missingFrom(this.#unfilled, budgetBytes, link, (head) => ({
      video: head.video,
      ranges: head.ranges(0, head.claimedBytes),
    }));
  }

  protected headOf(video: Video): Entry {
    return this.#heads.get(video)!;
  }

  /** The cache, less what is pinned or not loaded yet. */
  protected get roomBytes(): number {
    return this.context.freeBytes() + this.#heldBytes;
  }

  protected get unclaimedBytes(): number {
    return this.roomBytes - this.#claimedBytes;
  }

  /** What would be unclaimed if every video that is not playing left. */
  protected get obtainableBytes(): number {
    return this.roomBytes - this.#playingBytes;
  }

  /** Sets the length of a claim, and evicts what it no longer covers. */
  protected claim(head: Entry, bytes: number): void {
    for (const range of head.ranges(bytes, head.claimedBytes)) {
      this.#heldBytes -= this.context.drop(head.video, range);
    }
    if (bytes > head.claimedBytes) this.#unfilled.add(head);
    if (bytes === 0) this.#unfilled.delete(head);
    this.account(head, bytes);
    this.rank(head, bytes > 0 && head.viewers === 0);
  }

  /** Every change in a claim passes through here. */
  protected account(head: Entry, bytes: number): void {
    const before = head.takenBytes;
    head.claimedBytes = bytes;
    this.#claimedBytes += head.takenBytes - before;
    if (head.viewers > 0) this.#playingBytes += head.takenBytes - before;
  }

  #addViewers(head: Entry, change: number): void {
    if (this.#playing.delete(head)) this.#playingBytes -= head.takenBytes;
    head.viewers += change;
    if (head.viewers > 0) {
      this.#playing.add(head);
      this.#playingBytes += head.takenBytes;
    }
    this.rank(head, head.claimedBytes > 0 && head.viewers === 0);
  }
}
