// Returns to the original in the middle of a GOP. A browser changes streams only at a keyframe, so the
// frames from the last one on are all given the time of the last low picture. It then decodes them, and
// shows none.
import { retimed, type Frame, type ReadFragment } from '../../packaging/read-fragments.js';

export interface Splice {
  /** When the first picture of the original is shown. */
  readonly seconds: number;
  readonly fragments: readonly ReadFragment[];
}

/** Browsers count in microseconds, and Chromium drops a picture within a millisecond of another. */
const STEP_SECONDS = 0.0001;

/**
 * The fragments begin with a keyframe. Undefined if they have no picture from `earliest` on that
 * all later frames are shown after.
 */
export function splice(fragments: readonly ReadFragment[], earliest: number): Splice | undefined {
  const { timescale } = fragments[0]!.init;
  const frames = fragments.flatMap((fragment) => fragment.frames);
  const firstTicks = frames[0]!.shownTicks;
  if (firstTicks >= (earliest - STEP_SECONDS) * timescale)
    return { seconds: firstTicks / timescale, fragments };
  const soonestTicks = frames.map(({ shownTicks }) => shownTicks);
  for (let i = frames.length - 2; i >= 0; i--)
    soonestTicks[i] = Math.min(soonestTicks[i]!, soonestTicks[i + 1]!);
  let lastTicks = -Infinity;
  const cut = frames.findIndex(({ shownTicks }, i) => {
    if (soonestTicks[i]! > lastTicks && soonestTicks[i]! >= earliest * timescale) return true;
    lastTicks = Math.max(lastTicks, shownTicks);
  });
  if (cut < 0) return undefined;

  const stepTicks = Math.ceil(STEP_SECONDS * timescale);
  const shownTicks = lastTicks + 2 * stepTicks;
  // The last hidden frame lasts until the first that is seen, so that the buffer has no hole.
  const lastDurationTicks = Math.max(1, soonestTicks[cut]! - shownTicks);
  const lastDecodeTicks = frames[cut]!.decodeTicks - lastDurationTicks;
  if (lastDecodeTicks < cut * stepTicks) return undefined;
  const timed = frames.map((frame, i): Frame => {
    if (i >= cut) return frame;
    const decodeTicks = lastDecodeTicks - (cut - 1 - i) * stepTicks;
    const durationTicks = i === cut - 1 ? lastDurationTicks : stepTicks;
    return { ...frame, decodeTicks, shownTicks, durationTicks };
  });
  return {
    seconds: soonestTicks[cut]! / timescale,
    fragments: fragments.map((one) => retimed(one, timed.splice(0, one.frames.length))),
  };
}
