// Viewers go back to what they just saw, and a class watches the same lecture in the same week. Heat is
// too slow to see that, so each stretch and each title has a stamp of when it was last read. The site
// learns how much of what comes next is foretold by heat, and how much by stamps of each age. Where
// only stamps count, the cache is an LRU.
import { Mixture, type SavedMixture } from './mixture.js';
import { TUNING } from './tuning.js';

export interface SavedRecency {
  readonly clock: number;
  readonly totals: Readonly<Record<'seeks' | 'watchedSeconds', number>>;
  readonly spreads: readonly (readonly number[])[];
  readonly mixtures: readonly SavedMixture[];
}

/** The stamp of what has never been read. */
export const NEVER = 0;

/** What a stamp adds, in the weights of heat. */
export interface Outlook {
  /** Seeks for each second of a stretch. */
  readonly landings: number;
  /** Viewings that pass through a stretch. */
  readonly passes: number;
  /** Seeks in a title. */
  readonly visits: number;
}

/** What is stamped. */
export const [STRETCH, TITLE] = [0, 1] as const;
type Kind = typeof STRETCH | typeof TITLE;

const NONE: Outlook = { landings: 0, passes: 0, visits: 0 };
/** Outlooks are kept for ages this far apart. */
const STEPS_IN_DOUBLING = 16;

export class Recency {
  /** All bytes that have been read. */
  clock = 1;
  /** The heat of all titles together. */
  readonly totals = { seeks: 0, watchedSeconds: 0 };
  /** The first guess of each is heat. The others fade with age, each at its own pace. */
  readonly landings: Mixture;
  readonly visits: Mixture;
  /** It has one more at its end: a read of what nobody has watched. */
  readonly reads: Mixture;
  readonly #paces: number[];
  /** For each pace, the seconds of video that it is spread over, and the titles. */
  readonly #spreads: [number[], number[]];
  #outlooks: Outlook[] = [];

  constructor(capacityBytes: number) {
    this.#paces = TUNING.recencyPaces.map((share) => share * Math.max(1, capacityBytes));
    this.#spreads = [this.#paces.map(() => 0), this.#paces.map(() => 0)];
    const each = (1 - TUNING.firstHeatShare) / this.#paces.length;
    const shares = [TUNING.firstHeatShare, ...this.#paces.map(() => each)];
    [this.landings, this.visits] = [new Mixture(shares), new Mixture(shares)];
    this.reads = new Mixture([...shares.map((share) => share / 2), 0.5], TUNING.lessons.ofReads);
  }

  advance(bytes: number): void {
    this.clock += bytes;
    this.#paces.forEach((pace, i) => {
      const fade = Math.exp(-bytes / pace);
      for (const spreads of this.#spreads) spreads[i]! *= fade;
    });
  }

  /** Gives a title, or a stretch of this many seconds, a new stamp in place of this one. */
  renew(kind: Kind, stamp: number, size: number): number {
    this.#paces.forEach((pace, i) => {
      this.#spreads[kind][i]! += size * (1 - Math.exp(-this.#ageOf(stamp) / pace));
    });
    return this.clock;
  }

  /** What each guess gives a title or a second of video, with heat's given. */
  densities(kind: Kind, heatDensity: number, stamp: number): number[] {
    const age = this.#ageOf(stamp);
    const densities = [heatDensity];
    this.#paces.forEach((pace, i) =>
      densities.push(Math.exp(-age / pace) / Math.max(1, this.#spreads[kind][i]!)),
    );
    return densities;
  }

  /** Takes up what has been learnt since the last call. */
  refresh(): void {
    this.#outlooks = [];
  }

  outlookOf(stamp: number): Outlook {
    if (stamp === NEVER) return NONE;
    const step = Math.round(
      STEPS_IN_DOUBLING * Math.log2(1 + this.#ageOf(stamp) / this.#paces[0]!),
    );
    if (this.#outlooks[step]) return this.#outlooks[step];
    const { seeks, watchedSeconds } = this.totals;
    const ofStretch = this.densities(STRETCH, 0, stamp);
    return (this.#outlooks[step] = {
      landings: seeks * this.landings.of(ofStretch),
      passes: watchedSeconds * this.reads.of(ofStretch),
      // The fastest pace is over before the bytes that it would let in could pay for their room.
      visits: seeks * this.visits.of(this.densities(TITLE, 0, stamp).fill(0, 1, 2)),
    });
  }

  scale(factor: number): void {
    this.totals.seeks *= factor;
    this.totals.watchedSeconds *= factor;
    this.refresh();
  }

  save(): SavedRecency {
    const mixtures = [this.landings, this.visits, this.reads].map((mixture) => mixture.save());
    const spreads = this.#spreads.map((own) => [...own]);
    return { clock: this.clock, totals: { ...this.totals }, spreads, mixtures };
  }

  restore({ clock, totals, spreads, mixtures }: SavedRecency): void {
    this.clock = clock;
    Object.assign(this.totals, totals);
    this.#spreads.forEach((own, i) => Object.assign(own, spreads[i]));
    [this.landings, this.visits, this.reads].forEach((mixture, i) => mixture.restore(mixtures[i]!));
  }

  #ageOf(stamp: number): number {
    return stamp === NEVER ? Infinity : Math.max(0, this.clock - stamp);
  }
}
