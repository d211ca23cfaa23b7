// Playback from one seek to the next. It is worked out when asked, so it needs no timer.
import { setTimeout as sleep } from 'node:timers/promises';

const IN_HAND_SECONDS = 10;
/** What a player wants before it starts, or goes on after a stall. */
const START_SECONDS = 1;

export class Playhead {
  /** For each track, counted from where the seek landed. */
  loadedSeconds = [0];
  /** Once playback has begun. */
  waitMs: number | undefined;
  isOver = false;
  /** A refused viewer's clock starts again at the next try. */
  soughtMs = performance.now();
  #playedSeconds = 0;
  #isPlaying = false;
  #atMs = 0;

  constructor(private readonly onStart: () => void) {}

  playedSeconds(): number {
    const nowMs = performance.now();
    if (this.#isPlaying) {
      const limit = Math.min(...this.loadedSeconds);
      this.#playedSeconds = Math.min(limit, this.#playedSeconds + (nowMs - this.#atMs) / 1000);
      this.#isPlaying = this.#playedSeconds < limit;
    }
    this.#atMs = nowMs;
    return this.#playedSeconds;
  }

  add(track: number, seconds: number): void {
    const playedSeconds = this.playedSeconds();
    this.loadedSeconds[track]! += seconds;
    this.#isPlaying ||= Math.min(...this.loadedSeconds) - playedSeconds >= START_SECONDS;
    if (!this.#isPlaying || this.waitMs !== undefined) return;
    this.waitMs = this.#atMs - this.soughtMs;
    this.onStart();
  }

  /** Nothing if the track has room for more, or else a wait until it has. */
  room(track: number): Promise<void> | undefined {
    const excessSeconds = this.loadedSeconds[track]! - this.playedSeconds() - IN_HAND_SECONDS;
    if (excessSeconds <= 0 || this.isOver) return undefined;
    // Another track may stall playback meanwhile.
    return sleep(1000 * excessSeconds + 2).then(() => this.room(track));
  }
}
