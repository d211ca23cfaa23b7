import { copyOf, type Workload } from './workload.js';

export interface Shortening {
  /** Only this many seeks, from the first. */
  readonly requests?: number | undefined;
  readonly maxWatchSeconds?: number | undefined;
  /** The longest that nobody is watching. */
  readonly maxIdleSeconds?: number | undefined;
}

/** Makes a workload quick enough to replay in real time. The order of its seeks stays. */
export function shorten(workload: Workload, shortening: Shortening): Workload {
  const { requests, maxWatchSeconds = Infinity, maxIdleSeconds = Infinity } = shortening;
  const isWhole = (requests ?? Infinity) >= workload.seeks.length;
  if (isWhole && maxWatchSeconds === Infinity && maxIdleSeconds === Infinity) return workload;
  let busyUntilSeconds = 0;
  let skippedSeconds = 0;
  const seeks = workload.seeks.slice(0, requests).map((seek) => {
    const watchSeconds = Math.min(seek.watchSeconds, maxWatchSeconds);
    skippedSeconds += Math.max(0, seek.timeSeconds - busyUntilSeconds - maxIdleSeconds);
    busyUntilSeconds = Math.max(busyUntilSeconds, seek.timeSeconds + watchSeconds);
    return { ...copyOf(seek), timeSeconds: seek.timeSeconds - skippedSeconds, watchSeconds };
  });
  return { ...workload, seeks };
}
