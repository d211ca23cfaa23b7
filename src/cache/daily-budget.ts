const HOUR_MS = 3_600_000;
const DAY_HOURS = 24;

/** What prefetch may take. The prefetchers of all origins share one. */
export class DailyBudget {
  /** Bytes by the hour in which they were spent. */
  readonly #spent = new Map<number, number>();

  constructor(private readonly dailyBytes = Infinity) {}

  /** An hour's bytes count until a full day after its end, so no 24 hours see more than the budget. */
  leftBytes(nowMs: number): number {
    let left = this.dailyBytes;
    for (const [hour, bytes] of this.#spent) {
      if (hour < Math.floor(nowMs / HOUR_MS) - DAY_HOURS) this.#spent.delete(hour);
      else left -= bytes;
    }
    return Math.max(0, left);
  }

  spend(nowMs: number, bytes: number): void {
    if (this.dailyBytes === Infinity) return;
    const hour = Math.floor(nowMs / HOUR_MS);
    this.#spent.set(hour, (this.#spent.get(hour) ?? 0) + bytes);
  }
}
