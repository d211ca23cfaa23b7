/** No sample is given longer than this unless it is the last that is decoded before a pause. */
const LONGEST_STEP_SECONDS = 0.1;

/**
 * Decode times for frames that are shown at these times, listed in decode order. Players take a
 * sample's duration for how long it is seen. So each frame is decoded as late as it can be, which
 * gives a pause to a frame that is shown before it. Encoders give it to one of the next frames, and
 * then the picture seems to last a pause too long. No frame is decoded after it is shown: that
 * takes negative offsets, for which ffmpeg delays the pictures against the sound.
 */
export function decodeTimesOf(
  shownTicks: ArrayLike<number>,
  timescale: number,
  leadTicks = 0,
): Float64Array {
  const inOrder = Float64Array.from(shownTicks).sort();
  const times = new Float64Array(inOrder.length);
  const longestStep = Math.ceil(LONGEST_STEP_SECONDS * timescale);
  for (let i = times.length - 1, latest = Infinity; i >= 0; i--) {
    times[i] = Math.min(shownTicks[i]!, inOrder[i]! - leadTicks, latest);
    latest = times[i]! - Math.max(1, Math.min(longestStep, inOrder[i]! - (inOrder[i - 1] ?? 0)));
  }
  return times;
}
