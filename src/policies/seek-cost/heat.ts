// Where the next viewer of a video is likely to seek to, and to watch, judged by those before.
import type { Mixture } from './mixture.js';
import { NEVER, STRETCH, TITLE, type Recency } from './recency.js';
import { TUNING } from './tuning.js';

/** Heat is kept in pages of this many bins, made when first needed. */
const PAGE_BINS = 32;
const BIN_SECONDS = 2;
const PAGE_SECONDS = PAGE_BINS * BIN_SECONDS;

/**
 * Ways to guess the next seek: a spot chosen before, within a minute of one, a region that people
 * watch, and anywhere.
 */
export const HEAT_GUESSES = ['spot', 'around', 'watched', 'anywhere'] as const;

export interface SavedHeat {
  readonly totals: Record<string, number>;
  /** Each page's number and seek weight; its bins; each spot's moment and weight. */
  readonly pages: Float64Array;
  readonly bins: Float32Array;
  readonly spots: Float64Array;
  readonly stamps?: Float64Array;
  readonly openingSeconds?: number;
}

interface Spot {
  seconds: number;
  weight: number;
}

interface Page {
  readonly spots: Map<number, Spot>;
  readonly watched: Float32Array;
  /** When each bin was last read. */
  readonly stamps: Float64Array;
  seekWeight: number;
}

export interface Landing {
  readonly seconds: number;
  readonly weight: number;
  /** The seconds that it stands for. A single spot has none. */
  readonly width: number;
}

export class Heat {
  readonly #pages = new Map<number, Page>();
  readonly #totals = { prior: 0, seeks: 0, exactSeeks: 0, watchedSeconds: 0 };
  /** When any of it was last read. */
  stamp = NEVER;
  /** How much of the start is to be at hand, beyond what the first picture needs. */
  openingSeconds = 0;

  constructor(
    private readonly durationSeconds: number,
    private readonly mixture: Mixture,
    weightOfOneSeek: number,
  ) {
    this.#totals.prior = TUNING.priorSeeks * weightOfOneSeek;
  }

  get weight(): number {
    return this.#totals.seeks + this.#totals.prior;
  }

  get priorWeight(): number {
    return this.#totals.prior;
  }

  /** The share of seeks from players that cannot be started early. */
  get exactShare(): number {
    return this.#totals.exactSeeks / this.weight;
  }

  /** Seeks per second of video where nobody has been. */
  get floorDensity(): number {
    const { seeks, prior } = this.#totals;
    return (seeks * this.mixture.shares[3]! + prior / 2) / this.durationSeconds;
  }

  /** What each guess gives as the chance that a seek in this title lands on a second near a moment. */
  densitiesAt(seconds: number): number[] {
    const page = this.#pages.get(Math.floor(seconds / PAGE_SECONDS));
    const weight = page?.spots.get(Math.floor(seconds / TUNING.spotSeconds))?.weight ?? 0;
    const opening = seconds === 0 ? this.#totals.prior / 2 : 0;
    const spot = (weight + opening) / this.weight / TUNING.spotSeconds;
    return [
      spot,
      this.#aroundDensity(seconds),
      this.#watchedDensity(seconds),
      1 / this.durationSeconds,
    ];
  }

  /** What each of recency's guesses gives as the chance that the next seek is in this title. */
  visitDensities(recency: Recency): number[] {
    const share = this.weight / Math.max(this.weight, recency.totals.seeks + this.priorWeight);
    return recency.densities(TITLE, share, this.stamp);
  }

  /** When a moment was last read. Without one, when any was. */
  stampAt(seconds: number): number {
    if (Number.isNaN(seconds)) return this.stamp;
    const bin = Math.floor(seconds / BIN_SECONDS);
    return this.#pages.get(Math.floor(bin / PAGE_BINS))?.stamps[bin % PAGE_BINS] ?? NEVER;
  }

  /** Teaches recency how well it foretold that a stretch would be read, and stamps the stretch. */
  read(fromSeconds: number, toSeconds: number, recency: Recency): void {
    const chance = recency.visits.of(this.visitDensities(recency));
    // A bin that the read begins inside may have been stamped by the same viewer's read before.
    for (
      let at = BIN_SECONDS * Math.ceil(fromSeconds / BIN_SECONDS);
      at < toSeconds;
      at += BIN_SECONDS
    ) {
      const densities = recency.densities(
        STRETCH,
        chance * this.#watchedDensity(at),
        this.stampAt(at),
      );
      recency.reads.learn([...densities, chance / this.durationSeconds]);
    }
    this.renew(fromSeconds, toSeconds, recency);
  }

  renew(fromSeconds: number, toSeconds: number, recency: Recency): void {
    const first = Math.floor(fromSeconds / BIN_SECONDS);
    for (let bin = first; bin === first || bin * BIN_SECONDS < toSeconds; bin++) {
      const { stamps } = this.#page(Math.floor(bin / PAGE_BINS));
      stamps[bin % PAGE_BINS] = recency.renew(STRETCH, stamps[bin % PAGE_BINS]!, BIN_SECONDS);
    }
    this.stamp = recency.renew(TITLE, this.stamp, 1);
  }

  addSeek(seconds: number, weight: number, isExact: boolean): void {
    const page = this.#page(Math.floor(seconds / PAGE_SECONDS));
    const key = Math.floor(seconds / TUNING.spotSeconds);
    const spot = page.spots.get(key) ?? { seconds, weight: 0 };
    const totals = this.#totals;
    page.spots.set(key, spot);
    spot.weight += weight;
    spot.seconds = seconds;
    page.seekWeight += weight;
    totals.seeks += weight;
    if (isExact) totals.exactSeeks += weight;
  }

  addWatch(fromSeconds: number, toSeconds: number, weight: number): void {
    const from = fromSeconds / BIN_SECONDS;
    const to = toSeconds / BIN_SECONDS;
    for (let bin = Math.floor(from), page; bin < to; bin++) {
      if (!page || bin % PAGE_BINS === 0) page = this.#page(Math.floor(bin / PAGE_BINS));
      page.watched[bin % PAGE_BINS]! += weight * (Math.min(to, bin + 1) - Math.max(from, bin));
    }
    this.#totals.watchedSeconds += weight * Math.max(0, toSeconds - fromSeconds);
  }

  /** The weight of the viewings that passed this moment. */
  watchedAt(seconds: number): number {
    const bin = Math.floor(seconds / BIN_SECONDS);
    return this.#pages.get(Math.floor(bin / PAGE_BINS))?.watched[bin % PAGE_BINS] ?? 0;
  }

  /** The seeks to expect in a region, ascending: single spots, and one for each `stepSeconds`. */
  landings(fromSeconds: number, toSeconds: number, stepSeconds: number): Landing[] {
    const [bySpot, byAround, byWatched] = this.mixture.shares as [number, number, number];
    const { seeks, prior } = this.#totals;
    const landings: Landing[] =
      fromSeconds <= 0 ? [{ seconds: 0, weight: prior / 2, width: 0 }] : [];
    for (let seconds = this.openingSeconds; fromSeconds <= 0 && seconds > 0; seconds--)
      landings.push({ seconds, weight: prior, width: 0 });
    for (let seconds = fromSeconds + stepSeconds / 2; seconds < toSeconds; seconds += stepSeconds) {
      const learnt =
        byAround * this.#aroundDensity(seconds) + byWatched * this.#watchedDensity(seconds);
      const weight = stepSeconds * (seeks * learnt + this.floorDensity);
      landings.push({ seconds, weight, width: stepSeconds });
    }
    for (
      let page = Math.floor(fromSeconds / PAGE_SECONDS);
      page * PAGE_SECONDS < toSeconds;
      page++
    ) {
      for (const spot of this.#pages.get(page)?.spots.values() ?? []) {
        if (spot.seconds < fromSeconds || spot.seconds >= toSeconds) continue;
        landings.push({
          seconds: spot.seconds,
          weight: (spot.seconds ? bySpot : 1) * spot.weight,
          width: 0,
        });
      }
    }
    return landings.sort((a, b) => a.seconds - b.seconds);
  }

  save(): SavedHeat {
    const pages = [...this.#pages];
    const bins = new Float32Array(PAGE_BINS * pages.length);
    const stamps = new Float64Array(bins.length);
    const spots: number[] = [];
    pages.forEach(([, page], i) => {
      bins.set(page.watched, PAGE_BINS * i);
      stamps.set(page.stamps, PAGE_BINS * i);
      for (const { seconds, weight } of page.spots.values()) spots.push(seconds, weight);
    });
    return {
      totals: { ...this.#totals },
      pages: Float64Array.from(pages.flatMap(([number, { seekWeight }]) => [number, seekWeight])),
      bins,
      stamps,
      openingSeconds: this.openingSeconds,
      spots: Float64Array.from(spots),
    };
  }

  restore({ totals, pages, bins, stamps, spots, openingSeconds = 0 }: SavedHeat): void {
    this.openingSeconds = openingSeconds;
    Object.assign(this.#totals, totals);
    for (let i = 0, at = 0; i < pages.length; i += 2) {
      const page = this.#page(pages[i]!);
      page.seekWeight = pages[i + 1]!;
      page.stamps.set(stamps?.subarray(at, at + PAGE_BINS) ?? []);
      this.stamp = Math.max(this.stamp, ...page.stamps);
      page.watched.set(bins.subarray(at, (at += PAGE_BINS)));
    }
    for (let i = 0; i < spots.length; i += 2) {
      const spot = { seconds: spots[i]!, weight: spots[i + 1]! };
      const page = this.#page(Math.floor(spot.seconds / PAGE_SECONDS));
      page.spots.set(Math.floor(spot.seconds / TUNING.spotSeconds), spot);
    }
  }

  scale(factor: number): void {
    const totals = this.#totals;
    for (const name of Object.keys(totals) as (keyof typeof totals)[]) totals[name] *= factor;
    // Far below any weight in use, and far above where shares would become 0 ÷ 0.
    totals.prior = Math.max(totals.prior, 1e-30);
    for (const page of this.#pages.values()) {
      page.seekWeight *= factor;
      page.watched.set(page.watched.map((value) => value * factor));
      for (const spot of page.spots.values()) spot.weight *= factor;
    }
  }

  #watchedDensity(seconds: number): number {
    const { watchedSeconds } = this.#totals;
    return watchedSeconds && this.watchedAt(seconds) / watchedSeconds;
  }

  #aroundDensity(seconds: number): number {
    const { seeks } = this.#totals;
    const position = seconds / PAGE_SECONDS - 0.5;
    const before = Math.floor(position);
    const around =
      (this.#pages.get(before)?.seekWeight ?? 0) * (before + 1 - position) +
      (this.#pages.get(before + 1)?.seekWeight ?? 0) * (position - before);
    return seeks && around / seeks / PAGE_SECONDS;
  }

  #page(number: number): Page {
    let page = this.#pages.get(number);
    if (!page) {
      const [watched, stamps] = [new Float32Array(PAGE_BINS), new Float64Array(PAGE_BINS)];
      this.#pages.set(number, (page = { spots: new Map(), watched, stamps, seekWeight: 0 }));
    }
    return page;
  }
}
