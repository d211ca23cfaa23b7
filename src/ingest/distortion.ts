// A frame's distortion is the error its loss adds: over it and every frame that depends on it, the
// sum of the mean squared luma error against the last decodable frame, which is shown instead.
// Means per pixel keep videos of different sizes comparable.
import { shownTicks, type Track } from '../frames/sample-table.js';
import { referenceFlags } from './dependencies.js';

/** How unlike the pictures of one GOP are, whether measured or estimated. */
export interface PictureErrors {
  /** The mean squared error of showing `held` in place of `frame`. */
  between(frame: number, held: number): number;
  /** Adds a frame to the lost ones. */
  lose(frame: number): void;
  /** The sum of `between` over the frames lost so far. */
  overLost(held: number): number;
}

/** Stands for the picture on screen before a GOP's first. */
export const EARLIER_PICTURE = -1;

/** No codec reorders frames further than this. */
const REORDER_FRAMES = 32;

/** The frames from `start` up to `end`, in the order they are shown. */
export function shownOrder(video: Track, start: number, end: number): number[] {
  const frames = [];
  for (let frame = start; frame < end; frame++) frames.push(frame);
  if (!video.compositionTicks) return frames;
  return frames.sort((a, b) => shownTicks(video, a) - shownTicks(video, b));
}

/** Writes the distortion of one GOP, whose frames `order` lists as they are shown. */
export function fillDistortion(
  distortion: Float32Array,
  video: Track,
  start: number,
  order: readonly number[],
  errors: PictureErrors,
): void {
  const end = start + order.length;
  const isReference = referenceFlags(video, start, end);
  const places = new Uint32Array(order.length);
  order.forEach((frame, place) => (places[frame - start] = place));

  // The last place whose frame is decoded before the one being lost.
  let lastKept = order.length - 1;
  for (let frame = end - 1; frame >= start; frame--) {
    errors.lose(frame);
    while (lastKept >= 0 && order[lastKept]! >= frame) lastKept--;
    let error;
    if (isReference[frame - start]) {
      const frozen = order[lastKept] ?? EARLIER_PICTURE;
      error = errors.overLost(frozen);
      // The few lost frames that are shown before the picture freezes hold an earlier one.
      const from = Math.max(0, lastKept - REORDER_FRAMES);
      let held = order[from - 1] ?? EARLIER_PICTURE;
      for (let place = from; place < lastKept; place++) {
        const shown = order[place]!;
        if (shown < frame) held = shown;
        else error += errors.between(shown, held) - errors.between(shown, frozen);
      }
    } else {
      error = errors.between(frame, order[places[frame - start]! - 1] ?? EARLIER_PICTURE);
    }
    distortion[frame] = error;
  }
}

/** A picture can return to an earlier one, but a frame must not leave before its dependants. */
export function raiseToDependants(
  distortion: Float32Array,
  video: Track,
  start: number,
  end: number,
): void {
  const isReference = referenceFlags(video, start, end);
  for (let frame = end - 1, highest = 0; frame >= start; frame--) {
    highest = Math.max(highest, distortion[frame]!);
    if (isReference[frame - start]) distortion[frame] = highest;
  }
}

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
