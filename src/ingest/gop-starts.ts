import { isSyncSample, shownSeconds, shownTicks, type Track } from '../frames/sample-table.js';

/** As long as the GOPs of ordinary files get. */
const CLOSED_REACH_SECONDS = 10;

export function isH264({ codec = '' }: Track): boolean {
  return /^(avc[1-4]|dva[1v])$/.test(codec);
}

/** Whether the next frame is shown before this one. After a keyframe, it leans on the GOP before. */
export function hasLeadingFrame(video: Track, frame: number): boolean {
  return frame + 1 < video.sizes.length && shownTicks(video, frame + 1) < shownTicks(video, frame);
}

/** Frames shown in another order than they are decoded prove that some depend on others. */
function isReordered(video: Track): boolean {
  return !!video.compositionTicks && video.sizes.some((_, frame) => hasLeadingFrame(video, frame));
}

/** The frames where playback can start. `endSeconds` is where the video ends for a player. */
export function gopStartsOf(video: Track, endSeconds: number): Uint32Array {
  // With no table of sync samples every frame claims to be one, and some writers just forget it.
  if (!video.syncSamples && isReordered(video)) return Uint32Array.of(0);
  const starts = new Uint32Array(1 + (video.syncSamples ?? video.sizes).length);
  let count = 1;
  let latestTicks = shownTicks(video, 0);
  let closedSeconds = shownSeconds(video, 0);
  for (let frame = 1; frame < video.sizes.length; frame++) {
    // Starting at a frame shown before an earlier one would leave that one out.
    const ticks = shownTicks(video, frame);
    if (ticks <= latestTicks) continue;
    latestTicks = ticks;
    const seconds = shownSeconds(video, frame);
    if (seconds >= endSeconds) break;
    if (!isSyncSample(video, frame)) continue;
    // Chromium can fail at an open H.264 GOP, so it is passed over while a closed one is in reach.
    // Further on, any seek has to begin at an open one, so knowing where they are can only help.
    if (!hasLeadingFrame(video, frame) || !isH264(video)) closedSeconds = seconds;
    else if (seconds - closedSeconds < CLOSED_REACH_SECONDS) continue;
    starts[count++] = frame;
  }
  return starts.slice(0, count);
}
