// Chromium's H.264 decoder stops with an error if it begins at an open GOP, whose frames release
// references that it never had. So a stream begins only at closed GOPs, while one is within reach.
import { sampleEnd, type SampleTable } from '../frames/sample-table.js';
import { hasLeadingFrame, isH264 } from '../ingest/gop-starts.js';
import { recoveryPointAt } from '../ingest/sync-samples.js';

/** A seek may have to load this much. Any more is worse than the risk, which few players share. */
export const CLOSED_REACH_BYTES = 32 * 2 ** 20;
/** A type of message that H.264 reserves, and decoders pass over. */
const RESERVED_MESSAGE = 0xf0;

/** The frames where a stream may begin. */
export function safeStartsOf({ video, gopStarts }: SampleTable): Uint32Array {
  const isOpen = (frame: number): boolean => frame > 0 && hasLeadingFrame(video, frame);
  if (!isH264(video) || !video.syncSamples?.some(isOpen)) return gopStarts;
  const byteAt = (frame = video.sizes.length): number =>
    video.offsets[frame] ?? sampleEnd(video, frame - 1);
  // An open GOP without leading frames looks closed, so the first is the only one that is sure.
  if (byteAt() - byteAt(0) <= CLOSED_REACH_BYTES) return gopStarts.subarray(0, 1);
  const closed = gopStarts.filter((frame) => !isOpen(frame));
  let next = 0;
  return gopStarts.filter((frame) => {
    if (frame === closed[next]) return ++next;
    return byteAt(closed[next]) - byteAt(closed[next - 1]) > CLOSED_REACH_BYTES;
  });
}

/** Chromium begins at any frame with a recovery point, whatever its fragment says. */
export function withoutRecoveryPoint(frame: Buffer): Buffer {
  const at = recoveryPointAt(frame);
  return at === undefined ? frame : Buffer.from(frame).fill(RESERVED_MESSAGE, at, at + 1);
}
