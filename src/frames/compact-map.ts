// The seek map that stays in memory and is stored: a few numbers for each start point.
import { floorIndex } from './search.js';
import type { SeekMap, SeekMapFacts, SeekTrack } from './seek-map.js';

/** Straight lines through knots: by each moment, a player has read up to that byte. Both ascend. */
export interface ByteCurve {
  readonly seconds: Float32Array;
  readonly bytes: Float64Array;
}

export interface CompactTrack extends ByteCurve {
  /** For each start point, the first byte to read. */
  readonly starts: Float64Array;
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

/** The lowest lines that pass over all points, and at most `toleranceBytes` over each. */
export function fitCurve(
  count: number,
  secondsOf: (i: number) => number,
  byteOf: (i: number) => number,
  toleranceBytes: number,
): ByteCurve {
  const seconds = [secondsOf(0)];
  const bytes = [byteOf(0)];
  // The slopes from the last knot that suit every point since.
  let [least, most, lastSeconds] = [0, Infinity, seconds[0]!];
  const addKnot = (): void => {
    bytes.push(Math.ceil(bytes.at(-1)! + least * (lastSeconds - seconds.at(-1)!)));
    seconds.push(lastSeconds);
    [least, most] = [0, Infinity];
  };
  for (let i = 1; i < count; i++) {
    const [at, byte] = [Math.max(lastSeconds + 1e-6, secondsOf(i)), byteOf(i)];
    const slopeTo = (target: number): number => (target - bytes.at(-1)!) / (at - seconds.at(-1)!);
    if (slopeTo(byte) > most || slopeTo(byte + toleranceBytes) < least) addKnot();
    least = Math.max(least, slopeTo(byte));
    most = Math.min(most, slopeTo(byte + toleranceBytes));
    lastSeconds = at;
  }
  if (count > 1) addKnot();
  return {
    seconds: Float32Array.from(seconds, (at) => at - EARLY_SECONDS),
    bytes: Float64Array.from(bytes),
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
    ...facts,
    pointCount: pointSeconds.length,
    tracks: [video!, ...others],
    pointSeconds: (point) => pointSeconds[point] ?? facts.durationSeconds,
    openSeconds: (point) => openSeconds?.[point] ?? Infinity,
  };
}
