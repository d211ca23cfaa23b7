import type { SampleTable } from './sample-table.js';

const SLICE_BYTES = 256 * 1024;

/** Stands in for the index of a file that has none: each slice is a one-second GOP of one frame. */
export function sliceIndex(sizeBytes: number): SampleTable {
  const length = Math.max(1, Math.ceil(sizeBytes / SLICE_BYTES));
  return {
    kind: 'slices',
    sizeBytes,
    durationSeconds: length,
    video: {
      timescale: 1,
      offsets: Float64Array.from({ length }, (_, i) => i * SLICE_BYTES),
      sizes: Uint32Array.from({ length }, (_, i) =>
        Math.min(SLICE_BYTES, sizeBytes - i * SLICE_BYTES),
      ),
      decodeTicks: Float64Array.from({ length: length + 1 }, (_, i) => i),
      compositionTicks: undefined,
      shiftSeconds: 0,
    },
    audio: [],
    gopStarts: Uint32Array.from({ length }, (_, i) => i),
    distortion: new Float32Array(length).fill(1),
    header: [],
  };
}
