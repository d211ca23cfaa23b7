// People skip through a video in equal steps, with a key or a button. Such a seek lands where nobody
// has been, so heat cannot foretell it, but the viewer's last seek can.
import { LRUCache } from 'lru-cache';
import type { Viewing } from '../../cache/video.js';
import { TUNING } from './tuning.js';

interface Guess {
  readonly seconds: number;
  readonly chance: number;
}

interface Odds {
  hits: number;
  tries: number;
}

interface SavedGuesser {
  readonly score: number;
  readonly steps: Float32Array;
  readonly seeks: number;
  readonly second: Odds;
  readonly further: Odds;
}

export type SavedSkips = readonly [fromStart: SavedGuesser, fromTarget: SavedGuesser];

interface Last {
  readonly videoId: number;
  readonly fromSeconds: number;
  /** Where the same step again would lead, and the odds that this is judged by. */
  readonly repeat: { readonly seconds: number; readonly odds: Odds } | undefined;
  readonly guesses: readonly number[];
}

/** Guesses a viewer's own step again, and the steps that are common among all viewers. */
class Guesser {
  /** Right guesses, faded. */
  score = 0;
  readonly #last = new LRUCache<string, Last>({ max: 10_000 });
  /** Seeks by their step in whole seconds, from the longest backwards. */
  readonly #steps = new Float32Array(2 * TUNING.skipSeconds.most + 1);
  /** It starts above zero, so that a few seeks make no step common. */
  #seeks = 20;
  /** That a step is taken a second time, and that it is taken once more after that. */
  readonly #second: Odds = { hits: 1, tries: 5 };
  readonly #further: Odds = { hits: 1, tries: 2 };

  /** Learns from a seek, and returns where the next is likely to go if steps count from `fromSeconds`. */
  note({ session, video, positionSeconds }: Viewing, fromSeconds: number): readonly number[] {
    const isRight = (seconds: number): boolean =>
      Math.abs(seconds - positionSeconds) <= TUNING.skipReachSeconds;
    const known = this.#last.get(session);
    const last = known?.videoId === video.id ? known : undefined;
    const isRepeat = last?.repeat !== undefined && isRight(last.repeat.seconds);
    if (isRepeat) last.repeat.odds.hits++;
    this.score = TUNING.skipFade * this.score + Number(last?.guesses.some(isRight) ?? false);

    const step = last ? positionSeconds - last.fromSeconds : 0;
    const isSkip =
      Math.abs(step) >= TUNING.skipSeconds.least && Math.abs(step) <= TUNING.skipSeconds.most;
    const odds = isRepeat ? this.#further : this.#second;
    const repeat = isSkip ? { seconds: fromSeconds + step, odds } : undefined;
    const all = this.#commonGuesses(fromSeconds);
    if (repeat) {
      all.unshift({ seconds: repeat.seconds, chance: odds.hits / odds.tries });
      odds.hits *= TUNING.skipFade;
      odds.tries = TUNING.skipFade * odds.tries + 1;
      this.#steps[Math.round(step) + TUNING.skipSeconds.most]!++;
    }
    const guesses = bestOf(all);
    this.#last.set(session, { videoId: video.id, fromSeconds, repeat, guesses });
    return guesses;
  }

  save(): SavedGuesser {
    const odds = { second: { ...this.#second }, further: { ...this.#further } };
    return { score: this.score, steps: this.#steps.slice(), seeks: this.#seeks, ...odds };
  }

  restore({ score, steps, seeks, second, further }: SavedGuesser): void {
    this.score = score;
    this.#steps.set(steps);
    this.#seeks = seeks;
    Object.assign(this.#second, second);
    Object.assign(this.#further, further);
  }

  /** Fades the steps as it passes them. */
  #commonGuesses(fromSeconds: number): Guess[] {
    const steps = this.#steps;
    const guesses: Guess[] = [];
    this.#seeks = TUNING.skipFade * this.#seeks + 1;
    for (let i = 0; i < steps.length; i++) {
      if (steps[i] === 0) continue;
      steps[i] = steps[i]! > 0.01 ? TUNING.skipFade * steps[i]! : 0;
      const chance = ((steps[i - 1] ?? 0) + steps[i]! + (steps[i + 1] ?? 0)) / this.#seeks;
      if (chance >= TUNING.leastSkipChance)
        guesses.push({ seconds: fromSeconds + i - TUNING.skipSeconds.most, chance });
    }
    return guesses;
  }
}

function bestOf(all: readonly Guess[]): number[] {
  const best: number[] = [];
  for (const { seconds, chance } of all.toSorted((a, b) => b.chance - a.chance)) {
    if (chance < TUNING.leastSkipChance || best.length === TUNING.skipGuesses) break;
    if (best.every((other) => Math.abs(other - seconds) > 2 * TUNING.skipReachSeconds))
      best.push(seconds);
  }
  return best;
}

/**
 * Some players step from where playback is, and others from the place last asked for. After an early
 * start these differ, so both are tried, and the one that has been right more often is followed.
 */
export class Skips {
  readonly #fromStart = new Guesser();
  readonly #fromTarget = new Guesser();

  save(): SavedSkips {
    return [this.#fromStart.save(), this.#fromTarget.save()];
  }

  restore([fromStart, fromTarget]: SavedSkips): void {
    this.#fromStart.restore(fromStart);
    this.#fromTarget.restore(fromTarget);
  }

  /** Learns from a seek, and returns the moments where this viewer may well go next, likeliest first. */
  note(viewing: Viewing): readonly number[] {
    const fromStart = this.#fromStart.note(viewing, viewing.startSeconds);
    const fromTarget = this.#fromTarget.note(viewing, viewing.positionSeconds);
    const guesses = this.#fromTarget.score > this.#fromStart.score ? fromTarget : fromStart;
    return guesses.filter((seconds) => seconds > 0 && seconds < viewing.video.durationSeconds);
  }
}
