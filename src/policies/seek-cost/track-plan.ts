import type { LRUCache } from 'lru-cache';
import { atFirst, fetchMs, snapshotOf, type Link } from '../../cache/link.js';
import type { CacheSettings } from '../../cache/policy.js';
import { totalLength, type ByteRange } from '../../frames/byte-range.js';
import { floorIndex } from '../../frames/search.js';
import type { Audience } from './audience.js';
import type { Heat } from './heat.js';
import { Ranked } from './ranked.js';
import { rank, type Demand, type Extent, type Prices } from './ranking.js';
import { marginSeconds, type Region } from './region.js';
import type { Places } from './tracks.js';
import { TUNING } from './tuning.js';
import { RangeSet } from '../../frames/range-set.js';

/** The part of a file before and after its frames: its own index, for the most part. */
export const HEADER = -1;

/** Enough of an extent to say what it is worth as time passes. */
export interface Stake {
  readonly value: number;
  readonly watchValue: number;
  readonly cover: number;
  readonly stamp: number;
}

/** What is remembered of a region while it is cached or wanted. It does not need the index. */
export interface Part {
  readonly plan: TrackPlan;
  readonly number: number;
  /** The heat here, and the title's, when it was last ranked; and what has come here since. */
  rankedHeat: number;
  rankedTitleHeat: number;
  newHeat: number;
  /** Its cheapest cached extent, and the one that will be cheapest once all stamps are old. */
  stakes: readonly Stake[];
}

/** What all the plans of a cache have in common. */
export interface Site {
  readonly settings: CacheSettings;
  readonly options: { readonly 'traffic-weight': number; readonly 'miss-ms': number };
  readonly audience: Pick<Audience, 'player'>;
  /** The rankings that are in memory. Others are made again when they are needed. */
  readonly rankings: LRUCache<Part, { region: Region; ranked: Ranked }>;
}

/** The regions of one track of a title, and the ranking of each. */
export class TrackPlan<Kind extends Places = Places> {
  readonly parts = new Map<number, Part>();
  /** How far the search for regions worth prefetching has come, and the heat it began with. */
  readonly survey = { next: 0, heat: 0 };
  /** The places that were fetched for somebody's next seek. */
  readonly leased = new RangeSet();
  readonly holds = (range: ByteRange): boolean => this.places.holds(range);
  readonly lacks = (range: ByteRange): boolean => this.places.lacks(range);
  prices!: Prices;
  #known!: Link;
  #played = 1;

  constructor(
    readonly places: Kind,
    readonly link: Link,
    readonly heat: Heat,
    readonly demand: () => Demand,
    private readonly site: Site,
  ) {
    this.relink();
  }

  /** The worth of a byte of it that need not be fetched again, for a viewing of its title. */
  get watchMsPerByte(): number {
    return this.prices.watchMsPerByte * this.#played;
  }

  get regionCount(): number {
    return this.places.cuts.places.length - 1;
  }

  /** At most about what a first prefix is worth where nobody has been. */
  get coldValue(): number {
    const { bytesPerSecond } = this.places;
    const { early, exact, lowered } = this.demand();
    const waitMs = fetchMs(atFirst(this.#known), bytesPerSecond) + this.prices.missMs;
    return (4 * (early + exact + lowered) * this.heat.floorDensity * waitMs) / bytesPerSecond;
  }

  /** At most about what its header and first prefix are worth. */
  get openingValue(): number {
    return (this.coldValue * this.heat.weight) / this.heat.floorDensity / 4;
  }

  part(number: number): Part {
    let part = this.parts.get(number);
    if (!part) {
      part = { plan: this, number, rankedHeat: 0, rankedTitleHeat: 0, newHeat: 0, stakes: [] };
      this.parts.set(number, part);
    }
    return part;
  }

  partsAt({ start, end }: ByteRange): Part[] {
    if (end <= start) return [];
    const { places } = this.places.cuts;
    const parts = this.#between(floorIndex(places, start), floorIndex(places, end - 1));
    return start < places[0]! || end > places.at(-1)! ? [this.part(HEADER), ...parts] : parts;
  }

  /** The regions whose ranking depends on what happens between these moments. */
  partsNear(fromSeconds: number, toSeconds: number): Part[] {
    const { seconds } = this.places.cuts;
    const margin = marginSeconds(this.site.settings);
    const [first, last] = [fromSeconds - margin, toSeconds + margin];
    return this.#between(floorIndex(seconds, first), floorIndex(seconds, last));
  }

  /** Takes up the link as it is now. */
  relink(): void {
    const { options } = this.site;
    this.#known = snapshotOf(this.link);
    const watchMsPerByte = (options['traffic-weight'] * 1000) / this.#known.bytesPerSecond;
    this.prices = { watchMsPerByte, missMs: options['miss-ms'] };
    this.unrank();
  }

  unrank(): void {
    for (const part of this.parts.values()) this.site.rankings.delete(part);
  }

  /** Whether `ranked` would take time. */
  needsRanking(part: Part): boolean {
    return part.number !== HEADER && (this.#isStale(part) || !this.site.rankings.has(part));
  }

  ranked(part: Part): Ranked {
    const { rankings, audience, settings } = this.site;
    const isStale = this.#isStale(part);
    if (isStale) {
      part.rankedHeat += part.newHeat;
      part.newHeat = 0;
      part.rankedTitleHeat = this.heat.weight;
    }
    if (part.number === HEADER) return new Ranked(this.#headerExtents(part));
    const known = rankings.get(part);
    if (known && !isStale) return known.ranked;
    const region = known?.region.isExact
      ? known.region
      : this.places.region(part.number, this.#known, audience.player);
    const demand = this.demand();
    this.#played = demand.played;
    const ranked = new Ranked(rank(region, this.heat, demand, this.prices, settings));
    rankings.set(part, { region, ranked });
    return ranked;
  }

  scale(factor: number): void {
    this.survey.heat *= factor;
    for (const part of this.parts.values()) {
      part.rankedHeat *= factor;
      part.rankedTitleHeat *= factor;
      part.newHeat *= factor;
      part.stakes = part.stakes.map((stake) => ({
        ...stake,
        value: factor * stake.value,
        watchValue: factor * stake.watchValue,
      }));
    }
  }

  #isStale(part: Part): boolean {
    return (
      part.newHeat > TUNING.staleGrowth * part.rankedHeat ||
      this.heat.weight > (1 + TUNING.staleGrowth) * part.rankedTitleHeat
    );
  }

  #between(first: number, last: number): Part[] {
    const parts: Part[] = [];
    const end = Math.min(last + 1, this.regionCount);
    for (let number = Math.max(0, first); number < end; number++) parts.push(this.part(number));
    return parts;
  }

  /** A header holds up a viewer whatever else is cached, so it stays as long as any of its title does. */
  #headerExtents(part: Part): Extent[] {
    const [header, rest] = this.places.header();
    const bytes = Math.max(1, totalLength(header));
    const msPerByte = (fetchMs(this.#known, bytes) + this.prices.missMs) / bytes;
    const value = TUNING.openingShare * part.rankedTitleHeat * msPerByte;
    const cover = TUNING.headerCoverSeconds * msPerByte;
    const anywhere = { span: { start: 0, end: 0 }, seconds: NaN, watchValue: 0 };
    // The rest is padding, or audio that is stored apart: small beside the frames it goes with.
    const restValue = Math.min(value, 2 * this.coldValue);
    return [
      { ...anywhere, ranges: header, value, seekValue: value, cover },
      { ...anywhere, ranges: rest, value: restValue, seekValue: 0, cover: 0 },
    ];
  }
}
