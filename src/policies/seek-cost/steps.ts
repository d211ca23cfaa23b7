// Where a viewer's next seek will land, given their last ones. People who search a lecture go on in
// the same direction by a similar step, and a key or a button repeats its step exactly. Such seeks
// land where nobody has been, so heat cannot foretell them.
import { LRUCache } from 'lru-cache';
import { Mixture, type SavedMixture } from './mixture.js';
import { TUNING } from './tuning.js';

export interface Step {
  readonly session: string;
  readonly atMs: number;
  readonly positionSeconds: number;
  readonly startSeconds: number;
}

export interface Forecast {
  /** False once its viewer has moved on. */
  isCurrent(): boolean;
  /** The chance that the next seek lands near a moment, for each second of video. */
  densityAt(this: void, seconds: number): number;
  /** Where to look for the highest. */
  readonly peaks: readonly number[];
}

/** A viewer's latest seek. */
interface Last extends Step {
  readonly title: string;
  readonly mood: Mood;
  /** Some players step from where playback began, and others from the place last asked for. */
  readonly fromStart: number;
  readonly fromTarget: number;
}

/** What follows one kind of seek. */
interface Mood {
  readonly guesses: Mixture;
  readonly odds: { followed: number; all: number };
}

export interface SavedSteps {
  readonly moods: readonly { guesses: SavedMixture; odds: Mood['odds'] }[];
  readonly lengths: readonly number[];
  readonly ratios: readonly number[];
}

/** Longer steps are spread too thinly, unless they follow from the last. */
const USUAL_STEPS = [-60, -20, 20, 60];

/** The guess that it lands anywhere in an hour. */
const ELSEWHERE = 1 / 3600;

/** Counts by sign and by half an octave of size. */
class Histogram {
  readonly counts: number[];

  constructor(
    private readonly least: number,
    private readonly bins: number,
  ) {
    this.counts = new Array<number>(2 * bins).fill(1 / bins);
  }

  add(value: number, weight: number): void {
    const place = this.#placeOf(value);
    this.counts.forEach((count, i) => (this.counts[i] = TUNING.stepFade * count));
    if (place >= 0) this.counts[place]! += weight;
  }

  /** Made once for many values. */
  density(): (value: number) => number {
    const total = this.counts.reduce((a, b) => a + b);
    return (value) =>
      (this.counts[this.#placeOf(value)] ?? 0) / total / ((Math.LN2 / 2) * Math.abs(value) || 1);
  }

  #placeOf(value: number): number {
    const bin = Math.floor(2 * Math.log2(Math.abs(value) / this.least));
    return bin >= 0 && bin < this.bins ? bin + (value < 0 ? this.bins : 0) : -1;
  }
}

export class Steps {
  readonly #last = new LRUCache<string, Last>({ max: 10_000 });
  /** After a seek out of the blue, after one soon after another, and after a step that was repeated. */
  readonly #moods: Mood[] = [0.05, 0.1, 0.3].map((repeats) => ({
    guesses: new Mixture(
      [repeats, repeats, 0.4 - repeats, 0.4 - repeats, 0.2],
      TUNING.lessons.ofSteps,
    ),
    odds: { followed: 1, all: 2 },
  }));
  readonly #lengths = new Histogram(4, 18);
  readonly #ratios = new Histogram(1 / 16, 16);

  /** Learns from a seek, and forecasts the next of its viewer. */
  note(title: string, seek: Step): Forecast {
    const { session, atMs, positionSeconds, startSeconds } = seek;
    const known = this.#last.get(session);
    const last = known?.title === title ? known : undefined;
    const fromStart = last ? positionSeconds - last.startSeconds : 0;
    let kind = 0;
    if (last) {
      const densities = this.#guesses(last)(positionSeconds);
      const [, , byRatio, byLength] = last.mood.guesses.learn(densities);
      last.mood.odds.followed++;
      this.#ratios.add(fromStart / last.fromStart, byRatio!);
      this.#lengths.add(fromStart, byLength!);
      kind = densities[0]! + densities[1]! > 0 ? 2 : Number(atMs - last.atMs < TUNING.burstMs);
    }
    const mood = this.#moods[kind]!;
    const chance = Math.min(1, mood.odds.followed / mood.odds.all);
    mood.odds.followed *= TUNING.stepFade;
    mood.odds.all = TUNING.stepFade * mood.odds.all + 1;
    const fromTarget = last ? positionSeconds - last.positionSeconds : 0;
    const now = {
      title,
      session,
      atMs,
      positionSeconds,
      startSeconds,
      mood,
      fromStart,
      fromTarget,
    };
    this.#last.set(session, now);
    const guesses = this.#guesses(now);
    const steps = [fromStart, fromStart / 2, 2 * fromStart, ...USUAL_STEPS];
    return {
      isCurrent: () => this.#last.peek(session) === now,
      densityAt: (seconds) => chance * mood.guesses.of(guesses(seconds)),
      peaks: [positionSeconds + fromTarget, ...steps.map((step) => startSeconds + step)],
    };
  }

  save(): SavedSteps {
    return {
      moods: this.#moods.map(({ guesses, odds }) => ({
        guesses: guesses.save(),
        odds: { ...odds },
      })),
      lengths: [...this.#lengths.counts],
      ratios: [...this.#ratios.counts],
    };
  }

  restore({ moods, lengths, ratios }: SavedSteps): void {
    moods.forEach(({ guesses, odds }, i) => {
      this.#moods[i]!.guesses.restore(guesses);
      Object.assign(this.#moods[i]!.odds, odds);
    });
    Object.assign(this.#lengths.counts, lengths);
    Object.assign(this.#ratios.counts, ratios);
  }

  #guesses(last: Last): (seconds: number) => number[] {
    const { startSeconds, positionSeconds, fromStart, fromTarget } = last;
    const [byRatio, byLength] = [this.#ratios.density(), this.#lengths.density()];
    const reach = TUNING.repeatReachSeconds;
    const again = (step: number, before: number): number =>
      Math.abs(before) > reach &&
      Math.abs(before) <= TUNING.longestRepeatSeconds &&
      Math.abs(step - before) <= reach
        ? 0.5 / reach
        : 0;
    return (seconds) => {
      const step = seconds - startSeconds;
      return [
        again(step, fromStart),
        again(seconds - positionSeconds, fromTarget),
        fromStart ? byRatio(step / fromStart) / Math.abs(fromStart) : byLength(step),
        byLength(step),
        ELSEWHERE,
      ];
    };
  }
}
