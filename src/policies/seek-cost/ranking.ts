// Ranks a region's bytes: again and again, take the offer that saves most per byte it adds.
import type { CacheSettings } from '../../cache/policy.js';
import type { ByteRange } from '../../frames/byte-range.js';
import type { Heat, Landing } from './heat.js';
import type { Region } from './region.js';

/** What is kept or dropped together. Values are expected milliseconds saved per byte. */
export interface Extent {
  /** In the places of its track, as is `span`. */
  readonly ranges: readonly ByteRange[];
  /** With what it builds on. */
  readonly span: ByteRange;
  /** By heat. */
  readonly value: number;
  /** What it saves in seeks alone. Traffic is no reason to prefetch, as prefetching is traffic. */
  readonly seekValue: number;
  readonly watchValue: number;
  /** What it would save if one seek landed on each second. Other forecasts are multiplied by it. */
  readonly cover: number;
  /** The middle of the landings that it serves. */
  readonly seconds: number;
}

/** The shares of a title's viewers who meet one of its tracks. */
export interface Demand {
  /** They wait if it is missing. The first can be started early, and the second cannot. */
  early: number;
  exact: number;
  /** They start on a lower rendition, which costs them this much. */
  lowered: number;
  lowMs: number;
  opening: number;
  played: number;
  /** An extent that serves a smaller weight of seeks is not worth prefetching, even into free room. */
  leastWeight: number;
}

/** What the cache values beside seek cost. */
export interface Prices {
  /** The worth of a byte that need not be fetched again. */
  readonly watchMsPerByte: number;
  /** Added to every wait for the origin, so that covering more seeks goes before exact starts. */
  readonly missMs: number;
}

/** Some of the viewers who land at one moment, and what that costs them with the offers taken so far. */
interface Claim extends Landing {
  readonly maxEarlySeconds: number;
  costMs: number;
  missMs: number;
}

function claimsOf(
  region: Region,
  heat: Heat,
  demand: Demand,
  { missMs }: Prices,
  { maxEarlySeconds, msPerEarlySecond }: CacheSettings,
): Claim[] {
  const { keyframeSeconds, coldWaitMs, waitMsPerSecond, fromSeconds, toSeconds } = region;
  const gainPerSecond = Math.max(0, waitMsPerSecond - msPerEarlySecond);
  const claims: Claim[] = [];
  let gop = 0;
  for (const { seconds, weight, width } of heat.landings(
    fromSeconds,
    toSeconds,
    region.stepSeconds,
  )) {
    while (gop + 1 < keyframeSeconds.length && keyframeSeconds[gop + 1]! <= seconds) gop++;
    const intoSeconds = Math.max(0, seconds - keyframeSeconds[gop]!);
    const exactMs = coldWaitMs[gop]! + intoSeconds * waitMsPerSecond;
    const add = (share: number, maxEarlySeconds: number, costMs: number, missMs: number): void => {
      const [ownWeight, ownWidth] = [share * weight, share * width];
      if (share > 0)
        claims.push({
          seconds,
          weight: ownWeight,
          width: ownWidth,
          maxEarlySeconds,
          costMs,
          missMs,
        });
    };
    if (seconds <= heat.openingSeconds) add(demand.opening, 0, exactMs, missMs);
    else {
      const earlyMs = exactMs - gainPerSecond * Math.min(intoSeconds, maxEarlySeconds);
      add(demand.early, maxEarlySeconds, earlyMs, missMs);
      add(demand.exact, 0, exactMs, missMs);
      add(demand.lowered, 0, Math.min(exactMs, demand.lowMs), 0);
    }
  }
  return claims;
}

/** One ranking under way. It is most of the policy's work. */
class Ranker {
  /** For each offer, the first claim at or after its keyframe. */
  readonly #firstClaims: number[] = [];
  readonly #freeBytes: number[];
  /** Per byte. -1 once an offer is taken. */
  readonly #values: number[] = [];
  readonly #extents: Extent[] = [];
  /** Of the offer that was last served. */
  readonly #served = { weight: 0, coverMs: 0, seconds: 0 };

  constructor(
    private readonly region: Region,
    private readonly claims: readonly Claim[],
    /** For each atom. */
    private readonly watchValues: readonly number[],
    private readonly settings: CacheSettings,
  ) {
    this.#freeBytes = [...region.atomBytes];
    let first = 0;
    for (const keyframeSeconds of region.offers.keyframeSeconds) {
      while (first < claims.length && claims[first]!.seconds <= keyframeSeconds - 1e-6) first++;
      this.#firstClaims.push(first);
    }
    this.#firstClaims.forEach((_, offer) => this.#appraise(offer));
  }

  run(leastWeight: number): Extent[] {
    const { offers, rivals, atomSeconds } = this.region;
    const values = this.#values;
    for (let best, ceiling = Infinity; (best = greatest(values)) >= 0;) {
      const [first, end] = [offers.firstAtoms[best]!, offers.endAtoms[best]!];
      let bytes = 0;
      for (let atom = first; atom < end; atom++) bytes += this.#freeBytes[atom]!;
      const savedMs = this.#serve(best, true);
      const { weight, coverMs, seconds } = this.#served;
      ceiling = Math.min(ceiling, values[best]!);
      const seekValue = weight < leastWeight ? 0 : Math.min(ceiling, savedMs / bytes);
      const middle = coverMs > 0 ? seconds / coverMs : offers.latestSeconds[best]!;
      this.#take(first, end, ceiling, seekValue, coverMs / bytes, middle);
      values[best] = -1;
      for (let offer = rivals[2 * best]!; offer < rivals[2 * best + 1]!; offer++)
        if (values[offer]! >= 0) this.#appraise(offer);
    }
    // What no offer needs is worth only its traffic.
    this.#freeBytes.forEach((bytes, atom) => {
      if (bytes) this.#take(atom, atom + 1, this.watchValues[atom]!, 0, 0, atomSeconds[atom]!);
    });
    return this.#extents.sort((a, b) => b.value - a.value);
  }

  /** What an offer saves the claims. If it is taken, they pay that much less from now on. */
  #serve(offer: number, isTaken: boolean): number {
    const { claims } = this;
    const { maxEarlySeconds, msPerEarlySecond } = this.settings;
    const latestSeconds = this.region.offers.latestSeconds[offer]!;
    const served = this.#served;
    served.weight = served.coverMs = served.seconds = 0;
    let saving = 0;
    for (let i = this.#firstClaims[offer]!; i < claims.length; i++) {
      const claim = claims[i]!;
      const earlySeconds = Math.max(0, claim.seconds - latestSeconds);
      if (earlySeconds > maxEarlySeconds) break;
      const savedMs = claim.costMs - earlySeconds * msPerEarlySecond;
      if (savedMs <= 0 || earlySeconds > claim.maxEarlySeconds) continue;
      saving += claim.weight * (savedMs + claim.missMs);
      if (!isTaken) continue;
      served.weight += claim.weight;
      served.coverMs += claim.width * (savedMs + claim.missMs);
      served.seconds += claim.width * (savedMs + claim.missMs) * claim.seconds;
      claim.costMs -= savedMs;
      claim.missMs = 0;
    }
    return saving;
  }

  #appraise(offer: number): void {
    const { offers } = this.region;
    let bytes = 0;
    let watchSaving = 0;
    for (let atom = offers.firstAtoms[offer]!; atom < offers.endAtoms[offer]!; atom++) {
      bytes += this.#freeBytes[atom]!;
      watchSaving += this.#freeBytes[atom]! * this.watchValues[atom]!;
    }
    // An offer that others have already paid for is taken at once.
    const saving = this.#serve(offer, bytes === 0);
    this.#values[offer] = bytes ? (saving + watchSaving) / bytes : -1;
  }

  /** Makes an extent of the atoms that are still free, as far as they are the region's own. */
  #take(
    firstAtom: number,
    endAtom: number,
    value: number,
    seekValue: number,
    cover: number,
    seconds: number,
  ): void {
    const { edges, own } = this.region;
    const ranges: ByteRange[] = [];
    for (let atom = firstAtom; atom < endAtom; atom++) {
      const start = Math.max(own.start, edges[atom]!);
      while (atom < endAtom && this.#freeBytes[atom]) this.#freeBytes[atom++] = 0;
      const end = Math.min(own.end, edges[atom]!);
      if (start < end) ranges.push({ start, end });
    }
    const span = { start: edges[firstAtom]!, end: edges[endAtom]! };
    if (ranges.length > 0)
      this.#extents.push({
        ranges,
        span,
        value,
        seekValue,
        watchValue: Math.min(value, this.watchValues[firstAtom]!),
        cover,
        seconds,
      });
  }
}

/**
 * Every place of the region is in one extent. The best extent comes first, and an extent never ranks
 * above one that it builds on.
 */
export function rank(
  region: Region,
  heat: Heat,
  demand: Demand,
  prices: Prices,
  settings: CacheSettings,
): Extent[] {
  const claims = claimsOf(region, heat, demand, prices, settings);
  const msPerByte = demand.played * prices.watchMsPerByte;
  const watchValues = region.atomSeconds.map((seconds) => msPerByte * heat.watchedAt(seconds));
  return new Ranker(region, claims, watchValues, settings).run(demand.leastWeight);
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
