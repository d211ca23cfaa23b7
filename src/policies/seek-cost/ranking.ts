// Ranks a region's bytes: again and again, take the offer that saves most per byte it adds.
import type { CacheSettings } from '../../cache/policy.js';
import type { ByteRange } from '../../frames/byte-range.js';
import type { Heat, Landing } from './heat.js';
import type { Offers, Region } from './region.js';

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

/** What each landing costs with the offers taken so far. Ranking is most of the policy's work. */
class Costs {
  readonly #seconds: number[] = [];
  /** These three are of the players that can start early. */
  readonly #weights: number[] = [];
  readonly #costsMs: number[] = [];
  readonly #missesMs: number[] = [];
  /** The same landings from players that cannot. */
  readonly #exactCostsMs: number[] = [];
  readonly #maxEarlySeconds: number;
  readonly #msPerEarlySecond: number;

  constructor(
    landings: readonly Landing[],
    region: Region,
    exactShare: number,
    missMs: number,
    settings: CacheSettings,
  ) {
    const { keyframeSeconds, coldWaitMs, waitMsPerSecond } = region;
    this.#maxEarlySeconds = settings.maxEarlySeconds;
    this.#msPerEarlySecond = settings.msPerEarlySecond;
    const gainPerSecond = Math.max(0, waitMsPerSecond - settings.msPerEarlySecond);
    let gop = 0;
    for (const { seconds, weight } of landings) {
      while (gop + 1 < keyframeSeconds.length && keyframeSeconds[gop + 1]! <= seconds) gop++;
      const intoSeconds = Math.max(0, seconds - keyframeSeconds[gop]!);
      const exactMs = coldWaitMs[gop]! + intoSeconds * waitMsPerSecond;
      this.#seconds.push(seconds);
      this.#exactCostsMs.push(weight * exactShare * (exactMs + missMs));
      this.#weights.push(weight * (1 - exactShare));
      this.#costsMs.push(exactMs - gainPerSecond * Math.min(intoSeconds, settings.maxEarlySeconds));
      this.#missesMs.push(missMs);
    }
  }

  /** For each offer, the first landing at or after its keyframe. */
  firstLandings(offers: Offers): number[] {
    const seconds = this.#seconds;
    let first = 0;
    return offers.keyframeSeconds.map((keyframeSeconds) => {
      while (first < seconds.length && seconds[first]! <= keyframeSeconds - 1e-6) first++;
      return first;
    });
  }

  saving(latestSeconds: number, first: number): number {
    const seconds = this.#seconds;
    let saving = 0;
    for (let i = first; i < seconds.length; i++) {
      const earlySeconds = seconds[i]! > latestSeconds ? seconds[i]! - latestSeconds : 0;
      if (earlySeconds > this.#maxEarlySeconds) break;
      const savedMs = this.#costsMs[i]! - earlySeconds * this.#msPerEarlySecond;
      if (savedMs > 0) saving += this.#weights[i]! * (savedMs + this.#missesMs[i]!);
      if (earlySeconds === 0) saving += this.#exactCostsMs[i]!;
    }
    return saving;
  }

  take(latestSeconds: number, first: number): void {
    const seconds = this.#seconds;
    for (let i = first; i < seconds.length; i++) {
      const earlySeconds = seconds[i]! > latestSeconds ? seconds[i]! - latestSeconds : 0;
      if (earlySeconds > this.#maxEarlySeconds) break;
      const savedMs = this.#costsMs[i]! - earlySeconds * this.#msPerEarlySecond;
      if (earlySeconds === 0) this.#exactCostsMs[i] = 0;
      if (savedMs <= 0) continue;
      this.#costsMs[i]! -= savedMs;
      this.#missesMs[i] = 0;
    }
  }
}

/** One ranking under way. */
class Ranker {
  readonly #firstLandings: number[];
  readonly #freeBytes: number[] = [];
  /** Per byte. -1 once an offer is taken. */
  readonly #values: number[] = [];
  readonly #seekValues: number[] = [];
  readonly #extents: Extent[] = [];

  constructor(
    private readonly region: Region,
    private readonly costs: Costs,
    /** For each atom. */
    private readonly watchValues: readonly number[],
  ) {
    const { edges, offers } = region;
    this.#firstLandings = costs.firstLandings(offers);
    for (let end = 1; end < edges.length; end++)
      this.#freeBytes.push(edges[end]! - edges[end - 1]!);
    for (let number = 0; number < offers.firstAtoms.length; number++) this.#appraise(number);
  }

  run(): Extent[] {
    const { offers, rivals } = this.region;
    const values = this.#values;
    for (let best, ceiling = Infinity; (best = greatest(values)) >= 0;) {
      this.costs.take(offers.latestSeconds[best]!, this.#firstLandings[best]!);
      ceiling = Math.min(ceiling, values[best]!);
      const seekValue = Math.min(ceiling, this.#seekValues[best]!);
      this.#take(offers.firstAtoms[best]!, offers.endAtoms[best]!, ceiling, seekValue);
      values[best] = -1;
      for (let number = rivals[2 * best]!; number < rivals[2 * best + 1]!; number++) {
        if (values[number]! >= 0) this.#appraise(number);
      }
    }
    // What no offer needs is worth only its traffic.
    this.#freeBytes.forEach((bytes, atom) => {
      if (bytes) this.#take(atom, atom + 1, this.watchValues[atom]!, 0);
    });
    return this.#extents.sort((a, b) => b.value - a.value);
  }

  #appraise(number: number): void {
    const { offers } = this.region;
    const latestSeconds = offers.latestSeconds[number]!;
    let bytes = 0;
    let watchSaving = 0;
    for (let atom = offers.firstAtoms[number]!; atom < offers.endAtoms[number]!; atom++) {
      bytes += this.#freeBytes[atom]!;
      watchSaving += this.#freeBytes[atom]! * this.watchValues[atom]!;
    }
    const first = this.#firstLandings[number]!;
    // An offer that others have already paid for is taken at once.
    if (bytes === 0) this.costs.take(latestSeconds, first);
    const saving = bytes && this.costs.saving(latestSeconds, first);
    this.#seekValues[number] = bytes && saving / bytes;
    this.#values[number] = bytes ? (saving + watchSaving) / bytes : -1;
  }

  /** Makes an extent of the atoms that are still free, as far as they are the region's own. */
  #take(firstAtom: number, endAtom: number, value: number, seekValue: number): void {
    const { edges, own } = this.region;
    let ranges: ByteRange[] | undefined;
    for (let atom = firstAtom; atom < endAtom; atom++) {
      const start = Math.max(own.start, edges[atom]!);
      while (atom < endAtom && this.#freeBytes[atom]) this.#freeBytes[atom++] = 0;
      const end = Math.min(own.end, edges[atom]!);
      if (start < end) ranges = ranges ? [...ranges, { start, end }] : [{ start, end }];
    }
    if (ranges) this.#extents.push({ ranges, value, seekValue });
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
  const landings = heat.landings(region.fromSeconds, region.toSeconds, region.stepSeconds);
  const costs = new Costs(landings, region, heat.exactShare, missMs, settings);
  const watchValues: number[] = [];
  for (const seconds of region.atomSeconds)
    watchValues.push(watchMsPerByte * heat.watchedAt(seconds));
  return new Ranker(region, costs, watchValues).run();
}

/** -1 when none is left. */
function greatest(values: readonly number[]): number {
  let best = -1;
  let bestValue = -1;
  for (let i = 0; i < values.length; i++) {
    if (values[i]! > bestValue) bestValue = values[(best = i)]!;
  }
  return best;
}
