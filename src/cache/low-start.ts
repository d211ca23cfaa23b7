// Where a seek in a ladder starts, and on which rendition: whichever has the least
// wait + stalls + price × seconds early + price × seconds played below the viewer's own rendition.
import {
  renditionsBelow,
  segmentAt,
  segmentCount,
  type Ladder,
  type Rendition,
  type Segment,
  type Track,
} from './ladder.js';
import type { Link } from './link.js';
import type { CacheSettings, Policy } from './policy.js';
import type { StartEstimate } from './seek.js';

/** An assumption, until a survey gives the rate. */
export const DEFAULT_MS_PER_LOW_SECOND = 100;

/** A player needs this long to unpack a segment before the one that it follows runs out. */
export const SEGMENT_LEAD_SECONDS = 0.5;
/** A segment is often larger than its estimate, and the link slower than its mean. */
const CAUTION = 1.15;
/** A low start that would last longer is no way back to the viewer's own rendition. */
const MAX_LOW_SECONDS = 8;
const MAX_LOW_SEGMENTS = 8;
/** How many segments of the viewer's own rendition are looked at for stalls. */
const OWN_SEGMENTS = 2;
/** As the policy does, it counts this for a wait on the origin, which is never sure to end on time. */
const MISS_MS = 300;
/** A player takes longer to unpack and decode a large segment, even if it is cached. */
export const UNPACK_MS_PER_BYTE = 80e-6;

export interface LadderStart extends StartEstimate {
  readonly startSeconds: number;
  /** Absent when the viewer's own rendition is best. */
  readonly low?: { readonly rendition: Rendition; readonly untilSeconds: number } | undefined;
  /** What the player will ask for first, in order. */
  readonly segments: readonly Segment[];
}

export interface Viewer {
  readonly own: Rendition;
  /** The separate sound that is playing, if that is known. */
  readonly sound?: Track | undefined;
  readonly isSteerable: boolean;
}

/** Infinity if low starts are off. */
export function lowPriceOf(settings: CacheSettings): number {
  if (settings.keepsRendition) return Infinity;
  return settings.msPerLowSecond ?? DEFAULT_MS_PER_LOW_SECOND;
}

/** The separate sound that goes with a segment of pictures. */
export function soundFor(
  { sounds }: Rendition,
  playing: Track | undefined,
  fromSeconds: number,
  toSeconds: number,
): Segment[] {
  const track = sounds.find((sound) => sound === playing) ?? sounds[0];
  if (!track) return [];
  const first = segmentAt(track, fromSeconds);
  const count = Math.max(first, segmentAt(track, toSeconds)) - first + 1;
  return Array.from({ length: count }, (_, i) => ({ track, number: first + i }));
}

/** What a player meets with that starts here, and plays `low` until its time is up. */
export function estimateLadderStart(
  link: Link,
  { own, sound }: Viewer,
  startSeconds: number,
  low?: LadderStart['low'],
): LadderStart {
  const segments: Segment[] = [];
  let [linkMs, waitMs, lateMs] = [0, 0, 0];
  for (let at = startSeconds, ownCount = 0; ownCount < OWN_SEGMENTS;) {
    const rendition = low && at < low.untilSeconds ? low.rendition : own;
    const track = rendition.pictures;
    const number = segmentAt(track, at);
    const end = track.starts[number + 1]!;
    const isFirst = segments.length === 0;
    const sounds = soundFor(rendition, sound, at, isFirst ? at : end - SEGMENT_LEAD_SECONDS);
    const isNew = (one: Segment): boolean =>
      !segments.some((other) => other.track === one.track && other.number === one.number);
    const needed = [{ track, number }, ...sounds].filter(isNew);
    segments.push(...needed);

    // The cache asks for one after the other with no pause, so the round trip counts once.
    const bytes = needed.reduce((sum, one) => sum + one.track.missingBytesOf(one.number), 0);
    if (bytes > 0) linkMs = (linkMs || link.roundTripMs) + (1000 * bytes) / link.bytesPerSecond;
    const checkMs = Math.max(0, ...needed.map((one) => one.track.checkWaitMsOf(one.number)));
    const readyMs = Math.max(bytes && linkMs, checkMs);
    const dueMs = 1000 * Math.max(0, at - startSeconds - SEGMENT_LEAD_SECONDS);
    if (isFirst) waitMs = readyMs;
    else lateMs = Math.max(lateMs, CAUTION * readyMs - dueMs);
    if (rendition === own) ownCount++;
    if (number + 1 === segmentCount(track) || end <= at) break;
    at = end;
  }
  const stallMs = Math.max(0, lateMs - waitMs);
  const isCached = segments
    .filter(({ track, number }) => number === segmentAt(track, startSeconds))
    .every(({ track, number }) => track.missingBytesOf(number) === 0);
  return { startSeconds, low, segments, isCached, waitMs, stallMs };
}

/**
 * What to fetch ahead of the player. No more than the first few, or players would take the link to
 * be as fast as the cache, and climb to a rendition that it cannot carry.
 */
export function segmentsAhead(link: Link, { segments }: LadderStart): Segment[] {
  const isCarried = ({ track, number }: Segment): boolean =>
    CAUTION * track.missingBytesOf(number) <=
    link.bytesPerSecond * (track.starts[number + 1]! - track.starts[number]!);
  const slow = segments.findIndex((segment, i) => i > 0 && !isCarried(segment));
  return segments.slice(0, slow < 0 ? undefined : slow);
}

/** A policy that plans for no ladder gets exact starts, as it does in a file. */
export function decideLadderStart(
  { policy, settings }: { readonly policy: Policy; readonly settings: CacheSettings },
  ladder: Ladder,
  viewer: Viewer,
  seconds: number,
): LadderStart {
  return policy.ladders && seconds < ladder.durationSeconds
    ? cheapestLadderStart(ladder, viewer, seconds, settings)
    : estimateLadderStart(ladder.link, viewer, seconds);
}

/** The exact start on the viewer's own rendition wins a tie. */
function cheapestLadderStart(
  ladder: Ladder,
  viewer: Viewer,
  seconds: number,
  settings: CacheSettings,
): LadderStart {
  const { own, isSteerable } = viewer;
  const lowPrice = lowPriceOf(settings);
  const lower = isSteerable && lowPrice < Infinity ? renditionsBelow(ladder, own).reverse() : [];
  let best: { start: LadderStart; costMs: number } | undefined;
  const consider = (startSeconds: number, low?: LadderStart['low']): void => {
    const priceMs =
      (seconds - startSeconds) * settings.msPerEarlySecond +
      (low ? (low.untilSeconds - startSeconds) * lowPrice : 0);
    if (best && priceMs >= best.costMs) return;
    const start = estimateLadderStart(ladder.link, viewer, startSeconds, low);
    const { track, number } = start.segments[0]!;
    const unpackMs = UNPACK_MS_PER_BYTE * track.bytesOf(number);
    const costMs = priceMs + unpackMs + start.waitMs + start.stallMs + (start.waitMs && MISS_MS);
    if (!best || costMs < best.costMs) best = { start, costMs };
  };

  for (const start of startsFor(own.pictures, seconds, settings.maxEarlySeconds)) consider(start);
  for (const rendition of lower) {
    for (const start of startsFor(rendition.pictures, seconds, settings.maxEarlySeconds)) {
      // It ends where a segment of the viewer's own begins, since the two need not line up.
      const { starts } = own.pictures;
      const first = segmentAt(own.pictures, start) + 1;
      for (let i = first; i < Math.min(starts.length, first + MAX_LOW_SEGMENTS); i++) {
        if (i > first + 1 && starts[i]! - start > MAX_LOW_SECONDS) break;
        consider(start, { rendition, untilSeconds: starts[i]! });
      }
    }
  }
  return best!.start;
}

/** Latest first. An earlier start plays what is cached while the next segment comes. */
function startsFor(track: Track, seconds: number, maxEarlySeconds: number): number[] {
  const starts = [seconds];
  const step = Math.max(0.5, maxEarlySeconds / 10);
  for (let early = step; early <= Math.min(seconds, maxEarlySeconds); early += step) {
    // A hair inside the limit, so that subtracting the two times never shows more than it.
    const start = seconds - early + 1e-6;
    if (track.missingBytesOf(segmentAt(track, start)) === 0) starts.push(start);
  }
  return starts;
}
