const STEP_MS = 100;

/**
 * Gives the work's result, or `late` once the time is over. The time is counted in short steps, so
 * that a pause of this process does not pass for a silence of the origin.
 */
export function within<Result>(ms: number, work: Promise<Result>, late: Result): Promise<Result> {
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout | undefined;
    const wait = (leftMs: number): void => {
      if (leftMs <= 0) resolve(late);
      else timer = setTimeout(wait, Math.min(leftMs, STEP_MS), leftMs - STEP_MS);
    };
    wait(ms);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
