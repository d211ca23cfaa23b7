// Ranks a region's bytes: again and again, take the offer that saves most per byte it adds.
import type { CacheSettings } from '../../cache/policy.js';
import { joinRanges, overlapOf, type ByteRange } from '../../frames/byte-range.js';
import { floorIndex, lastAtMost } from '../../frames/search.js';
import type { Heat, Landing } from './heat.js';
import type { Offer, Region } from './region.js';

/** Bytes that are kept or dropped together. Values are expected milliseconds saved per byte. */
export interface Extent {
  readonly ranges: readonly ByteRange[];
  readonly value: number;
  /** What it saves in seeks alone. Traffic is no reason to prefetch, as prefetching is traffic. */
  readonly seekValue: number;
}

/** What the cache values beside seek cost. */
export interface Prices {
  /** The worth of a byte that need not be fetched again. */
  readonly watchMsPerByte: number;
  /** Added to every wait for the origin, so that covering more seeks goes before exact starts. */
  readonly missMs: number;
}

/** What each landing costs with the offers taken so far. */
class Costs {
  readonly #seconds: number[];
  readonly #flexible: { weight: number; costMs: number; missMs: number }[];
  /** The same landings from players that cannot start early. */
  readonly #exactCostMs: number[];

  constructor(
    landings: readonly Landing[],
    region: Region,
    exactShare: number,
    missMs: number,
    private readonly settings: CacheSettings,
  ) {
    const { keyframeSeconds, coldWaitMs, waitMsPerSecond } = region;
    const gainPerSecond = Math.max(0, waitMsPerSecond - settings.msPerEarlySecond);
    this.#seconds = landings.map(({ seconds }) => seconds);
    this.#exactCostMs = [];
    this.#flexible = landings.map(({ seconds, weight }) => {
      const gop = Math.max(0, floorIndex(keyframeSeconds, seconds));
      const intoSeconds = Math.max(0, seconds - keyframeSeconds[gop]!);
      const exactMs = coldWaitMs[gop]! + intoSeconds * waitMsPerSecond;
      this.#exactCostMs.push(weight * exactShare * (exactMs + missMs));
      const costMs = exactMs - gainPerSecond * Math.min(intoSeconds, settings.maxEarlySeconds);
      return { weight: weight * (1 - exactShare), costMs, missMs };
    });
  }

  firstAt(seconds: number): number {
    return lastAtMost(this.#seconds.length, (i) => this.#seconds[i]!, seconds - 1e-6) + 1;
  }

  /** `first` is the first landing at or after the offer's keyframe. */
  saving(offer: Offer, first: number, isTaken: boolean): number {
    const { maxEarlySeconds, msPerEarlySecond } = this.settings;
    let saving = 0;
    for (let i = first; i < this.#seconds.length; i++) {
      const earlySeconds = Math.max(0, this.#seconds[i]! - offer.latestSeconds);
      if (earlySeconds > maxEarlySeconds) break;
      const landing = this.#flexible[i]!;
      const savedMs = Math.max(0, landing.costMs - earlySeconds * msPerEarlySecond);
      if (savedMs > 0) saving += landing.weight * (savedMs + landing.missMs);
      if (earlySeconds === 0) saving += this.#exactCostMs[i]!;
      if (!isTaken) continue;
      landing.costMs -= savedMs;
      if (savedMs > 0) landing.missMs = 0;
      if (earlySeconds === 0) this.#exactCostMs[i] = 0;
    }
    return saving;
  }
}

/**
 * Every byte of the region is in one extent. The best extent comes first, and an extent never ranks above
 * one that it builds on.
 */
export function rank(
  region: Region,
  heat: Heat,
  { watchMsPerByte, missMs }: Prices,
  settings: CacheSettings,
): Extent[] {
  const { edges, offers } = region;
  const landings = heat.landings(region.fromSeconds, region.toSeconds, region.stepSeconds);
  const costs = new Costs(landings, region, heat.exactShare, missMs, settings);
  const firstLanding = offers.map((offer) => costs.firstAt(offer.keyframeSeconds));
  const watchValue = region.atomSeconds.map((seconds) => watchMsPerByte * heat.watchedAt(seconds));
  const freeBytes = edges.slice(1).map((end, atom) => end - edges[atom]!);
  const values = new Float64Array(offers.length);
  const seekValues = new Float64Array(offers.length);

  const appraise = (number: number): void => {
    const offer = offers[number]!;
    let bytes = 0;
    let watchSaving = 0;
    for (let atom = offer.firstAtom; atom < offer.endAtom; atom++) {
      bytes += freeBytes[atom]!;
      watchSaving += freeBytes[atom]! * watchValue[atom]!;
    }
    // An offer that others have already paid for is taken at once.
    const saving = costs.saving(offer, firstLanding[number]!, bytes === 0);
    seekValues[number] = bytes && saving / bytes;
    values[number] = bytes ? (saving + watchSaving) / bytes : -1;
  };
  const extents: Extent[] = [];
  let ceiling = Infinity;
  const take = (firstAtom: number, endAtom: number, value: number, seekValue: number): void => {
    const ranges: ByteRange[] = [];
    for (let atom = firstAtom; atom < endAtom; atom++) {
      if (freeBytes[atom]) ranges.push({ start: edges[atom]!, end: edges[atom + 1]! });
      freeBytes[atom] = 0;
    }
    const own = joinRanges(ranges.map((range) => overlapOf(range, region.own)));
    ceiling = Math.min(ceiling, value);
    if (own.length)
      extents.push({ ranges: own, value: ceiling, seekValue: Math.min(ceiling, seekValue) });
  };

  offers.forEach((_, number) => appraise(number));
  for (let best; (best = greatest(values)) >= 0;) {
    const taken = offers[best]!;
    costs.saving(taken, firstLanding[best]!, true);
    take(taken.firstAtom, taken.endAtom, values[best]!, seekValues[best]!);
    values[best] = -1;
    const reach = settings.maxEarlySeconds;
    for (let number = 0; number < offers.length; number++) {
      const offer = offers[number]!;
      if (values[number]! < 0) continue;
      const sharesBytes = offer.firstAtom < taken.endAtom && taken.firstAtom < offer.endAtom;
      const sharesLandings =
        offer.keyframeSeconds <= taken.latestSeconds + reach &&
        taken.keyframeSeconds <= offer.latestSeconds + reach;
      if (sharesBytes || sharesLandings) appraise(number);
    }
  }
  // What no offer needs is worth only its traffic.
  freeBytes.forEach((bytes, atom) => {
    ceiling = Infinity;
    if (bytes) take(atom, atom + 1, watchValue[atom]!, 0);
  });
  return extents.sort((a, b) => b.value - a.value);
}

/** -1 when none is left. */
function greatest(values: Float64Array): number {
  let best = -1;
  let bestValue = -1;
  for (let i = 0; i < values.length; i++) {
    if (values[i]! > bestValue) bestValue = values[(best = i)]!;
  }
  return best;
}
