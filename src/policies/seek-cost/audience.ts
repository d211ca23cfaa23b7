import { PLAYERS, USUAL_PLAYER, type PlayerProfile } from '../../cache/players.js';
import { TUNING } from './tuning.js';

export interface SavedAudience {
  readonly shares: Readonly<Record<string, number>>;
  readonly seeks: number;
  readonly player: string;
}

const MOST_DEMANDING_FIRST: readonly PlayerProfile[] = Object.values(PLAYERS).sort(
  (a, b) => b.startSeconds - a.startSeconds || b.playingSeconds - a.playingSeconds,
);

/** Which players a site sees. Prefixes are long enough for all but the most demanding few. */
export class Audience {
  player = USUAL_PLAYER;
  #shares: Record<string, number> = { [USUAL_PLAYER.name]: 1 };
  #seeks = TUNING.audienceSeeks.least;

  /** Counts a seek, and returns whether prefixes are now for another player. */
  note({ name }: PlayerProfile = USUAL_PLAYER): boolean {
    const shares = this.#shares;
    this.#seeks = Math.min(TUNING.audienceSeeks.most, this.#seeks + 1);
    for (const other in shares) shares[other]! *= 1 - 1 / this.#seeks;
    shares[name] = (shares[name] ?? 0) + 1 / this.#seeks;

    const before = this.player;
    let share = 0;
    const chosen = MOST_DEMANDING_FIRST.find((player) => {
      share += shares[player.name] ?? 0;
      return share >= TUNING.audienceShare[player === before ? 'toStay' : 'toLead'];
    })!;
    this.player = chosen;
    return (
      chosen.startSeconds !== before.startSeconds || chosen.playingSeconds !== before.playingSeconds
    );
  }

  save(): SavedAudience {
    return { shares: { ...this.#shares }, seeks: this.#seeks, player: this.player.name };
  }

  restore({ shares, seeks, player }: SavedAudience): void {
    this.#shares = { ...shares };
    this.#seeks = seeks;
    this.player = MOST_DEMANDING_FIRST.find(({ name }) => name === player) ?? USUAL_PLAYER;
  }
}
