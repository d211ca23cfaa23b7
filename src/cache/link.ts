/** How an origin is reached. The server keeps it up to date from its own fetches. */
export interface Link {
  readonly roundTripMs: number;
  readonly bytesPerSecond: number;
  /** Where each connection is limited: what it takes to keep all that are used busy. */
  readonly spreadBytes?: number;
}

/** Assumed when a trace or a local file says nothing about its origin: 300 ms and 8 Mbit/s. */
export const TYPICAL_LINK: Link = { roundTripMs: 300, bytesPerSecond: 1_000_000 };

/** A copy that no longer follows the measurements. */
export function snapshotOf({ roundTripMs, bytesPerSecond }: Link): Link {
  return { roundTripMs, bytesPerSecond };
}

/** The bytes that are on their way at any moment when the link is full. */
export function inFlightBytes(link: Link): number {
  return Math.max(link.spreadBytes ?? 0, (link.bytesPerSecond * link.roundTripMs) / 1000);
}

/** How long this much takes to come over a link that has nothing else to do. */
export function fetchMs(link: Link, bytes: number): number {
  return bytes && link.roundTripMs + (1000 * bytes) / link.bytesPerSecond;
}

/**
 * The link as a miss finds it. Its first bytes seldom get the whole rate: other viewers share it,
 * bytes for the old position are still on it, and TCP starts slowly.
 */
export function atFirst({ roundTripMs, bytesPerSecond }: Link): Link {
  return { roundTripMs, bytesPerSecond: bytesPerSecond / 2 };
}

/** Whether a video of this byte rate needs prefixes of another length on the second link. */
export function hasDrifted(before: Link, now: Link, videoBytesPerSecond: number): boolean {
  // Beyond a few times the video's own rate, more speed changes nothing.
  const [slow, fast] = [before, now]
    .map((link) => Math.min(link.bytesPerSecond, 3 * videoBytesPerSecond))
    .sort((a, b) => a - b);
  const toleranceMs = 80 + 0.15 * before.roundTripMs;
  return Math.abs(now.roundTripMs - before.roundTripMs) > toleranceMs || fast! > 1.6 * slow!;
}
