// Where the next viewer of a video is likely to seek to, and to watch, judged by those before.
import { TUNING } from './tuning.js';

/** Heat is kept in pages of this many bins, made when first needed. */
const PAGE_BINS = 32;
const BIN_SECONDS = 2;
const PAGE_SECONDS = PAGE_BINS * BIN_SECONDS;

/**
 * Ways to guess the next seek: a spot chosen before, within a minute of one, a region that people
 * watch, and anywhere.
 */
const GUESSES = ['spot', 'around', 'watched', 'anywhere'] as const;
type Shares = Record<(typeof GUESSES)[number], number>;

export interface SavedMixture {
  readonly shares: Shares;
  readonly lessons: number;
}

export interface SavedHeat {
  readonly totals: Record<string, number>;
  /** Each page's number and seek weight; its bins; each spot's moment and weight. */
  readonly pages: Float64Array;
  readonly bins: Float32Array;
  readonly spots: Float64Array;
}

/**
 * How far to trust each guess. Players with bookmarks and people who skim differ widely, so it is
 * learnt from how well each guess foretold the seeks that came (online expectation maximisation).
 */
export class Mixture {
  readonly shares = Object.fromEntries(GUESSES.map((name) => [name, 1 / GUESSES.length])) as Shares;
  #lessons = TUNING.lessons.least;

  save(): SavedMixture {
    return { shares: { ...this.shares }, lessons: this.#lessons };
  }

  restore({ shares, lessons }: SavedMixture): void {
    Object.assign(this.shares, shares);
    this.#lessons = lessons;
  }

  learn(densities: Shares): void {
    const total = GUESSES.reduce((sum, name) => sum + this.shares[name] * densities[name], 0);
    if (!(total > 0 && total < Infinity)) return;
    this.#lessons = Math.min(TUNING.lessons.most, this.#lessons + 1);
    for (const name of GUESSES) {
      const credit = Math.max(TUNING.leastShare, (this.shares[name] * densities[name]) / total);
      this.shares[name] += (credit - this.shares[name]) / this.#lessons;
    }
  }
}

interface Spot {
  seconds: number;
  weight: number;
}

interface Page {
  readonly spots: Map<number, Spot>;
  readonly watched: Float32Array;
  seekWeight: number;
}

export interface Landing {
  readonly seconds: number;
  readonly weight: number;
}

export class Heat {
  readonly #pages = new Map<number, Page>();
  readonly #totals = { prior: 0, seeks: 0, exactSeeks: 0, watchedSeconds: 0 };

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

  /** The share of seeks from players that cannot be started early. */
  get exactShare(): number {
    return this.#totals.exactSeeks / this.weight;
  }

  /** Seeks per second of video where nobody has been. */
  get floorDensity(): number {
    const { seeks, prior } = this.#totals;
    return (seeks * this.mixture.shares.anywhere + prior / 2) / this.durationSeconds;
  }

  addSeek(seconds: number, weight: number, isExact: boolean): void {
    const page = this.#page(Math.floor(seconds / PAGE_SECONDS));
    const key = Math.floor(seconds / TUNING.spotSeconds);
    const spot = page.spots.get(key) ?? { seconds, weight: 0 };
    const totals = this.#totals;
    if (totals.seeks > 0 && seconds > 0) {
      const density = spot.weight / totals.seeks / TUNING.spotSeconds;
      this.mixture.learn({ ...this.#smoothDensities(seconds), spot: density });
    }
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
    const { shares } = this.mixture;
    const { seeks, prior } = this.#totals;
    const landings: Landing[] = fromSeconds <= 0 ? [{ seconds: 0, weight: prior / 2 }] : [];
    for (let seconds = fromSeconds + stepSeconds / 2; seconds < toSeconds; seconds += stepSeconds) {
      const { around, watched } = this.#smoothDensities(seconds);
      const learnt = shares.around * around + shares.watched * watched;
      landings.push({ seconds, weight: stepSeconds * (seeks * learnt + this.floorDensity) });
    }
    for (
      let page = Math.floor(fromSeconds / PAGE_SECONDS);
      page * PAGE_SECONDS < toSeconds;
      page++
    ) {
      for (const spot of this.#pages.get(page)?.spots.values() ?? []) {
        if (spot.seconds < fromSeconds || spot.seconds >= toSeconds) continue;
        landings.push({ seconds: spot.seconds, weight: shares.spot * spot.weight });
      }
    }
    return landings.sort((a, b) => a.seconds - b.seconds);
  }

  save(): SavedHeat {
    const pages = [...this.#pages];
    const bins = new Float32Array(PAGE_BINS * pages.length);
    const spots: number[] = [];
    pages.forEach(([, page], i) => {
      bins.set(page.watched, PAGE_BINS * i);
      for (const { seconds, weight } of page.spots.values()) spots.push(seconds, weight);
    });
    return {
      totals: { ...this.#totals },
      pages: Float64Array.from(pages.flatMap(([number, { seekWeight }]) => [number, seekWeight])),
      bins,
      spots: Float64Array.from(spots),
    };
  }

  restore({ totals, pages, bins, spots }: SavedHeat): void {
    Object.assign(this.#totals, totals);
    for (let i = 0, at = 0; i < pages.length; i += 2) {
      const page = this.#page(pages[i]!);
      page.seekWeight = pages[i + 1]!;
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

  /** Each is a probability per second of video. */
  #smoothDensities(seconds: number): Omit<Shares, 'spot'> {
    const { seeks, watchedSeconds } = this.#totals;
    const position = seconds / PAGE_SECONDS - 0.5;
    const before = Math.floor(position);
    const around =
      (this.#pages.get(before)?.seekWeight ?? 0) * (before + 1 - position) +
      (this.#pages.get(before + 1)?.seekWeight ?? 0) * (position - before);
    return {
      around: seeks && around / seeks / PAGE_SECONDS,
      watched: watchedSeconds && this.watchedAt(seconds) / watchedSeconds,
      anywhere: 1 / this.durationSeconds,
    };
  }

  #page(number: number): Page {
    let page = this.#pages.get(number);
    if (!page) {
      const watched = new Float32Array(PAGE_BINS);
      this.#pages.set(number, (page = { spots: new Map(), watched, seekWeight: 0 }));
    }
    return page;
  }
}
