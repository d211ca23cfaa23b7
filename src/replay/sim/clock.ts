import { Heap } from '../../common/heap.js';

type Action = () => void;

/** Virtual time. It jumps from one action to the next, so an idle month costs nothing. */
export class Clock {
  nowMs = 0;
  readonly #due = new Heap<Action>();
  #order = 0;

  /** Schedules an action, or moves it if it is scheduled already. */
  at(atMs: number, action: Action): void {
    this.#due.set(action, Math.max(atMs, this.nowMs), this.#order++);
  }

  cancel(action: Action): void {
    this.#due.delete(action);
  }

  /** Runs all that is due by a time, and moves on to it. */
  runUntil(untilMs: number): void {
    while (this.#due.leastKey <= untilMs) this.next()!();
    this.nowMs = untilMs;
  }

  /** Moves on to the next action, and returns it to be run. */
  next(): Action | undefined {
    const action = this.#due.least;
    if (!action) return undefined;
    this.nowMs = this.#due.leastKey;
    this.#due.delete(action);
    return action;
  }
}
