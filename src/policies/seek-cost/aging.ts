export const FORMAT = 'seek-cost 1';

/** Weights in a saved state count in the weight that one seek had then. */
export interface Saved {
  readonly format: string;
  readonly atMs: number;
  readonly weight: number;
  /** How often all heat had halved by then. */
  readonly halvings: number;
}

const MAX_WEIGHT = 2 ** 40;

/** Old heat fades because each new seek weighs more, so nothing has to be updated as time passes. */
export class Aging {
  /** That of a seek now. */
  weight = 1;
  #halvings = 0;

  constructor(
    private readonly halfLifeSeeks: number,
    private readonly halfLifeMs: number,
    private weighedMs: number,
  ) {}

  /** Counts a seek. Returns a factor if all weights have grown so far that they must be scaled by it. */
  advance(nowMs: number): number | undefined {
    const halvings = Math.min(20, this.#halvingsOver(1, nowMs - this.weighedMs));
    this.weighedMs = nowMs;
    this.#halvings += halvings;
    this.weight *= 2 ** halvings;
    if (this.weight < MAX_WEIGHT) return undefined;
    this.weight /= MAX_WEIGHT;
    return 1 / MAX_WEIGHT;
  }

  /** The weight of a seek that others have followed, some time ago. */
  weightOfPast(laterSeeks: number, ageMs: number): number {
    return this.weight * 0.5 ** Math.min(60, this.#halvingsOver(laterSeeks, ageMs));
  }

  stamp(atMs: number): Saved {
    const { weight } = this;
    return { format: FORMAT, atMs, weight, halvings: this.#halvings };
  }

  /** Goes on from a saved state, whose weights then hold as they are. */
  resume({ atMs, weight, halvings }: Saved): void {
    this.weight = weight;
    this.#halvings = halvings;
    this.weighedMs = Math.min(this.weighedMs, atMs);
  }

  /** What turns the weights of a saved state into today's. */
  factorFor({ weight, halvings }: Saved): number {
    return (this.weight / weight) * 0.5 ** Math.max(0, Math.min(60, this.#halvings - halvings));
  }

  #halvingsOver(seeks: number, ms: number): number {
    return seeks / this.halfLifeSeeks + Math.max(0, ms) / this.halfLifeMs;
  }
}
