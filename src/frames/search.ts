/** The last position below `count` whose value is at most `target`, or -1. Values must ascend. */
export function lastAtMost(count: number, valueAt: (i: number) => number, target: number): number {
  let low = 0;
  let high = count;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (valueAt(middle) <= target) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** `lastAtMost` over an array. It has its own loop, since a call for each step would double its time. */
export function floorIndex(values: ArrayLike<number>, target: number): number {
  let low = 0;
  let high = values.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (values[middle]! <= target) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
