import type { SampleTable } from './sample-table.js';

const SLICE_BYTES = 256 * 1024;

/** All files' slices begin alike, so their indexes are views of these. */
let shared = columnsFor(0);

function columnsFor(length: number): Record<'offsets' | 'ticks', Float64Array> & {
  starts: Uint32Array;
  ones: Float32Array;
} {
  const ticks = Float64Array.from({ length }, (_, i) => i);
  const offsets = ticks.map((i) => i * SLICE_BYTES);
  return { ticks, offsets, starts: new Uint32Array(ticks), ones: new Float32Array(length).fill(1) };
}

/** Stands in for the index of a file that has none: each slice is a one-second GOP of one frame. */
export function sliceIndex(sizeBytes: number): SampleTable {
  const length = Math.max(1, Math.ceil(sizeBytes / SLICE_BYTES));
  // Always longer than a view, since a whole array may be moved to another thread.
  if (shared.ticks.length <= length + 1) shared = columnsFor(length + 2 + shared.ticks.length);
  const sizes = new Uint32Array(length).fill(SLICE_BYTES);
  sizes[length - 1] = sizeBytes - (length - 1) * SLICE_BYTES;
  return {
    kind: 'slices',
    sizeBytes,
    durationSeconds: length,
    video: {
      timescale: 1,
      offsets: shared.offsets.subarray(0, length),
      sizes,
      decodeTicks: shared.ticks.subarray(0, length + 1),
      compositionTicks: undefined,
      shiftSeconds: 0,
    },
    audio: [],
    gopStarts: shared.starts.subarray(0, length),
    distortion: shared.ones.subarray(0, length),
    header: [],
  };
}
