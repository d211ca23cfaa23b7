// What an HLS playlist or a DASH manifest says, in the same words for both.
import type { ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../limits.js';

/** A file or a part of one. */
export interface Reference {
  /** Absolute, as a browser would request it: the query stays, and nothing is decoded. */
  readonly address: string;
  /** As the playlist spells it, once its variables or its template are filled in. */
  readonly uri?: string;
  readonly range?: ByteRange | undefined;
}

export interface ListedSegment extends Reference {
  readonly seconds: number;
}

/** There can be half a million, so a caller on the event loop pauses while it goes through them. */
export interface ListedSegments extends Iterable<ListedSegment> {
  readonly length: number;
}

/** One of a track's parts. Its segments are given, or are in a playlist, or in a `sidx` box or Cues. */
export interface SegmentRun {
  /** When it begins on the player's timeline. */
  readonly startSeconds: number;
  readonly segments?: ListedSegments;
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

export type Variables = Readonly<Record<string, string>>;

export interface Listing {
  /** It will change, so it has no renditions. The segments that it lists now are among the extras. */
  readonly isLive: boolean;
  readonly renditions: readonly ListedRendition[];
  /** Subtitles, thumbnails and the like: part of the title, and no seek waits for them. */
  readonly extras: readonly ListedTrack[];
  /** The addresses of decryption keys and licences. */
  readonly keys: readonly string[];
  /** Every other address that it names, such as session data or a steering manifest. */
  readonly files: readonly string[];
  /** Addresses that a template leaves open: a number or a time stands between the two parts. */
  readonly patterns: readonly AddressPattern[];
  /** Those of an HLS playlist, which the media playlists that it names may import. */
  readonly variables?: Variables;
  /** The length of all its addresses together, or a little more. */
  readonly addressBytes: number;
}

export interface AddressPattern {
  readonly prefix: string;
  readonly suffix: string;
  readonly isKey: boolean;
}

/** The part of a listing that a format's reader arranges. */
export type Tracks = Pick<Listing, 'isLive' | 'renditions' | 'extras' | 'variables'>;

export const MAX_PLAYLIST_BYTES = 8 * 2 ** 20;
export const MAX_ADDRESS_BYTES = 64 * 2 ** 20;
export const MAX_SEGMENTS = 500_000;
export const MAX_TRACKS = 200;

export function checkCount(count: number, most: number, things: string): void {
  if (!(count <= most)) throw notIndexable(`it lists more than ${most} ${things}`);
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
