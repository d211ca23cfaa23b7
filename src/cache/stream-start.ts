// How the stream player begins a seek in a file. It starts on the low rendition, and can return to the
// original anywhere in a GOP, by decoding the frames before that moment unseen.
import type { Cache } from './cache.js';
import { segmentAt, segmentCount, type Ladder, type Track } from './ladder.js';
import { keyframeByte, meanBytesPerSecond, pointAt, secondsAtByte } from '../frames/seek-map.js';
import type { Video } from './video.js';
import type { Link } from './link.js';
import { UNPACK_MS_PER_BYTE } from './low-start.js';
import { SWITCH } from './stream-switch.js';

export interface Original extends Pick<Track, 'starts'> {
  readonly link: Link;
  readonly bytesPerSecond: number;
  /** How far it can be played from the start of a segment without the origin. */
  cachedUntilSeconds(segment: number): number;
}

/** A decoder works this far ahead of the picture, which hides as much of the unseen decoding. */
const HIDDEN_MS = 150;
/** If the link cannot catch up by then, the player is left to try from there. */
const MAX_LOW_SECONDS = 12;

export interface Quality {
  readonly height: number;
  readonly bytesPerSecond: number;
}

/**
 * A low rendition as the policy sees it. The original stays a file, which plain players read and the
 * policy ranks as before, so its rendition here only says what a seek would otherwise wait for.
 */
export function ladderWith(
  track: Track,
  title: Pick<Ladder, 'name' | 'link'>,
  low: Quality,
  own: Quality,
): Ladder {
  const { starts } = track;
  const bytesOf = (segment: number): number =>
    own.bytesPerSecond * (starts[segment + 1]! - starts[segment]!);
  const original = {
    starts,
    bytesOf,
    missingBytesOf: bytesOf,
    checkWaitMsOf: () => 0,
    isFetchable: () => false,
  };
  const renditions = [low, own].map(({ height, bytesPerSecond }, i) => ({
    ...{ height, bandwidth: 8 * bytesPerSecond, family: '', sounds: [] },
    pictures: i === 0 ? track : original,
  }));
  return { ...title, durationSeconds: starts.at(-1)!, renditions };
}

/** Tells the policy of a seek by the stream player. Returns whether `low` has that moment. */
export function countLowSeek(cache: Cache, low: Video, target: number): boolean {
  const { ladder, segments } = low.place!;
  const seconds = Math.min(target, ladder.durationSeconds);
  const stretch = segmentAt(segments!.track, seconds);
  cache.policy.ladders!.onSeek(ladder, { seconds, own: ladder.renditions[1]!, isSteerable: true });
  if (segments!.track.missingBytesOf(stretch) > 0) return false;
  const viewing = cache.start(low, '', 0);
  cache.read(viewing, segments!.rangeOf(stretch));
  cache.stop(viewing, 0);
  return true;
}

export function originalOf(video: Video, starts: Float64Array): Original {
  const map = video.map();
  const cachedUntilSeconds = (segment: number): number => {
    const start = starts[segment]!;
    const gap = video.held.firstGapFrom(keyframeByte(map, pointAt(map, start + 1e-3)));
    return Math.max(start, secondsAtByte(map, gap));
  };
  return {
    starts,
    link: video.link,
    bytesPerSecond: meanBytesPerSecond(video),
    cachedUntilSeconds,
  };
}

/** When the original can be back. It is `seconds` itself if a low start would only cost more. */
export function lowUntilSeconds(original: Original, seconds: number, lowPrice: number): number {
  const { starts, link, bytesPerSecond } = original;
  const decodeMs = (segment: number, until: number): number =>
    UNPACK_MS_PER_BYTE * bytesPerSecond * (until - starts[segment]!);
  const load = bytesPerSecond / link.bytesPerSecond;
  const roundTripSeconds = link.roundTripMs / 1000;
  const { leadSeconds, inHandSeconds } = SWITCH;
  const first = segmentAt(original, seconds);
  const neededUntil = Math.min(starts.at(-1)!, seconds + roundTripSeconds + 2 * inHandSeconds);
  const isAtHand = original.cachedUntilSeconds(first) >= neededUntil;
  if (isAtHand && decodeMs(first, seconds) <= lowPrice * leadSeconds) return seconds;

  for (let segment = first; segment < segmentCount(original); segment++) {
    const [start, end] = [starts[segment]!, starts[segment + 1]!];
    if (start > seconds + MAX_LOW_SECONDS) return start;
    const cachedUntil = original.cachedUntilSeconds(segment);
    // The playhead moves on while the missing bytes come.
    const behindSeconds = seconds + inHandSeconds - cachedUntil;
    const fetchSeconds = (leadSeconds + roundTripSeconds + load * behindSeconds) / (1 - load);
    const soonest = Math.max(start, seconds + leadSeconds);
    const isCached = cachedUntil >= Math.min(end, soonest + roundTripSeconds + inHandSeconds);
    const until = isCached ? soonest : load < 1 ? Math.max(soonest, seconds + fetchSeconds) : end;
    if (lowPrice * (end - until) > Math.max(0, decodeMs(segment, until) - HIDDEN_MS)) return until;
  }
  return starts.at(-1)!;
}
