/** More players than this keep two cores so busy that every picture comes late. */
export const USUAL_LANES = 3;

/** Runs the contestants in groups of nearly equal size, so that all meet a machine as busy. */
export async function sideBySide<Contestant, Result>(
  contestants: readonly Contestant[],
  most: number,
  run: (contestant: Contestant, number: number, place: number) => Promise<Result>,
): Promise<Result[]> {
  const size = Math.ceil(contestants.length / Math.ceil(contestants.length / most));
  const results: Result[] = [];
  for (let first = 0; first < contestants.length; first += size) {
    const group = contestants.slice(first, first + size);
    results.push(...(await Promise.all(group.map((one, i) => run(one, first + i, i)))));
  }
  return results;
}
