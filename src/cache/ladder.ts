// A title that players take a whole segment at a time, in one or more renditions: HLS or DASH.
import type { ByteRange } from '../frames/byte-range.js';
import { floorIndex, lastAtMost } from '../frames/search.js';
import { TIME_SLACK_SECONDS } from '../frames/seek-map.js';
import type { Link } from './link.js';

/** The pictures of one rendition, or one sound, as a row of segments. */
export interface Track {
  /** When each segment begins on the player's timeline, and when the last ends. */
  readonly starts: Float64Array;
  /** For one that the cache makes itself: the origin's bytes that it takes to get one of its own back. */
  readonly remakeFactor?: number;
  /** An estimate, until the segment has been fetched. */
  bytesOf(segment: number): number;
  missingBytesOf(segment: number): number;
  /** How long cached bytes would now wait for the origin to confirm them. */
  checkWaitMsOf(segment: number): number;
  /** False if it lies outside the origin, or has just proved impossible to cache. */
  isFetchable(segment: number): boolean;
}

export interface Segment {
  readonly track: Track;
  readonly number: number;
}

export interface Rendition {
  readonly height: number;
  /** Bits per second, as its playlist states them. */
  readonly bandwidth: number;
  /** Players switch only within one. */
  readonly family: string;
  readonly pictures: Track;
  /** Separate sound, the default first. */
  readonly sounds: readonly Track[];
}

export interface Ladder {
  readonly name: string;
  readonly link: Link;
  readonly durationSeconds: number;
  /** At least one, from the lowest bandwidth up. */
  readonly renditions: readonly Rendition[];
}

/** What a file is to its ladder. Bytes outside its segments are needed by every viewer. */
export interface Place {
  readonly ladder: Ladder;
  /** Absent for playlists and initialisation segments. */
  readonly segments?: PlacedSegments | undefined;
}

export interface PlacedSegments {
  readonly track: Track;
  readonly first: number;
  readonly count: number;
  /** Starts and ends ascend. Neighbours may overlap, where sound is stored among pictures. */
  rangeOf(segment: number): ByteRange;
}

export interface LadderSeek {
  readonly seconds: number;
  /** What the viewer was playing, or for a player that did not ask, what it started on. */
  readonly own: Rendition;
  /** The player can be told to begin on another rendition. */
  readonly isSteerable: boolean;
  /** These are known of a player that asked where to start. */
  readonly session?: string | undefined;
  readonly startSeconds?: number;
  readonly isBuffered?: boolean | undefined;
}

export function segmentCount({ starts }: Pick<Track, 'starts'>): number {
  return starts.length - 1;
}

export function segmentAt(track: Pick<Track, 'starts'>, seconds: number): number {
  const found = floorIndex(track.starts, seconds + TIME_SLACK_SECONDS);
  return Math.max(0, Math.min(segmentCount(track) - 1, found));
}

/** The numbers of a file's segments that have bytes in a range. */
export function segmentsWithin(placed: PlacedSegments, { start, end }: ByteRange): number[] {
  const { first, count, rangeOf } = placed;
  const numbers: number[] = [];
  let i = lastAtMost(count, (at) => rangeOf(first + at).end, start) + 1;
  for (; i < count && rangeOf(first + i).start < end; i++) numbers.push(first + i);
  return numbers;
}

export function tracksOf({ renditions }: Pick<Ladder, 'renditions'>): Track[] {
  return [...new Set(renditions.flatMap(({ pictures, sounds }) => [pictures, ...sounds]))];
}

/** Players add the sound's bandwidth or leave it out, so the nearest is taken, of that height if any. */
export function renditionNear(
  { renditions }: Ladder,
  bandwidth: number,
  height?: number,
): Rendition {
  const distance = (one: Rendition): number =>
    Math.abs(one.bandwidth - bandwidth) + (one.height === height ? 0 : 1e12);
  return renditions.reduce((best, one) => (distance(one) < distance(best) ? one : best));
}

/** The renditions that a player of this one can begin on, lowest first. */
export function renditionsBelow({ renditions }: Ladder, own: Rendition): Rendition[] {
  return renditions.filter(
    ({ family, bandwidth, pictures }) =>
      family === own.family && bandwidth < own.bandwidth && pictures !== own.pictures,
  );
}
