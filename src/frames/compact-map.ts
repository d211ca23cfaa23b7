// The seek map that stays in memory and is stored: a few numbers for each start point.
import { floorIndex } from './search.js';
import type { SeekMap, SeekMapFacts, SeekTrack } from './seek-map.js';

type Offsets = Uint32Array | Float64Array;

/** In half the room, if they lie in the first 4 GiB. */
export function narrowed(offsets: Float64Array): Offsets {
  return offsets.every((byte) => byte >>> 0 === byte) ? new Uint32Array(offsets) : offsets;
}

/** Straight lines through knots: by each moment, a player has read up to that byte. Both ascend. */
export interface ByteCurve {
  readonly seconds: Float32Array;
  readonly bytes: Offsets;
}

export interface CompactTrack extends ByteCurve {
  /** For each start point, the first byte to read. */
  readonly starts: Offsets;
}

/** Plain data, so that it can be stored and moved between threads. */
export interface CompactMap extends SeekMapFacts {
  readonly pointSeconds: Float64Array;
  /** Absent if no GOP is open. */
  readonly openSeconds?: Float64Array | undefined;
  readonly tracks: readonly CompactTrack[];
}

/** Knots lie this much early, which covers the rounding of their times. */
const EARLY_SECONDS = 0.002;

/** A curve may have this many knots for each second. A short one may have more, since it costs little. */
const KNOTS = { perSecond: 2.5, always: 8000 };
const TOLERANCE_STEP = 1.25;
/** Knots lie this share of the tolerance over their points, so that a line can clear a low bump. */
const LIFT = 0.125;
/** How many points past the last good one are tried for a knot. */
const LOOK_AHEAD = 256;

/**
 * Lines that pass over all points, and at most `toleranceBytes` over each. Where that
 * takes too many knots, as frames of very unlike sizes do, the tolerance grows.
 */
export function fitCurve(
  count: number,
  secondsOf: (i: number) => number,
  byteOf: (i: number) => number,
  toleranceBytes: number,
): ByteCurve {
  const [xs, ys] = [new Float64Array(Math.max(1, count)), new Float64Array(Math.max(1, count))];
  for (let i = 0; i < xs.length; i++) {
    xs[i] = i > 0 ? Math.max(xs[i - 1]! + 1e-6, secondsOf(i)) : secondsOf(0);
    ys[i] = byteOf(i);
  }
  // A track whose bytes do not ascend fits no tolerance, so the last try takes any number of knots.
  for (let tolerance = toleranceBytes, tries = 40; ; tolerance *= TOLERANCE_STEP) {
    const curve = fitWithin(xs, ys, tolerance, --tries > 0 ? KNOTS.always : Infinity);
    if (curve) return curve;
  }
}

function fitWithin(
  xs: Float64Array,
  ys: Float64Array,
  toleranceBytes: number,
  freeKnots: number,
): ByteCurve | undefined {
  const liftBytes = Math.floor(LIFT * toleranceBytes);
  const knots = [0];
  for (let knot = 0; knot < xs.length - 1; knots.push(knot)) {
    const [x, y] = [xs[knot]!, ys[knot]! + liftBytes];
    if (knots.length > Math.max(freeKnots, KNOTS.perSecond * (x - xs[0]!))) return undefined;
    // The slopes that suit every point so far. The next knot is over the last point that they reach.
    let [least, most] = [-Infinity, Infinity];
    for (
      let i = ++knot, last = knot + LOOK_AHEAD;
      i <= last && i < xs.length && least <= most;
      i++
    ) {
      const perSecond = 1 / (xs[i]! - x);
      const slope = (ys[i]! + liftBytes - y) * perSecond;
      if (slope >= least && slope <= most) last = (knot = i) + LOOK_AHEAD;
      least = Math.max(least, (ys[i]! - y) * perSecond);
      most = Math.min(most, (ys[i]! + toleranceBytes - y) * perSecond);
    }
  }
  let byte = 0;
  return {
    seconds: Float32Array.from(knots, (i) => xs[i]! - EARLY_SECONDS),
    bytes: narrowed(Float64Array.from(knots, (i) => (byte = Math.max(byte, ys[i]! + liftBytes)))),
  };
}

/** Level before the first knot and after the last. */
function interpolate(xs: ArrayLike<number>, ys: ArrayLike<number>, x: number): number {
  const i = floorIndex(xs, x);
  if (i < 0 || i === xs.length - 1) return ys[Math.max(0, i)]!;
  return ys[i]! + ((ys[i + 1]! - ys[i]!) * (x - xs[i]!)) / (xs[i + 1]! - xs[i]!);
}

class CurveTrack implements SeekTrack {
  constructor(private readonly track: CompactTrack) {}

  startOf(point: number): number {
    return this.track.starts[point]!;
  }

  endAt(seconds: number): number {
    return Math.ceil(interpolate(this.track.seconds, this.track.bytes, seconds));
  }

  secondsAt(byte: number): number {
    return interpolate(this.track.bytes, this.track.seconds, byte);
  }

  bufferUntil(from: number, bytesPerSecond: number, horizonSeconds: number): number {
    const { seconds, bytes } = this.track;
    const to = from + horizonSeconds;
    let inHand = this.endAt(to) - bytesPerSecond * horizonSeconds;
    for (let i = floorIndex(seconds, from) + 1; seconds[i]! < to; i++) {
      inHand = Math.max(inHand, bytes[i]! - bytesPerSecond * (seconds[i]! - from));
    }
    return inHand > this.endAt(from) ? Math.max(from, Math.min(to, this.secondsAt(inHand))) : from;
  }
}

export function openMap({ pointSeconds, openSeconds, tracks, ...facts }: CompactMap): SeekMap {
  const [video, ...others] = tracks.map((track) => new CurveTrack(track));
  return {
    pointCount: pointSeconds.length,
    // A literal that begins with a spread gets a hidden class of its own each time.
    ...facts,
    tracks: [video!, ...others],
    pointSeconds: (point) => pointSeconds[point] ?? facts.durationSeconds,
    openSeconds: (point) => openSeconds?.[point] ?? Infinity,
  };
}
