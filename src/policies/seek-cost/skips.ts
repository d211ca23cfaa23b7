// People skip through a video in equal steps, with a key or a button. Such a seek lands where nobody
// has been, so heat cannot foretell it, but the viewer's last seek can.
import { LRUCache } from 'lru-cache';
import type { Viewing } from '../../cache/video.js';
import { TUNING } from './tuning.js';

interface Odds {
  hits: number;
  tries: number;
}

interface SavedGuesser {
  readonly score: number;
  readonly second: Odds;
  readonly further: Odds;
}

export type SavedSkips = readonly [fromStart: SavedGuesser, fromTarget: SavedGuesser];

interface Last {
  readonly videoId: number;
  readonly fromSeconds: number;
  /** Where the same step again would lead, and the odds that this is judged by. */
  readonly repeat: { readonly seconds: number; readonly odds: Odds } | undefined;
}

/** Guesses a viewer's own step again. */
class Guesser {
  /** Right guesses, faded. */
  score = 0;
  readonly #last = new LRUCache<string, Last>({ max: 10_000 });
  /** That a step is taken a second time, and that it is taken once more after that. */
  readonly #second: Odds = { hits: 1, tries: 5 };
  readonly #further: Odds = { hits: 1, tries: 2 };

  /** Learns from a seek, and returns where the next is likely to go if steps count from `fromSeconds`. */
  note({ session, video, positionSeconds }: Viewing, fromSeconds: number): number | undefined {
    const isRight = (seconds: number): boolean =>
      Math.abs(seconds - positionSeconds) <= TUNING.skipReachSeconds;
    const known = this.#last.get(session);
    const last = known?.videoId === video.id ? known : undefined;
    const isRepeat = last?.repeat !== undefined && isRight(last.repeat.seconds);
    if (isRepeat) last.repeat.odds.hits++;
    this.score = TUNING.skipFade * this.score + Number(isRepeat);

    const step = last ? positionSeconds - last.fromSeconds : 0;
    const isSkip =
      Math.abs(step) >= TUNING.skipSeconds.least && Math.abs(step) <= TUNING.skipSeconds.most;
    const odds = isRepeat ? this.#further : this.#second;
    const repeat = isSkip ? { seconds: fromSeconds + step, odds } : undefined;
    const guess =
      repeat && odds.hits / odds.tries >= TUNING.leastSkipChance ? repeat.seconds : undefined;
    if (repeat) {
      odds.hits *= TUNING.skipFade;
      odds.tries = TUNING.skipFade * odds.tries + 1;
    }
    this.#last.set(session, { videoId: video.id, fromSeconds, repeat });
    return guess;
  }

  save(): SavedGuesser {
    const odds = { second: { ...this.#second }, further: { ...this.#further } };
    return { score: this.score, ...odds };
  }

  restore({ score, second, further }: SavedGuesser): void {
    this.score = score;
    Object.assign(this.#second, second);
    Object.assign(this.#further, further);
  }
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

  /** Learns from a seek, and returns where this viewer may well go next. */
  note(viewing: Viewing): number | undefined {
    const fromStart = this.#fromStart.note(viewing, viewing.startSeconds);
    const fromTarget = this.#fromTarget.note(viewing, viewing.positionSeconds);
    const guess = this.#fromTarget.score > this.#fromStart.score ? fromTarget : fromStart;
    return guess && guess > 0 && guess < viewing.video.durationSeconds ? guess : undefined;
  }
}
