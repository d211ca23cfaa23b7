import type { ByteRange } from '../frames/byte-range.js';
import { keyframeByte, pointAt, secondsAtByte } from '../frames/seek-map.js';
import {
  bytesToPlay,
  leastPrefixSeconds,
  prefixUntilSeconds,
  playingLeadSeconds,
  STALL_HORIZON_SECONDS,
} from './playback.js';
import { atFirst, fetchMs, type Link } from './link.js';
import { USUAL_PLAYER } from './players.js';
import type { CacheSettings } from './policy.js';
import type { Video } from './video.js';

export interface StartEstimate {
  /** Whether the first picture needs nothing from the origin. */
  readonly isCached: boolean;
  readonly waitMs: number;
  readonly stallMs: number;
}

const STEP_SECONDS = 0.25;

/** What a player needs to start at a moment and play on until the origin's bytes arrive. */
export function prefixAt(
  video: Video,
  seconds: number,
  blockBytes: number,
  player = USUAL_PLAYER,
): ByteRange[] {
  const map = video.map();
  const until = prefixUntilSeconds(map, seconds, video.link, player);
  return bytesToPlay(map, pointAt(map, seconds), until, blockBytes);
}

/** The bytes that are not cached of those it takes to start at a moment and play this long. */
export function missingToPlay(
  video: Video,
  seconds: number,
  aheadSeconds: number,
  blockBytes: number,
): number {
  const map = video.map();
  const ranges = bytesToPlay(map, pointAt(map, seconds), seconds + aheadSeconds, blockBytes);
  let bytes = 0;
  for (const range of ranges) bytes += range.end - range.start - video.held.bytesWithin(range);
  return bytes;
}

/**
 * What a viewer who starts at this moment can expect, given what is cached now. The first picture
 * comes over `firstLink`.
 */
export function estimateStart(
  video: Video,
  seconds: number,
  blockBytes: number,
  firstLink: Link = video.link,
  player = USUAL_PLAYER,
): StartEstimate {
  const map = video.map();
  const readyMs = (link: Link, aheadSeconds: number): number =>
    fetchMs(link, missingToPlay(video, seconds, aheadSeconds, blockBytes));
  const waitMs = readyMs(firstLink, player.startSeconds);
  let lateMs = waitMs;
  const horizonSeconds = video.link.roundTripMs / 1000 + STALL_HORIZON_SECONDS / 2;
  for (let played = STEP_SECONDS; played <= horizonSeconds; played += STEP_SECONDS) {
    const aheadSeconds = played + playingLeadSeconds(map, player);
    lateMs = Math.max(lateMs, readyMs(video.link, aheadSeconds) - 1000 * played);
  }
  return { isCached: waitMs === 0, waitMs, stallMs: lateMs - waitMs };
}

/** The start with the least wait, stall and early start together. The later one wins a tie. */
export function cheapestStart(
  video: Video,
  seconds: number,
  settings: CacheSettings,
  player = USUAL_PLAYER,
): number {
  const firstLink = atFirst(video.link);
  let best = seconds;
  let bestCostMs = Infinity;
  for (const start of startCandidates(video, seconds, settings, player)) {
    const earlyCostMs = (seconds - start) * settings.msPerEarlySecond;
    if (earlyCostMs >= bestCostMs) break;
    const { waitMs, stallMs } = estimateStart(video, start, settings.blockBytes, firstLink, player);
    if (waitMs + stallMs + earlyCostMs >= bestCostMs) continue;
    best = start;
    bestCostMs = waitMs + stallMs + earlyCostMs;
  }
  return best;
}

/** Latest first: the moment itself, then in each GOP the last point its cached head allows, and its keyframe. */
export function* startCandidates(
  video: Video,
  seconds: number,
  settings: CacheSettings,
  player = USUAL_PLAYER,
): Generator<number> {
  yield seconds;
  const map = video.map();
  const earliest = Math.max(0, seconds - settings.maxEarlySeconds);
  for (let gop = pointAt(map, seconds), latest = seconds; gop >= 0 && latest > earliest; gop--) {
    const first = Math.max(earliest, map.pointSeconds(gop));
    if (first > latest) continue;
    const heldEnd = video.held.firstGapFrom(keyframeByte(map, gop));
    const heldSeconds = secondsAtByte(map, heldEnd) - STEP_SECONDS / 4;
    const lastSmooth = heldSeconds - leastPrefixSeconds(map, video.link, player);
    if (lastSmooth > first && lastSmooth < latest) yield lastSmooth;
    yield first;
    latest = first;
  }
}
