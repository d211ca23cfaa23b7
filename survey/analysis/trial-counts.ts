// Leaving trials out biases a result when it falls on some conditions only, so it is counted by each.
import { detached } from '../../src/tables/read-text.js';
import { conditionName, type Condition } from '../condition.js';

/** A file's `excluded` column may be free text. */
const MAX_REASONS = 30;
const NOT_TESTS = ['practice', 'attention'];

export interface ConditionCounts extends Condition {
  readonly name: string;
  readonly counted: number;
  /** Of those counted, how many started later or stalled longer than the tolerance allows. */
  readonly late: number;
  /** With stalls. */
  readonly meanShownDelayMs: number | null;
  /** By reason. */
  readonly leftOut: Readonly<Record<string, number>>;
}

interface Counts {
  readonly condition: Condition;
  readonly leftOut: Map<string, number>;
  counted: number;
  late: number;
  delaySeconds: number;
}

const increment = (counts: Map<string, number>, key: string): unknown =>
  counts.set(key, (counts.get(key) ?? 0) + 1);

export class TrialCounts {
  readonly #excluded = new Map<string, number>();
  readonly #byName = new Map<string, Counts>();
  /** Saves building a name for each of a stimulus's rows. */
  readonly #byObject = new WeakMap<Condition, Counts>();

  count(condition: Condition, shownDelaySeconds: number, isLate: boolean): void {
    let counts = this.#byObject.get(condition);
    if (!counts) this.#byObject.set(condition, (counts = this.#countsOf(condition)));
    counts.counted++;
    counts.late += Number(isLate);
    counts.delaySeconds += shownDelaySeconds;
  }

  leaveOut(given: string, condition: Condition | undefined): void {
    const isNew = !this.#excluded.has(given);
    const reason =
      isNew && this.#excluded.size >= MAX_REASONS ? 'other' : isNew ? detached(given) : given;
    increment(this.#excluded, reason);
    if (condition && !NOT_TESTS.includes(reason))
      increment(this.#countsOf(condition).leftOut, reason);
  }

  totals(): { excluded: Record<string, number>; trials: ConditionCounts[] } {
    const trials = [...this.#byName].map(([name, { condition, counted, late, ...rest }]) => ({
      name,
      ...condition,
      counted,
      late,
      meanShownDelayMs: counted > 0 ? (1000 * rest.delaySeconds) / counted : null,
      leftOut: Object.fromEntries(rest.leftOut),
    }));
    return { excluded: Object.fromEntries(this.#excluded), trials };
  }

  #countsOf(condition: Condition): Counts {
    const name = conditionName(condition);
    if (!this.#byName.has(name)) {
      this.#byName.set(name, {
        condition,
        leftOut: new Map(),
        counted: 0,
        late: 0,
        delaySeconds: 0,
      });
    }
    return this.#byName.get(name)!;
  }
}
