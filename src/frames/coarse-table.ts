// A sample table from a seek map, for simulating a film whose frames are not listed or are too many.
import type { SampleTable } from './sample-table.js';
import { keyframeByte, type SeekMap } from './seek-map.js';

/** Half of what a player needs in hand to start. */
const STEP_SECONDS = 0.2;
/** A file whose times are absurd gets longer steps, not more of them. */
const MAX_STEPS = 200_000;
const TIMESCALE = 1000;

/** Threads share it instead of taking a copy each. */
const shared = (count: number, bytesEach: number): SharedArrayBuffer =>
  new SharedArrayBuffer(count * bytesEach);

/** Start points are exact. Each sample is a step of playing time, with the sound stored in it. */
export function coarseTable(map: SeekMap): SampleTable {
  const { kind, sizeBytes, durationSeconds, header, pointCount } = map;
  const stepSeconds = Math.max(STEP_SECONDS, durationSeconds / MAX_STEPS);
  const lengthOf = (point: number): number => map.pointSeconds(point + 1) - map.pointSeconds(point);
  const stepsOf = (point: number): number => Math.max(1, Math.round(lengthOf(point) / stepSeconds));
  const gopStarts = new Uint32Array(shared(pointCount, 4));
  let count = 0;
  for (let point = 0; point < pointCount; count += stepsOf(point++)) gopStarts[point] = count;

  const offsets = new Float64Array(shared(count, 8));
  const sizes = new Uint32Array(shared(count, 4));
  const decodeTicks = new Float64Array(shared(count + 1, 8));
  const distortion = new Float32Array(shared(count, 4));
  for (let point = 0, sample = 0; point < pointCount; point++) {
    const steps = stepsOf(point);
    const secondsAt = (step: number): number =>
      map.pointSeconds(point) + (lengthOf(point) * step) / steps;
    const gopEnd = point + 1 < pointCount ? keyframeByte(map, point + 1) : map.frames.end;
    for (let step = 0, start = keyframeByte(map, point); step < steps; step++, sample++) {
      // By its middle, so that what is needed by a moment errs as often early as late.
      const end = step + 1 < steps ? map.tracks[0].endAt(secondsAt(step + 0.5)) : gopEnd;
      offsets[sample] = start;
      start += sizes[sample] = Math.max(0, Math.min(end, gopEnd) - start);
      decodeTicks[sample] = Math.round(TIMESCALE * secondsAt(step));
      distortion[sample] = (steps - step) ** 2;
    }
  }
  decodeTicks[count] = Math.round(TIMESCALE * durationSeconds);
  const times = { timescale: TIMESCALE, decodeTicks, compositionTicks: undefined, shiftSeconds: 0 };
  const video = { ...times, offsets, sizes };
  return { kind, sizeBytes, durationSeconds, header, video, audio: [], gopStarts, distortion };
}
