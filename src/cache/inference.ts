// Players send byte ranges, and policies think in viewings. This works out one from the other.
import type { ByteRange } from '../frames/byte-range.js';
import {
  keyframeByte,
  pointAt,
  meanBytesPerSecond,
  pointAtByte,
  secondsAtByte,
  type SeekMap,
} from '../frames/seek-map.js';
import { PLAYER_BLOCK_BYTES } from './playback.js';

/** A viewing with no request for this long is over. Segment players pause for a few seconds. */
export const VIEWING_IDLE_MS = 12_000;

/** How many viewings of one file one client may have open: people can share an address. */
export const MAX_OPEN_VIEWINGS = 32;

/** What has been read in one open viewing. */
export interface ReadSoFar {
  readonly firstByte: number;
  readonly lastByte: number;
  /** Set when the player asked where to start. */
  readonly seek?: unknown;
  /** What the viewer was sent before this seek, ascending. A browser reads on from behind it. */
  readonly had?: readonly ByteRange[] | undefined;
}

/**
 * The viewing that a read belongs to, among one client's open ones, oldest first. Undefined if it
 * begins a new one. A `part` is one of many small reads, as in HLS.
 */
export function viewingOfRead<Open extends ReadSoFar>(
  map: SeekMap,
  open: readonly Open[],
  start: number,
  isPart: boolean,
): { viewing: Open; isPlayback: boolean } | undefined {
  const slack = slackBytes(map);
  const followed = open.findLast(
    ({ firstByte, lastByte, seek, had }) =>
      start >= firstByte - slack &&
      start <= (had ? reachOf(lastByte, had, slack) : lastByte) + slack &&
      (start !== firstByte || isPart || seek !== undefined),
  );
  if (followed) return { viewing: followed, isPlayback: true };
  // As it gives up its last read, Chromium may still ask for the rest of what it has in part.
  const isLeftOver = open.at(-1)?.had?.some((sent) => sent.start < start && start <= sent.end);
  const latest = isLeftOver || (start > 0 && isBesideFrames(map, start)) ? open.at(-1) : undefined;
  return latest && { viewing: latest, isPlayback: false };
}

function reachOf(byte: number, had: readonly ByteRange[], slack: number): number {
  for (const { start, end } of had) if (start <= byte + slack) byte = Math.max(byte, end);
  return byte;
}

/** Whether a read from this byte is how a player would begin a seek to this moment. */
export function isReadFor(map: SeekMap, byte: number, seconds: number): boolean {
  const keyframe = keyframeByte(map, pointAt(map, seconds));
  return guessPosition(map, byte) > 0 && Math.abs(byte - keyframe) <= slackBytes(map);
}

/** A player reads from just before a keyframe, and shows a moment somewhere in that GOP. */
export function guessPosition(map: SeekMap, byte: number): number {
  if (map.kind === 'slices') return secondsAtByte(map, byte);
  if (byte === 0 || isBesideFrames(map, byte)) return 0;
  const before = pointAtByte(map, byte);
  const nextByte = before + 1 < map.pointCount ? keyframeByte(map, before + 1) : Infinity;
  const isLeadIn = byte > keyframeByte(map, before) && nextByte - byte <= slackBytes(map);
  const point = isLeadIn ? before + 1 : before;
  return point === 0 ? 0 : (map.pointSeconds(point) + map.pointSeconds(point + 1)) / 2;
}

/** Players read ahead, so the clock bounds what was watched as much as the bytes do. */
export function guessWatchedSeconds(
  map: SeekMap,
  startSeconds: number,
  lastByte: number,
  elapsedMs: number,
): number {
  return Math.max(0, Math.min(secondsAtByte(map, lastByte) - startSeconds, elapsedMs / 1000));
}

/** How far a request may start from its keyframe: a player's block, and some interleaved audio. */
function slackBytes(map: SeekMap): number {
  return 2 * PLAYER_BLOCK_BYTES + meanBytesPerSecond(map) / 2;
}

function isBesideFrames({ frames: { start, end } }: SeekMap, byte: number): boolean {
  return byte < start || byte >= Math.max(end - PLAYER_BLOCK_BYTES, end * 0.99);
}
