import { shownTicks, type Edit, type Track } from '../../frames/sample-table.js';
import type { Parsed } from './boxes.js';

/** Where an edit list puts a track on the player's timeline. */
export interface Placement {
  readonly shiftSeconds: number;
  /** Where in the track's own time the first edit begins. */
  readonly firstEditTicks: number | undefined;
  /** Until when `shiftSeconds` holds. Infinite if the list sets no end. */
  readonly shiftEndSeconds: number;
  /** Where the last edit ends, if later edits need another shift. */
  readonly cutEndSeconds?: number;
  /** Its parts, if it has cuts. */
  readonly edits?: Edit[];
}

const EMPTY_EDIT = -1;
/** Edits that continue one another may differ by rounding to the movie's coarser clock. */
const JOIN_SLACK_SECONDS = 0.005;

export function placementOf(
  edits: Parsed<'elst'>['entries'],
  movieTimescale: number,
  trackTimescale: number,
): Placement {
  let shiftSeconds: number | undefined;
  let shiftEndSeconds = Infinity;
  let hasCuts = false;
  let seconds = 0;
  const parts: Edit[] = [];
  for (const edit of edits) {
    const shift = seconds - edit.media_time / trackTimescale;
    const startSeconds = seconds;
    seconds += edit.segment_duration / movieTimescale;
    if (edit.media_time === EMPTY_EDIT) continue;
    const last = parts.at(-1);
    const isJoined =
      last?.endSeconds === startSeconds &&
      Math.abs(shift - last.startSeconds + last.mediaTicks / trackTimescale) <= JOIN_SLACK_SECONDS;
    const start = isJoined ? parts.pop()! : { startSeconds, mediaTicks: edit.media_time };
    parts.push({ ...start, endSeconds: seconds });
    shiftSeconds ??= shift;
    hasCuts ||= Math.abs(shift - shiftSeconds) > JOIN_SLACK_SECONDS;
    // A length of zero means "to the end", which a writer of fragments cannot know yet.
    if (!hasCuts) shiftEndSeconds = edit.segment_duration > 0 ? seconds : Infinity;
  }
  return {
    shiftSeconds: shiftSeconds ?? 0,
    firstEditTicks: edits.find((edit) => edit.media_time !== EMPTY_EDIT)?.media_time,
    shiftEndSeconds,
    ...(hasCuts && { cutEndSeconds: seconds, edits: parts }),
  };
}

/**
 * The shift that ffmpeg, and so Chromium, gives a video track. It can be a frame or two from what
 * the edit list says, which is enough for a seek to land in the GOP before the one it aimed at.
 */
export function videoShiftSeconds(
  video: Track,
  placement: Placement,
  isFragmented: boolean,
): number {
  const { shiftSeconds, firstEditTicks } = placement;
  if (isFragmented) {
    // Frames are delayed until none is shown before it is decoded.
    const leastTicks = video.compositionTicks?.reduce((a, b) => Math.min(a, b), 0) ?? 0;
    return shiftSeconds - leastTicks / video.timescale;
  }
  if (firstEditTicks === undefined) return shiftSeconds;
  // An edit that begins between two frames begins with the later one.
  let gapTicks = Infinity;
  for (let frame = 0; frame < video.sizes.length && gapTicks > 0; frame++) {
    const ticks = shownTicks(video, frame) - firstEditTicks;
    if (ticks >= 0) gapTicks = Math.min(gapTicks, ticks);
  }
  return gapTicks < Infinity ? shiftSeconds - gapTicks / video.timescale : shiftSeconds;
}
