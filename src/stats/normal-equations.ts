/**
 * Least-squares slopes from sums of products: `xx(i, j)` of two predictors, and `xy(i)` of one with
 * the outcome. There are none unless the predictors vary independently.
 */
export function solveNormalEquations(
  predictors: readonly number[],
  xx: (i: number, j: number) => number,
  xy: (i: number) => number,
): number[] | undefined {
  const rows = predictors.map((i) => [...predictors.map((j) => xx(i, j)), xy(i)]);
  for (const [at, pivotRow] of rows.entries()) {
    // What is left of this predictor's variation once the earlier ones have explained theirs.
    const pivot = pivotRow[at]!;
    if (!(pivot > 1e-9 * (1 + xx(predictors[at]!, predictors[at]!)))) return undefined;
    for (const row of rows) {
      const share = row === pivotRow ? 0 : row[at]! / pivot;
      for (let column = at; column < row.length; column++)
        row[column]! -= share * pivotRow[column]!;
    }
  }
  return rows.map((row, at) => row.at(-1)! / row[at]!);
}
