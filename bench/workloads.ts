// The workloads of the seek benchmarks, and which of them tuning may look at.
import { basename, join } from 'node:path';
import { TYPICAL_ENCODING } from '../src/replay/workload/synthetic-library.js';
import { describedVideos, readTrace, traceWorkload } from '../src/replay/workload/trace.js';
import { copyOf, type Workload } from '../src/replay/workload/workload.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfWorkload } from '../src/replay/workload/zipf.js';
import { packagePath } from '../src/common/package-path.js';

/** No choice about the policy may be made from these. */
const HELD_OUT = /^(lancaster-kerrang|lectures-second)$/;

export const TRACES = packagePath('../shared/data/traces');

export function workloadName(workload: string): string {
  return basename(workload).replace(/\.csv$/i, '');
}

export function isHeldOut(workload: string): boolean {
  return HELD_OUT.test(workloadName(workload));
}

/** A trace's path, `zipf` or `zipf-VIDEOS`; or `lectures-first` or `-second`, for half of the real sessions. */
export function workloadOf(name: string, gopSeconds = TYPICAL_ENCODING.gopSeconds): Workload {
  const encoding = { ...TYPICAL_ENCODING, gopSeconds };
  const [isZipf, count = DEFAULT_ZIPF.videoCount] = /^zipf(?:-(\d+))?$/.exec(name) ?? [];
  if (isZipf) {
    const lengths = { minDurationSeconds: 600, maxDurationSeconds: 600 };
    const options = { ...DEFAULT_ZIPF, ...lengths, videoCount: Number(count) };
    return zipfWorkload(zipfLibrary(options, encoding, 1), options, 1);
  }
  const [, half] = /^lectures-(first|second)$/.exec(name) ?? [];
  const trace = readTrace(half ? join(TRACES, 'lecture-sessions.csv') : name);
  const whole = traceWorkload(trace, describedVideos(trace, encoding, console.error), name);
  if (!half) return whole;
  const middle = whole.seeks.length >> 1;
  const seeks = half === 'first' ? whole.seeks.slice(0, middle) : whole.seeks.slice(middle);
  const fromSeconds = seeks[0]!.timeSeconds;
  const moved = seeks.map((seek) => ({
    ...copyOf(seek),
    timeSeconds: seek.timeSeconds - fromSeconds,
  }));
  return { ...whole, seeks: moved };
}
