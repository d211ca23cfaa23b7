// Which frames need which, as far as an index shows. A frame is taken to depend on every
// reference frame decoded before it in its GOP. That errs on the safe side: H.264 and HEVC let a
// frame use any of the last several references, and only the frames' own bytes say which.
import { type SampleTable, gopEnd, shownTicks, type Track } from '../frames/sample-table.js';

/** Decoding that runs just one frame ahead of showing leaves no room for a B-frame pyramid. */
function mayHavePyramid({ compositionTicks, decodeTicks }: Track): boolean {
  const leadTicks = compositionTicks?.[0] ?? 0;
  return leadTicks !== decodeTicks[1]! - decodeTicks[0]!;
}

/** For each frame from `start` up to `end`, 1 if later frames of the GOP may depend on it. */
export function referenceFlags(video: Track, start: number, end: number): Uint8Array {
  const flags = new Uint8Array(end - start).fill(1);
  const isPyramid = mayHavePyramid(video);
  for (let anchor = start; anchor < end;) {
    // B-frames are decoded after their anchor and shown before it.
    let next = anchor + 1;
    while (next < end && shownTicks(video, next) < shownTicks(video, anchor)) next++;
    for (let frame = anchor + 1; frame < next; frame++) {
      const isAboveNext =
        frame + 1 < next && shownTicks(video, frame + 1) < shownTicks(video, frame);
      // x264 makes the first of a pair a reference, which their order does not give away.
      const isFirstOfPair = isPyramid && frame === anchor + 1 && next - frame === 2;
      flags[frame - start] = Number(isAboveNext || isFirstOfPair);
    }
    anchor = next;
  }
  return flags;
}

/**
 * The frames of a GOP that can be decoded when only some are at hand, in decode order. Any that are
 * shown before the keyframe, as in an open GOP, need the GOP before as well.
 */
export function decodableFrames(
  index: SampleTable,
  gop: number,
  isAtHand: (frame: number) => boolean,
): number[] {
  const start = index.gopStarts[gop]!;
  const frames = [];
  for (const [i, isReference] of referenceFlags(index.video, start, gopEnd(index, gop)).entries()) {
    if (isAtHand(start + i)) frames.push(start + i);
    else if (isReference) break;
  }
  return frames;
}
