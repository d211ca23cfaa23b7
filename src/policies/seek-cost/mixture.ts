import { TUNING } from './tuning.js';

export interface SavedMixture {
  /** The first format named them. */
  readonly shares: readonly number[] | Readonly<Record<string, number>>;
  readonly lessons: number;
}

/**
 * How far to trust each of several guesses. Audiences differ widely, so it is learnt from how well
 * each guess foretold what came (online expectation maximisation).
 */
export class Mixture {
  readonly shares: number[];
  #lessons = TUNING.lessons.least;

  constructor(
    shares: readonly number[],
    private readonly mostLessons = TUNING.lessons.most,
  ) {
    this.shares = [...shares];
  }

  save(): SavedMixture {
    return { shares: [...this.shares], lessons: this.#lessons };
  }

  restore({ shares, lessons }: SavedMixture): void {
    Object.assign(this.shares, Object.values(shares));
    this.#lessons = lessons;
  }

  /** All the guesses together. */
  of(densities: readonly number[]): number {
    let sum = 0;
    for (let i = 0; i < densities.length; i++) sum += this.shares[i]! * densities[i]!;
    return sum;
  }

  /** Returns the part of the credit that went to each guess. A lesson may count for less than one. */
  learn(densities: readonly number[], weight = 1): number[] {
    const { shares } = this;
    const total = this.of(densities);
    if (!(total > 0 && total < Infinity)) return shares.map(() => 0);
    this.#lessons = Math.min(this.mostLessons, this.#lessons + weight);
    return densities.map((density, i) => {
      const credit = (shares[i]! * density) / total;
      shares[i]! += (weight * (Math.max(TUNING.leastShare, credit) - shares[i]!)) / this.#lessons;
      return credit;
    });
  }
}
