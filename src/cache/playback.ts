// Which bytes a player needs in order to start and keep playing.
import { joinRanges, type ByteRange } from '../frames/byte-range.js';
import { meanBytesPerSecond, type SeekMap } from '../frames/seek-map.js';
import type { Link } from './link.js';
import { USUAL_PLAYER } from './players.js';

/** The usual player starts at a moment only once it has the media for this much longer. */
export const PLAYER_LEAD_SECONDS = USUAL_PLAYER.startSeconds;

/** The frames that are inside a decoder. At a low frame rate they are more than a player's own lead. */
const DECODER = { frames: 4, mostSeconds: 2 };

/** Chromium and Firefox ask for, and wait for, whole blocks of this size. */
export const PLAYER_BLOCK_BYTES = 32 * 1024;

/** How far past a start to look for frames that would arrive late. */
export const STALL_HORIZON_SECONDS = 4;

/** How far ahead of the picture the media must be for playback to go on. */
export function playingLeadSeconds(
  { frameCount, durationSeconds }: SeekMap,
  player = USUAL_PLAYER,
): number {
  const seconds = (DECODER.frames * durationSeconds) / Math.max(1, frameCount);
  return Math.max(player.playingSeconds, Math.min(DECODER.mostSeconds, seconds));
}

/** How long a prefix must play to start at all, and to hide the round trip. */
export function leastPrefixSeconds(map: SeekMap, link: Link, player = USUAL_PLAYER): number {
  return Math.max(player.startSeconds, link.roundTripMs / 1000 + playingLeadSeconds(map, player));
}

/** The bytes a player reads to decode from a start point until a moment, ascending. */
export function bytesToPlay(
  map: SeekMap,
  point: number,
  untilSeconds: number,
  blockBytes: number,
): ByteRange[] {
  const seconds = Math.max(untilSeconds, map.pointSeconds(point));
  const blocks = map.tracks.map((track) => {
    const start = track.startOf(point);
    const end = Math.max(start + 1, track.endAt(seconds));
    return toBlocks({ start, end }, blockBytes, map.sizeBytes);
  });
  if (blocks.length === 1) return blocks;
  // A player reads straight through a short stretch between its tracks rather than ask again.
  return joinRanges(blocks, 2 * Math.max(meanBytesPerSecond(map), blockBytes));
}

/** Widens a range to whole blocks. */
export function toBlocks(range: ByteRange, blockBytes: number, sizeBytes: number): ByteRange {
  return {
    start: Math.min(sizeBytes, Math.floor(range.start / blockBytes) * blockBytes),
    end: Math.min(sizeBytes, Math.ceil(range.end / blockBytes) * blockBytes),
  };
}

/**
 * Until when frames must be cached for playback from `startSeconds` not to stall. The origin is
 * asked for the rest at the start, so it arrives one round trip later and at the link's rate.
 */
export function prefixUntilSeconds(
  map: SeekMap,
  startSeconds: number,
  link: Link,
  player = USUAL_PLAYER,
): number {
  const coveredSeconds = startSeconds + leastPrefixSeconds(map, link, player);
  return map.tracks[0].bufferUntil(coveredSeconds, link.bytesPerSecond, STALL_HORIZON_SECONDS);
}
