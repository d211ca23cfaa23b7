import type { Track } from '../frames/sample-table.js';
import { EARLIER_PICTURE, fillDistortion, raiseToDependants, shownOrder } from './distortion.js';

/** The mean squared error between neighbouring pictures, for each bit per pixel spent on them. */
const ERROR_PER_BIT = 500;
/** About the error between two unrelated pictures. */
const HIGHEST_ERROR = 4000;

/**
 * Distortion from frame sizes alone. An encoder spends bits on what changed, so each picture is
 * taken to move away from the one before by its bits per pixel, and those steps to add up.
 */
export function estimateDistortion(
  video: Track,
  gopStarts: Uint32Array,
  pixels: number,
): Float32Array {
  const { sizes } = video;
  const distortion = new Float32Array(sizes.length);
  const errorPerByte = (8 * ERROR_PER_BIT) / Math.max(1, pixels);
  gopStarts.forEach((start, gop) => {
    const end = gopStarts[gop + 1] ?? sizes.length;
    const order = shownOrder(video, start, end);
    const drifts = new Float64Array(order.length);
    // A keyframe's size tells of detail, not of change, so it counts as an average frame.
    const others = sizes.subarray(Math.min(start + 1, end - 1), end);
    const meanBytes = others.reduce((sum, size) => sum + size, 0) / others.length;
    let drift = 0;
    for (const frame of order) {
      // A B-frame is smaller than a P-frame for the same change; the mean evens that out.
      const bytes = frame === start ? meanBytes : Math.sqrt(sizes[frame]! * meanBytes);
      drifts[frame - start] = drift += Math.min(HIGHEST_ERROR, bytes * errorPerByte);
    }
    const driftOf = (frame: number): number =>
      frame === EARLIER_PICTURE ? 0 : drifts[frame - start]!;
    let lostCount = 0;
    let lostDrift = 0;
    fillDistortion(distortion, video, start, order, {
      between: (frame, held) => driftOf(frame) - driftOf(held),
      lose(frame) {
        lostCount++;
        lostDrift += driftOf(frame);
      },
      overLost: (held) => lostDrift - lostCount * driftOf(held),
    });
    raiseToDependants(distortion, video, start, end);
  });
  return distortion;
}
