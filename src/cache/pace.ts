// A browser takes all that it is sent, and after a seek most of that is never watched. So for a
// while the origin is read only as fast as the video could be played.
import type { ByteRange } from '../frames/byte-range.js';
import { pointAt, secondsAtByte } from '../frames/seek-map.js';
import { bytesToPlay, PLAYER_BLOCK_BYTES } from './playback.js';
import { USUAL_PLAYER } from './players.js';
import type { Viewing } from './video.js';

/** The fastest that browsers' own controls play. */
export const DEFAULT_PACE = 2;

/** Someone who has watched for this long is likely to stay, and gains from a full buffer. */
const PACED_MS = 30_000;
/** Each step is a request. They are short at first, when viewers are most likely to leave. */
const STEP_MS = { first: 500, later: 1000, laterFromMs: 2000 };
/** An origin that is nearer than this is on the same network, where traffic is free. */
const LEAST_ROUND_TRIP_MS = 10;

export interface Allowance {
  /** Bytes from here on are not asked of the origin yet. */
  readonly endByte: number;
  /** When that changes, counted like `playedMs`. */
  readonly untilMs: number;
}

const UNLIMITED: Allowance = { endByte: Infinity, untilMs: Infinity };

/** How far a read may be fetched, `playedMs` after its first byte went out. A pace of 0 is none. */
export function allowanceOf(
  viewing: Viewing,
  range: ByteRange,
  pace: number,
  playedMs: number,
): Allowance {
  const { video, player = USUAL_PLAYER } = viewing;
  const { roundTripMs } = video.link;
  if (pace === 0 || playedMs >= PACED_MS || roundTripMs < LEAST_ROUND_TRIP_MS) return UNLIMITED;
  const map = video.map();
  if (map.kind !== 'frames') return UNLIMITED;
  const stepMs = playedMs < STEP_MS.laterFromMs ? STEP_MS.first : STEP_MS.later;
  const untilMs = stepMs * (Math.floor(playedMs / stepMs) + 1);
  // A player that did not ask where to start may be going to any moment of the GOP.
  const isUnsure = viewing.isExact === true && viewing.startSeconds > 0;
  const start = isUnsure
    ? map.pointSeconds(pointAt(map, viewing.startSeconds) + 1)
    : viewing.startSeconds;
  const from = Math.max(start, secondsAtByte(map, range.start));
  const seconds = from + player.startSeconds + (pace * (untilMs + roundTripMs)) / 1000;
  if (seconds >= map.durationSeconds) return UNLIMITED;
  const spans = bytesToPlay(map, pointAt(map, from), seconds, PLAYER_BLOCK_BYTES);
  return { endByte: spans.at(-1)!.end, untilMs };
}
