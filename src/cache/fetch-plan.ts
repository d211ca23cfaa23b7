// What is asked of an origin, and when: for viewers' reads, read-ahead, prefetch and the simulator.
import type { ByteRange } from '../frames/byte-range.js';
import type { ReadonlyRangeSet } from '../frames/range-set.js';
import { inFlightBytes, type Link } from './link.js';

const KIB = 1024;
const MIB = KIB * KIB;

/** Under way at once for one reader. */
const MAX_FETCHES = 6;
const SMALLEST_FETCH_BYTES = 128 * KIB;
/** Waiting behind this much of another's fetch is always quicker than asking anew. */
const LEAST_PATIENCE_BYTES = 64 * KIB;
export const MAX_PREFETCH_BYTES = 2 * MIB;

export interface FetchNeed<Fetch extends ByteRange> {
  readonly wanted: ByteRange;
  readonly cached: ReadonlyRangeSet;
  /** All fetches of the file that can be joined, and those that the asker holds already. */
  readonly inFlight: Iterable<Fetch>;
  readonly own?: readonly Fetch[];
  /** The byte after the last that has come. */
  arrivedOf(fetch: Fetch): number;
  readonly link: Link;
  /** How far into `wanted` to look. Infinity is for a prefetch, which nobody reads in order. */
  readonly windowBytes?: number;
}

export interface PlannedFetch<Fetch> extends ByteRange {
  /** The fetch to join. Without one, the range is a new request. */
  readonly joins?: Fetch;
}

/** How far beyond what a player has taken to look for gaps. */
export function fetchWindowBytes(link: Link): number {
  return Math.min(16 * MIB, Math.max(MIB, 3 * Math.floor(inFlightBytes(link))));
}

/** The fetches to join and to start now, in the order of their bytes. */
export function planFetches<Fetch extends ByteRange>(
  need: FetchNeed<Fetch>,
): PlannedFetch<Fetch>[] {
  const { wanted, cached, own = [], arrivedOf, link, windowBytes = fetchWindowBytes(link) } = need;
  const isPrefetch = windowBytes === Infinity;
  const pipeBytes = Math.floor(inFlightBytes(link));
  const horizon = Math.min(wanted.end, wanted.start + windowBytes);
  let from = cached.firstGapFrom(wanted.start);
  // Mostly all that is wanted is cached or asked for already.
  for (const { start, end } of own)
    if (start <= from && from < end) from = cached.firstGapFrom(end);
  if (from >= horizon) return [];
  const mostBytes = isPrefetch
    ? MAX_PREFETCH_BYTES
    : Math.max(SMALLEST_FETCH_BYTES, Math.floor(windowBytes / 2));
  const others: Fetch[] = [];
  for (const other of need.inFlight)
    if (other.end > from && other.start < horizon + mostBytes) others.push(other);
  const coming = own.map((fetch) => fetch.end - arrivedOf(fetch));
  const plan: PlannedFetch<Fetch>[] = [];

  const spanFrom = (start: number): ByteRange => {
    let limit = Math.min(wanted.end, start + mostBytes);
    for (const other of [...others, ...own])
      if (other.start > start) limit = Math.min(limit, other.start);
    // Fetching a few cached bytes again is quicker than another request.
    const islandBytes = isPrefetch ? 1 : Math.min(32 * KIB, Math.max(8 * KIB, pipeBytes / 8));
    let end = start;
    for (const gap of cached.gaps({ start, end: limit })) {
      if (gap.start - end >= islandBytes) break;
      end = gap.end;
    }
    return { start, end };
  };

  while (from < horizon) {
    const covers = ({ start, end }: ByteRange): boolean => start <= from && from < end;
    const isAwaited = from === wanted.start && !isPrefetch;
    const patienceBytes = isAwaited ? Math.max(pipeBytes, LEAST_PATIENCE_BYTES) : Infinity;
    let next: PlannedFetch<Fetch> | undefined = own.find(covers);
    if (!next) {
      const joins = others.find(
        (other) => covers(other) && from - arrivedOf(other) <= patienceBytes,
      );
      // Asking when one round trip's worth is still to come keeps the link full and in order.
      const running = coming.filter((bytes) => bytes > 0);
      const isFull =
        running.length >= MAX_FETCHES || running.reduce((a, b) => a + b, 0) > pipeBytes;
      if (!joins && isFull && !isAwaited && !isPrefetch) break;
      next = joins ? { start: from, end: joins.end, joins } : spanFrom(from);
      coming.push(next.end - (joins ? arrivedOf(joins) : from));
      plan.push(next);
    }
    from = cached.firstGapFrom(next.end);
  }
  return plan;
}
