type Action = () => void;

/** Time for code that runs both in the server and in the simulator. */
export interface Clock {
  readonly nowMs: number;
  /** Schedules an action, or moves it if it is scheduled already. */
  at(atMs: number, action: Action): void;
  cancel(action: Action): void;
}

/** Monotonic, so setting the machine's clock changes nothing. Its timers keep no process alive. */
export class RealClock implements Clock {
  readonly #timers = new Map<Action, NodeJS.Timeout>();

  constructor(
    private readonly signal: AbortSignal,
    private readonly onError: (error: unknown) => void,
  ) {}

  get nowMs(): number {
    return performance.now();
  }

  at(atMs: number, action: Action): void {
    this.cancel(action);
    const run = (): void => {
      this.#timers.delete(action);
      try {
        if (!this.signal.aborted) action();
      } catch (error) {
        this.onError(error);
      }
    };
    this.#timers.set(action, setTimeout(run, Math.max(0, Math.ceil(atMs - this.nowMs))).unref());
  }

  cancel(action: Action): void {
    clearTimeout(this.#timers.get(action));
    this.#timers.delete(action);
  }
}

let lastMs = 0;
let setBackMs = 0;

/** The time of day for intervals that may also be stored. It goes on when the clock is set back. */
export function steadyNowMs(): number {
  const nowMs = Date.now();
  setBackMs += Math.max(0, lastMs - nowMs);
  lastMs = nowMs;
  return nowMs + setBackMs;
}
