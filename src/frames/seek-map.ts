import type { ByteRange } from './byte-range.js';
import { lastAtMost } from './search.js';

/** Where one track's bytes are, against time on the player's timeline. */
export interface SeekTrack {
  /** The first byte that a player reads to begin at a start point. */
  startOf(point: number): number;
  /** Where the bytes end that a player has decoded by a moment. It errs on the late side. */
  endAt(seconds: number): number;
  /** The moment that playback has reached when it needs this byte. It errs on the early side. */
  secondsAt(byte: number): number;
  /** Until when bytes must be in hand at `seconds` for the rest, coming at this rate, to be in time. */
  bufferUntil(seconds: number, bytesPerSecond: number, horizonSeconds: number): number;
}

export interface SeekMapFacts {
  /** `slices` stands in for a file that is not indexed: its start points and times are made up. */
  readonly kind: 'frames' | 'slices';
  readonly sizeBytes: number;
  /** Where the player's timeline ends. */
  readonly durationSeconds: number;
  /** What a player reads before it can play: the file's own index, ascending. */
  readonly header: readonly ByteRange[];
  /** From the first picture's first byte to the end of the last. */
  readonly frames: ByteRange;
  /** A format that cannot count them without reading them all gives an estimate. */
  readonly frameCount: number;
}

/** Where playback can start in a file, and what it then reads. The core needs nothing else. */
export interface SeekMap extends SeekMapFacts {
  /** At least one. */
  readonly pointCount: number;
  /** The pictures, then the sound that players pick, if it is stored apart from them. */
  readonly tracks: readonly [SeekTrack, ...SeekTrack[]];
  /** Ascending. Past the last start point it is the duration. */
  pointSeconds(point: number): number;
  /** From here until the next start point, a browser would begin at an open GOP. Mostly Infinity. */
  openSeconds(point: number): number;
}

/** Covers rounding in times that went through text or a player. */
export const TIME_SLACK_SECONDS = 1e-6;

/** The start point that a player decodes from to show this moment. */
export function pointAt(
  map: Pick<SeekMap, 'pointCount' | 'pointSeconds'>,
  seconds: number,
): number {
  const secondsOf = (point: number): number => map.pointSeconds(point);
  return Math.max(0, lastAtMost(map.pointCount, secondsOf, seconds + TIME_SLACK_SECONDS));
}

/** When the keyframe is shown that a player decodes from to show this moment. */
export function keyframeSecondsAt(map: SeekMap, seconds: number): number {
  return map.pointSeconds(pointAt(map, seconds));
}

export function keyframeByte(map: SeekMap, point: number): number {
  return map.tracks[0].startOf(point);
}

/** The start point whose keyframe is stored at or before this byte. */
export function pointAtByte(map: SeekMap, byte: number): number {
  const byteOf = (point: number): number => keyframeByte(map, point);
  return Math.max(0, lastAtMost(map.pointCount, byteOf, byte));
}

/** The moment that playback has reached when it needs this byte. */
export function secondsAtByte(map: SeekMap, byte: number): number {
  if (byte >= map.frames.end) return map.durationSeconds;
  return Math.min(map.durationSeconds, Math.max(0, map.tracks[0].secondsAt(byte)));
}

export function meanBytesPerSecond(map: Pick<SeekMap, 'sizeBytes' | 'durationSeconds'>): number {
  return map.sizeBytes / Math.max(1, map.durationSeconds);
}
