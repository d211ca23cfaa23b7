// Ratings as columns of numbers, since a file can hold millions.
import { allRows, meanOver, runsOf, sortedBy } from '../../src/stats/row-groups.js';
import { conditionOf, FACTORS, type Condition, type Factor } from '../condition.js';

export interface Stimulus {
  readonly name: string;
  /** Present if it is a seek whose condition is known. */
  readonly seek?: { readonly clip: string; readonly condition: Condition };
}

export interface RatingTable {
  readonly participants: readonly string[];
  readonly stimuli: readonly Stimulus[];
  /** Each row's place in `participants`. */
  readonly participant: Uint32Array;
  /** Each row's place in `stimuli`. */
  readonly stimulus: Uint32Array;
  readonly rating: Float64Array;
  /** The seconds that the player measured. Absent if it is taken that all went as planned. */
  readonly shown?: Readonly<Record<Factor, Float64Array>>;
}

class Column {
  #values = new Float64Array(1024);
  length = 0;

  push(value: number): void {
    if (this.length === this.#values.length) {
      const larger = new Float64Array(2 * this.length);
      larger.set(this.#values);
      this.#values = larger;
    }
    this.#values[this.length++] = value;
  }

  get values(): Float64Array {
    return this.#values.subarray(0, this.length);
  }
}

export class RatingRows {
  readonly #participant = new Column();
  readonly #stimulus = new Column();
  readonly #rating = new Column();
  readonly #shown = {
    delaySeconds: new Column(),
    earlySeconds: new Column(),
    lowSeconds: new Column(),
  };

  get length(): number {
    return this.#rating.length;
  }

  /** Give `shown` for every row or for none. */
  add(participant: number, stimulus: number, rating: number, shown?: Condition): void {
    this.#participant.push(participant);
    this.#stimulus.push(stimulus);
    this.#rating.push(rating);
    if (shown) for (const factor of FACTORS) this.#shown[factor].push(shown[factor]);
  }

  table(participants: readonly string[], stimuli: readonly Stimulus[]): RatingTable {
    const { delaySeconds, earlySeconds, lowSeconds } = this.#shown;
    const shown = {
      delaySeconds: delaySeconds.values,
      earlySeconds: earlySeconds.values,
      lowSeconds: lowSeconds.values,
    };
    return {
      participants,
      stimuli,
      participant: new Uint32Array(this.#participant.values),
      stimulus: new Uint32Array(this.#stimulus.values),
      rating: this.#rating.values,
      shown: delaySeconds.length > 0 ? shown : undefined,
    };
  }
}

/**
 * People are the independent unit, so someone's repeated ratings count once, as their mean. The
 * rows come out in order of participant.
 */
export function mergeRepeats(table: RatingTable): RatingTable {
  const { participant, stimulus, rating, shown } = table;
  const byStimulus = sortedBy(allRows(rating.length), (row) => stimulus[row]!);
  const rows = sortedBy(byStimulus, (row) => participant[row]!);
  const merged = new RatingRows();
  const ratingOf = (row: number): number => rating[row]!;
  for (const same of runsOf(
    rows,
    (row) => participant[row]! * table.stimuli.length + stimulus[row]!,
  )) {
    const meanShown =
      shown && conditionOf((factor) => meanOver(same, (row) => shown[factor][row]!));
    merged.add(participant[same[0]!]!, stimulus[same[0]!]!, meanOver(same, ratingOf), meanShown);
  }
  return merged.table(table.participants, table.stimuli);
}
