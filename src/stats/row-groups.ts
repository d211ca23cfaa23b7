// Groups of rows in a table that is held as columns. Millions of rows then need no objects.

/** Places in a table's columns. */
export type Rows = Uint32Array;
/** A whole number from 0 up. */
type KeyOf = (row: number) => number;

export const allRows = (count: number): Rows => new Uint32Array(count).map((_, row) => row);

/** A counting sort, so rows with one key keep their order. */
export function sortedBy(rows: Rows, keyOf: KeyOf): Rows {
  const keys = rows.map(keyOf);
  const starts = new Uint32Array(keys.reduce((a, b) => Math.max(a, b), 0) + 2);
  for (const key of keys) starts[key + 1]!++;
  for (let key = 1; key < starts.length; key++) starts[key]! += starts[key - 1]!;
  const sorted = new Uint32Array(rows.length);
  for (let at = 0; at < rows.length; at++) sorted[starts[keys[at]!]!++] = rows[at]!;
  return sorted;
}

/** Each stretch of neighbouring rows with one key. */
export function* runsOf(rows: Rows, keyOf: KeyOf): Generator<Rows> {
  for (let start = 0, end = 0; start < rows.length; start = end) {
    const key = keyOf(rows[start]!);
    while (end < rows.length && keyOf(rows[end]!) === key) end++;
    yield rows.subarray(start, end);
  }
}

export const groupsOf = (rows: Rows, keyOf: KeyOf): Generator<Rows> =>
  runsOf(sortedBy(rows, keyOf), keyOf);

export function meanOver(rows: Rows, valueOf: (row: number) => number): number {
  let sum = 0;
  for (let at = 0; at < rows.length; at++) sum += valueOf(rows[at]!);
  return sum / rows.length;
}

/** The mean of a value for each key in a column, optionally weighted. NaN for a key without rows. */
export function meansBy(
  keys: Uint32Array,
  keyCount: number,
  valueOf: (row: number) => number,
  weightOf?: (row: number) => number,
): Float64Array {
  const [sums, weights] = [new Float64Array(keyCount), new Float64Array(keyCount)];
  for (let row = 0; row < keys.length; row++) {
    const weight = weightOf ? weightOf(row) : 1;
    sums[keys[row]!]! += weight * valueOf(row);
    weights[keys[row]!]! += weight;
  }
  return sums.map((sum, key) => sum / weights[key]!);
}
