// What an HLS playlist or a DASH manifest says, in the same words for both.
import type { ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../limits.js';

/** A file or a part of one. The address is absolute. */
export interface Reference {
  readonly address: string;
  readonly range?: ByteRange | undefined;
}

export interface ListedSegment extends Reference {
  readonly seconds: number;
}

/** One of a track's parts. Its segments are given, or are in a playlist or a `sidx` box. */
export interface SegmentRun {
  /** When it begins on the player's timeline. */
  readonly startSeconds: number;
  readonly segments?: readonly ListedSegment[];
  readonly playlist?: string;
  readonly sidx?: Reference;
}

export interface ListedTrack {
  readonly runs: readonly SegmentRun[];
  /** Initialisation segments. */
  readonly headers: readonly Reference[];
  readonly bitsPerSecond?: number | undefined;
}

export interface ListedRendition {
  readonly height: number;
  /** As the player reports it. Zero if the playlist does not say. */
  readonly bandwidth: number;
  /** Players switch only within one. */
  readonly family: string;
  readonly pictures: ListedTrack;
  /** Separate sound, the default first. Renditions share these objects. */
  readonly sounds: readonly ListedTrack[];
}

export interface Listing {
  /** It will change, so it describes no title yet. */
  readonly isLive: boolean;
  readonly renditions: readonly ListedRendition[];
  /** Subtitles, thumbnails and the like: part of the title, and no seek waits for them. */
  readonly extras: readonly ListedTrack[];
  readonly keys: readonly string[];
}

export const MAX_PLAYLIST_BYTES = 8 * 1024 * 1024;
export const MAX_SEGMENTS = 500_000;
export const MAX_TRACKS = 200;

export function checkCount(count: number, most: number, things: string): void {
  if (!(count <= most)) throw notIndexable(`it lists more than ${most} ${things}`);
}

export function resolve(uri: string, base: string): string {
  try {
    return new URL(uri, base).href;
  } catch {
    throw notIndexable(`"${uri.slice(0, 100)}" is not an address`);
  }
}

const SAME_DECODER: Record<string, string> = { avc3: 'avc1', hev1: 'hvc1', dvhe: 'dvh1' };
const PICTURE_CODEC = /\b(avc[13]|hvc1|hev1|dvh[1e]|av01|vp0?[89]|vvc1)/i;

export function hasPictures(codecs: string): boolean {
  return PICTURE_CODEC.test(codecs);
}

/** The codecs without their profiles, and the range of brightness. */
export function familyOf(codecs: string, videoRange = 'SDR'): string {
  const kinds = codecs.split(',').map((codec) => codec.trim().split('.')[0]!.toLowerCase());
  return [...kinds.map((kind) => SAME_DECODER[kind] ?? kind).sort(), videoRange].join(' ');
}
