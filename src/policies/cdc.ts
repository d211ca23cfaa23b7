// Cooperative dynamic caching, after Ishikawa and Amorim. Each viewer reserves a buffer of four
// slots. A viewer close behind another also reserves the link between their buffers, and so lives
// off the other's origin stream. LS− has no links, and LS never gives one up. LS+ releases the one
// with the least d ÷ min(t, s): what is left to play, over the lesser of the room needed and its size.
import { z } from 'zod';
import { Heap } from '../common/heap.js';
import type { Link } from '../cache/link.js';
import type { Policy, PolicyContext, Wanted } from '../cache/policy.js';
import type { PastViewing, Video, Viewing } from '../cache/video.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { definePolicy } from './definition.js';
import { missingFrom } from './missing.js';
import { Slices, type Slice } from './slices.js';
import { SlotChain, type Reserved, type Viewer } from './slot-chain.js';

const options = z.object({
  variant: z
    .string()
    .transform((name) => name.toLowerCase().replace('−', '-'))
    .pipe(z.enum(['ls-', 'ls', 'ls+']))
    .default('ls+'),
  'slot-seconds': z.coerce.number().min(0.1).default(8),
  'link-slots': z.coerce.number().int().min(0).default(32),
});

interface Slot extends Slice {
  usedMs: number;
  useNumber: number;
}

interface Stream {
  readonly chain: SlotChain;
  readonly slots: Slices<Slot>;
  /** The bytes from the first frame to the last. */
  readonly frames: ByteRange;
}

class Cdc implements Policy {
  readonly #streams = new Map<Video, Stream>();
  readonly #viewers = new WeakMap<Viewing, Viewer>();
  readonly #reserved: Reserved = {
    bufferBytes: 0,
    linkBytes: 0,
    prefixBytes: 0,
    withPrefix: new Set(),
    linked: new Set(),
  };
  /** Cached slots by last use. One that turns out to be reserved is set aside until it is released. */
  readonly #queue = new Heap<Slot>();
  readonly #setAside = new Heap<Slot>();
  /** Viewers whose new link may have holes. */
  readonly #unpatched = new Set<Viewer>();
  readonly #releasesLinks: boolean;
  #heldBytes = 0;
  #uses = 0;

  constructor(
    private readonly context: PolicyContext,
    private readonly given: z.output<typeof options>,
  ) {
    this.#releasesLinks = given.variant === 'ls+';
  }

  add(video: Video, past: readonly PastViewing[]): void {
    const { frames } = video.map();
    const share = Math.min(1, this.given['slot-seconds'] / video.durationSeconds);
    const slotBytes = Math.max(1, Math.ceil(share * video.sizeBytes));
    const slots = new Slices<Slot>(slotBytes, ({ start, end }) => {
      return { video, start, end, usedMs: 0, useNumber: 0 };
    });
    const rules = {
      slotBytes,
      maxLinkBytes: this.given.variant === 'ls-' ? 0 : this.given['link-slots'] * slotBytes,
      mayLink: (bytes: number) => this.#releasesLinks || bytes <= this.#unreservedBytes,
      mayRelink: (bytes: number) =>
        this.#releasesLinks && bytes + this.#reserved.prefixBytes <= this.#unreservedBytes,
      onLink: (viewer: Viewer) => void this.#unpatched.add(viewer),
      onRelease: (range: ByteRange) => this.#requeue(slots.known(video, range)),
    };
    this.#streams.set(video, { chain: new SlotChain(video, rules, this.#reserved), slots, frames });
    this.#heldBytes += video.held.totalBytes;
    for (const range of video.held) this.#use(slots.all(video, range), past.at(-1)?.atMs);
  }

  forget(video: Video): void {
    const { chain, slots } = this.#streams.get(video)!;
    for (const viewer of this.#unpatched)
      if (viewer.chain === chain) this.#unpatched.delete(viewer);
    chain.clear();
    this.#heldBytes -= video.held.totalBytes;
    for (const slot of slots.forget(video)) this.#unlist(slot);
    this.#streams.delete(video);
  }

  isBlocked(video: Video, startSeconds: number): boolean {
    const cost = this.#streams.get(video)!.chain.costAt(this.#byteAt(video, startSeconds));
    const linkBytes = this.#releasesLinks ? 0 : this.#reserved.linkBytes + cost.linkBytes;
    const neededBytes = this.#reserved.bufferBytes + cost.bufferBytes + linkBytes;
    return cost.bufferBytes > 0 && neededBytes > this.#roomBytes;
  }

  onStart(viewing: Viewing): void {
    const { video, startSeconds } = viewing;
    const { chain } = this.#streams.get(video)!;
    const viewer = chain.join(this.#byteAt(video, startSeconds));
    this.#viewers.set(viewing, viewer);
    // Room for the new buffer and its link comes from other links, and only then from prefixes.
    for (let neededBytes; (neededBytes = this.#reserved.prefixBytes - this.#unreservedBytes) > 0;) {
      if (this.#releaseLink(neededBytes, viewer) || this.#releasePrefix()) continue;
      if (!this.#releaseLink(neededBytes)) break;
    }
  }

  onRead(viewing: Viewing, range: ByteRange): void {
    const { chain, slots, frames } = this.#streams.get(viewing.video)!;
    this.#use(slots.known(viewing.video, range));
    const viewer = this.#viewers.get(viewing);
    // A look at the file's header is not a move.
    if (!viewer || range.end <= frames.start || range.start >= frames.end) return;
    chain.move(viewer, range);
  }

  onStop(viewing: Viewing): void {
    const viewer = this.#viewers.get(viewing)!;
    this.#viewers.delete(viewing);
    viewer.chain.leave(viewer);
    this.#unpatched.delete(viewer);
  }

  admit(video: Video, range: ByteRange): void {
    this.#heldBytes += this.context.keep(video, range);
    this.#use(this.#streams.get(video)!.slots.all(video, range));
  }

  /** Unreserved slots go first. Prefixes are next, so that one that grows never breaks a link. */
  evict(): void {
    const neededBytes = Math.max(1, -this.context.freeBytes());
    do {
      for (let slot; (slot = this.#queue.least);) {
        if (!this.#streams.get(slot.video)!.chain.isReserved(slot)) return this.#drop(slot);
        this.#queue.delete(slot);
        this.#setAside.set(slot, slot.usedMs, slot.useNumber);
      }
    } while (this.#releasePrefix() || this.#releaseLink(neededBytes));
    // The server turns nobody away, so its buffers can add up to more than the cache.
    const slot = this.#setAside.least!;
    this.#drop(slot, slot.video.held.within(slot)[0]!.start + neededBytes);
  }

  /** Patches: what is missing between a viewer and the one it has been linked to. */
  wanted(budgetBytes: number, link?: Link): Wanted[] {
    if (this.#unreservedBytes < 0) return [];
    return missingFrom(
      this.#unpatched,
      budgetBytes,
      link,
      ({ chain, readEnd, linkBytes, leader }) => ({
        video: chain.video,
        ranges: linkBytes > 0 ? [{ start: readEnd, end: leader!.at }] : [],
      }),
    );
  }

  /** The cache, less what is pinned or not loaded yet. */
  get #roomBytes(): number {
    return this.context.freeBytes() + this.#heldBytes;
  }

  get #unreservedBytes(): number {
    return this.#roomBytes - this.#reserved.bufferBytes - this.#reserved.linkBytes;
  }

  /** An estimate, which the viewer's first read corrects. */
  #byteAt(video: Video, seconds: number): number {
    const { frames } = this.#streams.get(video)!;
    return frames.start + Math.floor(lengthOf(frames) * (seconds / video.durationSeconds || 0));
  }

  #releaseLink(neededBytes: number, spared?: Viewer): boolean {
    if (!this.#releasesLinks) return false;
    let cheapest: Viewer | undefined;
    let leastCost = Infinity;
    for (const viewer of this.#reserved.linked) {
      const { chain } = viewer;
      const leftBytes = chain.isPaused(viewer) ? 0 : chain.video.sizeBytes - viewer.at;
      const cost = leftBytes / Math.min(neededBytes, viewer.linkBytes);
      if (cost < leastCost && viewer !== spared) [cheapest, leastCost] = [viewer, cost];
    }
    cheapest?.chain.split(cheapest);
    return cheapest !== undefined;
  }

  /** The longest one: its video has gone longest without a new viewer. */
  #releasePrefix(): boolean {
    let longest: SlotChain | undefined;
    for (const chain of this.#reserved.withPrefix) {
      if (chain.prefixEnd >= (longest?.prefixEnd ?? 0)) longest = chain;
    }
    longest?.releasePrefix();
    return longest !== undefined;
  }

  #use(slots: readonly Slot[], atMs = this.context.nowMs()): void {
    for (const slot of slots) {
      slot.usedMs = atMs;
      slot.useNumber = this.#uses++;
    }
    this.#requeue(slots);
  }

  #requeue(slots: readonly Slot[]): void {
    for (const slot of slots) {
      this.#setAside.delete(slot);
      this.#queue.set(slot, slot.usedMs, slot.useNumber);
    }
  }

  #drop(slot: Slot, end = slot.end): void {
    const { video } = slot;
    this.#heldBytes -= this.context.drop(video, {
      start: slot.start,
      end: Math.min(end, slot.end),
    });
    if (video.held.bytesWithin(slot) > 0) return;
    this.#unlist(slot);
    this.#streams.get(video)!.slots.delete(slot);
  }

  #unlist(slot: Slot): void {
    this.#queue.delete(slot);
    this.#setAside.delete(slot);
  }
}

export const cdc = definePolicy({
  name: 'cdc',
  summary: 'Chained buffers, so that viewers close behind one another share one origin stream',
  options,
  create: (context, given) => new Cdc(context, given),
});
