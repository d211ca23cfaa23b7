import type { LRUCache } from 'lru-cache';
import { atFirst, fetchMs, snapshotOf, type Link } from '../../cache/link.js';
import { toBlocks } from '../../cache/playback.js';
import type { CacheSettings } from '../../cache/policy.js';
import { cheapestStart, estimateStart } from '../../cache/seek.js';
import type { Video, Viewing } from '../../cache/video.js';
import { joinRanges, totalLength, type ByteRange } from '../../frames/byte-range.js';
import { type SeekMap } from '../../frames/seek-map.js';
import { RangeSet } from '../../frames/range-set.js';
import { floorIndex } from '../../frames/search.js';
import type { Audience } from './audience.js';
import type { Heat } from './heat.js';
import type { SavedVideo } from './learnt.js';
import { Ranked } from './ranked.js';
import { rank, type Extent } from './ranking.js';
import type { Saving } from './recency-window.js';
import { cutsOf, marginSeconds, regionOf, type Cuts, type Region } from './region.js';
import { TUNING } from './tuning.js';

/** The part of a file before and after its frames: its own index, for the most part. */
export const HEADER = -1;

/** What is remembered of a region while it is cached or wanted. It does not need the index. */
export interface Part {
  readonly plan: VideoPlan;
  readonly number: number;
  /** The heat here, and the video's, when it was last ranked; and what has come here since. */
  rankedHeat: number;
  rankedVideoHeat: number;
  newHeat: number;
}

/** The rankings that are in memory. Others are made again when they are needed. */
export type Rankings = LRUCache<Part, { region: Region; ranked: Ranked }>;

/** One video's regions, and the ranking of each. */
export class VideoPlan {
  readonly parts = new Map<number, Part>();
  readonly hasFrames: boolean;
  /** How far the search for regions worth prefetching has come, and the heat it began with. */
  readonly survey = { next: 0, heat: 0 };
  /** When the heat that it was restored from was saved. */
  restoredMs = -Infinity;
  readonly #cuts: Cuts;
  #link: Link;

  constructor(
    readonly video: Video,
    readonly heat: Heat,
    private readonly given: { readonly 'traffic-weight': number; readonly 'miss-ms': number },
    private readonly settings: CacheSettings,
    private readonly rankings: Rankings,
    private readonly audience: Pick<Audience, 'player'>,
  ) {
    const map = video.map();
    this.hasFrames = map.kind === 'frames';
    this.#cuts = cutsOf(map, settings.blockBytes);
    this.#link = snapshotOf(video.link);
  }

  get regionCount(): number {
    return this.#cuts.bytes.length - 1;
  }

  /** At most about what a first prefix is worth where nobody has been. */
  get coldValue(): number {
    const bytesPerSecond = this.video.sizeBytes / Math.max(1, this.video.durationSeconds);
    const waitMs = fetchMs(atFirst(this.#link), bytesPerSecond) + this.given['miss-ms'];
    return (4 * this.heat.floorDensity * waitMs) / bytesPerSecond;
  }

  /** At most about what its header and first prefix are worth. */
  get openingValue(): number {
    return (this.coldValue * this.heat.weight) / this.heat.floorDensity / 4;
  }

  part(number: number): Part {
    let part = this.parts.get(number);
    if (!part) {
      part = { plan: this, number, rankedHeat: 0, rankedVideoHeat: 0, newHeat: 0 };
      this.parts.set(number, part);
    }
    return part;
  }

  partsWithBytes(range: ByteRange): Part[] {
    const { bytes } = this.#cuts;
    const parts = this.#between(floorIndex(bytes, range.start), floorIndex(bytes, range.end - 1));
    const isOutside = range.start < bytes[0]! || range.end > bytes.at(-1)!;
    return isOutside ? [this.part(HEADER), ...parts] : parts;
  }

  /** The regions whose ranking depends on what happens between these moments. */
  partsNear(fromSeconds: number, toSeconds: number): Part[] {
    const { seconds } = this.#cuts;
    const margin = marginSeconds(this.settings);
    const [first, last] = [fromSeconds - margin, toSeconds + margin];
    return this.#between(floorIndex(seconds, first), floorIndex(seconds, last));
  }

  /** Returns the value of each part's cheapest cached extent. `factor` turns saved weights into today's. */
  restore({ atMs, heat, sizeBytes, parts }: SavedVideo, factor: number): Map<Part, number> {
    const keys = new Map<Part, number>();
    this.restoredMs = atMs;
    this.heat.restore(heat);
    for (let i = 0; sizeBytes === this.video.sizeBytes && i < parts.length; i += 5) {
      const [number, key, rankedHeat, rankedVideoHeat, newHeat] = parts.subarray(i, i + 5);
      if (number! >= this.regionCount) continue;
      keys.set(
        Object.assign(this.part(number!), { rankedHeat, rankedVideoHeat, newHeat }),
        key! * factor,
      );
    }
    this.scale(factor);
    return keys;
  }

  /** Takes up the link as it is now. */
  relink(): void {
    this.#link = snapshotOf(this.video.link);
    this.unrank();
  }

  unrank(): void {
    for (const part of this.parts.values()) this.rankings.delete(part);
  }

  /** Whether `ranked` would take time. */
  needsRanking(part: Part): boolean {
    return part.number !== HEADER && (this.#isStale(part) || !this.rankings.has(part));
  }

  #isStale(part: Part): boolean {
    return (
      part.newHeat > TUNING.staleGrowth * part.rankedHeat ||
      this.heat.weight > (1 + TUNING.staleGrowth) * part.rankedVideoHeat
    );
  }

  ranked(part: Part): Ranked {
    const isStale = this.#isStale(part);
    if (isStale) {
      part.rankedHeat += part.newHeat;
      part.newHeat = 0;
      part.rankedVideoHeat = this.heat.weight;
    }
    if (part.number === HEADER) return new Ranked(this.#headerExtents(this.video.map(), part));
    const known = this.rankings.get(part);
    if (known && !isStale) return known.ranked;
    const map = this.video.map();
    const region =
      known?.region ??
      regionOf(map, this.#cuts, part.number, this.#link, this.settings, this.audience.player);
    const watchMsPerByte = (this.given['traffic-weight'] * 1000) / this.#link.bytesPerSecond;
    const prices = { watchMsPerByte, missMs: this.given['miss-ms'] };
    const ranked = new Ranked(rank(region, this.heat, prices, this.settings));
    this.rankings.set(part, { region, ranked });
    return ranked;
  }

  /** What the rest of its prefix would save a seek that had only the extents worth `leastValue`. */
  savingBeyond(leastValue: number, viewing: Viewing, prefix: readonly ByteRange[]): Saving {
    const { video, settings } = this;
    const { positionSeconds: seconds, player } = viewing;
    const ranked = this.partsNear(seconds, seconds)
      .flatMap((part) => this.ranked(part).extents(leastValue))
      .flatMap((extent) => extent.ranges);
    const held = new RangeSet(joinRanges(ranked).flatMap((range) => video.held.within(range)));
    const bare = { ...video, held };
    const start = viewing.isExact ? seconds : cheapestStart(bare, seconds, settings, player);
    const { waitMs, stallMs } = estimateStart(
      bare,
      start,
      settings.blockBytes,
      atFirst(video.link),
      player,
    );
    const missMs = waitMs && waitMs + this.given['miss-ms'];
    return {
      ranges: prefix.flatMap((range) => held.gaps(range)),
      ms: missMs + stallMs + (seconds - start) * settings.msPerEarlySecond,
    };
  }

  scale(factor: number): void {
    this.heat.scale(factor);
    this.survey.heat *= factor;
    for (const part of this.parts.values()) {
      part.rankedHeat *= factor;
      part.rankedVideoHeat *= factor;
      part.newHeat *= factor;
    }
  }

  #between(first: number, last: number): Part[] {
    const parts: Part[] = [];
    const end = Math.min(last + 1, this.regionCount);
    for (let number = Math.max(0, first); number < end; number++) parts.push(this.part(number));
    return parts;
  }

  #headerExtents(map: SeekMap, part: Part): Extent[] {
    const { bytes } = this.#cuts;
    const outside = new RangeSet([
      { start: 0, end: bytes[0]! },
      { start: bytes.at(-1)!, end: map.sizeBytes },
    ]);
    const header = joinRanges(
      map.header.map((range) => toBlocks(range, this.settings.blockBytes, map.sizeBytes)),
    ).flatMap((range) => outside.within(range));
    for (const range of header) outside.remove(range);

    const { roundTripMs, bytesPerSecond } = this.#link;
    const missMs = roundTripMs + this.given['miss-ms'];
    const msPerByte = missMs / Math.max(1, totalLength(header)) + 1000 / bytesPerSecond;
    const value = TUNING.openingShare * part.rankedVideoHeat * msPerByte;
    // The rest is padding, or audio that is stored apart: small beside the frames it goes with.
    const restValue = Math.min(value, 2 * this.coldValue);
    return [
      { ranges: header, value, seekValue: value },
      { ranges: [...outside], value: restValue, seekValue: 0 },
    ];
  }
}
