// The bit rates that playlists state. HLS and DASH each define their own.

/** Of a segment, or of a part of one. */
export interface SegmentSize {
  readonly bits: number;
  readonly seconds: number;
}

export function meanRate(segments: readonly SegmentSize[]): number {
  const total = (key: keyof SegmentSize): number => segments.reduce((sum, s) => sum + s[key], 0);
  return Math.ceil(total('bits') / (total('seconds') || 1));
}

/** RFC 8216, 4.1: the highest rate of any run of segments that lasts 0.5 to 1.5 target durations. */
export function peakRate(segments: readonly SegmentSize[], targetSeconds: number): number {
  let peak = 0;
  for (let first = 0; first < segments.length; first++) {
    for (let i = first, bits = 0, seconds = 0; i < segments.length; i++) {
      bits += segments[i]!.bits;
      seconds += segments[i]!.seconds;
      if (seconds > 1.5 * targetSeconds) break;
      if (seconds >= 0.5 * targetSeconds) peak = Math.max(peak, bits / seconds);
    }
  }
  // A very short stream has no such run.
  return Math.ceil(peak) || meanRate(segments);
}

/**
 * DASH's bandwidth: a rate at which a player never stalls, whichever segment it starts from, if it
 * first waits for `bufferSeconds`. Each segment is given as its parts.
 */
export function steadyRate(segments: readonly SegmentSize[][], bufferSeconds: number): number {
  const isEnough = (rate: number): boolean => {
    let owedBits = 0;
    return segments.every((parts) => {
      // A player that starts here has nothing in hand.
      owedBits = Math.max(0, owedBits);
      return parts.every(({ bits, seconds }) => {
        const isInTime = owedBits + bits <= rate * bufferSeconds;
        owedBits += bits - rate * seconds;
        return isInTime;
      });
    });
  };
  let rate = Math.max(1, meanRate(segments.flat()));
  while (!isEnough(rate)) rate = Math.ceil(1.02 * rate);
  return rate;
}
