// A track is planned a region at a time. This finds the regions and what could be cached in each.
import { segmentAt, segmentCount, type Track } from '../../cache/ladder.js';
import { SEGMENT_LEAD_SECONDS } from '../../cache/low-start.js';
import { atFirst, fetchMs, type Link } from '../../cache/link.js';
import { bytesToPlay, prefixUntilSeconds } from '../../cache/playback.js';
import type { PlayerProfile } from '../../cache/players.js';
import type { CacheSettings } from '../../cache/policy.js';
import type { ByteRange } from '../../frames/byte-range.js';
import {
  keyframeByte,
  meanBytesPerSecond,
  pointAt,
  secondsAtByte,
  type SeekMap,
} from '../../frames/seek-map.js';
import { floorIndex } from '../../frames/search.js';

const REGION_SECONDS = 64;
/** A file whose times are absurd gets longer regions, not more of them. */
const MAX_REGIONS = 8192;
/** Audio up to this far from its pictures is taken with them, and all that lies between. */
const INTERLEAVE_SECONDS = 12;

/** Where each takes longer to fetch than to play, no number of them hides the link. */
const MAX_OFFER_SEGMENTS = 3;
/** Of a track whose segments are very short. */
const MAX_REGION_SEGMENTS = 128;

/** Where regions start, with one more entry for where the last ends. */
export interface Cuts {
  readonly seconds: Float64Array;
  readonly places: Float64Array;
}

/**
 * An offer is the bytes that would let playback start smoothly anywhere from a keyframe to
 * `latestSeconds`. They are in columns, by keyframe and then by length.
 */
export interface Offers {
  readonly keyframeSeconds: readonly number[];
  readonly latestSeconds: readonly number[];
  /** It needs the atoms from the first up to, but not including, the second. */
  readonly firstAtoms: readonly number[];
  readonly endAtoms: readonly number[];
}

/** A region and its margins, cut into atoms: runs of places that no offer splits. */
export interface Region {
  readonly own: ByteRange;
  readonly fromSeconds: number;
  readonly toSeconds: number;
  readonly stepSeconds: number;
  readonly edges: readonly number[];
  readonly atomSeconds: readonly number[];
  readonly atomBytes: readonly number[];
  /** False if some sizes are estimates. */
  readonly isExact: boolean;
  readonly offers: Offers;
  /** For each offer, where those begin and end that share bytes or landings with it. */
  readonly rivals: readonly number[];
  /** For each keyframe, the wait for its first picture when nothing is cached. */
  readonly keyframeSeconds: readonly number[];
  readonly coldWaitMs: readonly number[];
  /** How much longer that wait is for each second further into the GOP. */
  readonly waitMsPerSecond: number;
}

function spanToPlay(map: SeekMap, gop: number, until: number, blockBytes: number): ByteRange {
  const spans = bytesToPlay(map, gop, until, blockBytes);
  if (spans.length === 1) return spans[0]!;
  const [first, last] = [spans[0]!, spans.at(-1)!];
  const nearBytes = INTERLEAVE_SECONDS * meanBytesPerSecond(map);
  if (last.start - first.end <= nearBytes) return { start: first.start, end: last.end };
  return first.end > keyframeByte(map, gop) ? first : last;
}

/** A cut lies where a prefix starts, if there is one nearby, so that it splits none. */
export function cutsOf(map: SeekMap, blockBytes: number): Cuts {
  const { durationSeconds, sizeBytes } = map;
  const count = Math.max(
    1,
    Math.min(Math.round(durationSeconds / REGION_SECONDS), MAX_REGIONS, map.frameCount),
  );
  const seconds = new Float64Array(count + 1);
  const bytes = new Float64Array(count + 1);
  for (let cut = 0; cut < count; cut++) {
    const target = (cut * durationSeconds) / count;
    const gop = pointAt(map, target);
    const isNear = cut === 0 || target - map.pointSeconds(gop) < REGION_SECONDS / 4;
    const byte = isNear ? spanToPlay(map, gop, 0, blockBytes).start : map.tracks[0].endAt(target);
    seconds[cut] = cut === 0 ? 0 : isNear ? map.pointSeconds(gop) : target;
    bytes[cut] = Math.min(sizeBytes, Math.max(byte, bytes[cut - 1] ?? 0));
  }
  seconds[count] = durationSeconds;
  const lastSpan = spanToPlay(map, map.pointCount - 1, durationSeconds, blockBytes);
  bytes[count] = Math.min(sizeBytes, Math.max(map.frames.end, lastSpan.end, bytes[count - 1]!));
  return { seconds, places: bytes };
}

/** How far beyond a region its bytes, or its neighbours', can serve a seek. */
export function marginSeconds(settings: CacheSettings): number {
  return Math.min(settings.maxEarlySeconds, 12) + 2;
}

function rivalsOf(offers: Offers, reachSeconds: number): number[] {
  const { keyframeSeconds, latestSeconds, firstAtoms, endAtoms } = offers;
  const rivals: number[] = [];
  // Taking an offer changes the worth of these alone. They are its neighbours, as offers ascend.
  const areRivals = (a: number, b: number): boolean =>
    (firstAtoms[a]! < endAtoms[b]! && firstAtoms[b]! < endAtoms[a]!) ||
    (keyframeSeconds[a]! <= latestSeconds[b]! + reachSeconds &&
      keyframeSeconds[b]! <= latestSeconds[a]! + reachSeconds);
  for (let offer = 0, first = 0; offer < firstAtoms.length; offer++) {
    let end = offer + 1;
    while (first > 0 && areRivals(offer, first - 1)) first--;
    while (first < offer && !areRivals(offer, first)) first++;
    while (end < firstAtoms.length && areRivals(offer, end)) end++;
    rivals.push(first, end);
  }
  return rivals;
}

export function regionOf(
  map: SeekMap,
  cuts: Cuts,
  number: number,
  link: Link,
  settings: CacheSettings,
  player: PlayerProfile,
): Region {
  const { blockBytes } = settings;
  const own = { start: cuts.places[number]!, end: cuts.places[number + 1]! };
  const margin = marginSeconds(settings);
  const fromSeconds = Math.max(0, cuts.seconds[number]! - margin);
  const toSeconds = Math.min(map.durationSeconds, cuts.seconds[number + 1]! + margin);
  const stepSeconds = Math.max(1, Math.floor((toSeconds - fromSeconds) / REGION_SECONDS / 2));

  const firstLink = atFirst(link);
  const keyframeSeconds: number[] = [];
  const coldWaitMs: number[] = [];
  const spans: { span: ByteRange; keyframe: number; latestSeconds: number }[] = [];
  const edges = new Set([own.start, own.end]);
  for (let gop = pointAt(map, fromSeconds); gop < map.pointCount;) {
    const keyframe = map.pointSeconds(gop);
    if (keyframe >= toSeconds && keyframeSeconds.length > 0) break;
    // Where keyframes come thick and fast, one in each step is enough.
    const slotEnd = (Math.floor(keyframe / stepSeconds + 0.25) + 0.75) * stepSeconds;
    const nextGop = Math.max(gop, pointAt(map, slotEnd)) + 1;
    const picture = spanToPlay(map, gop, keyframe + player.startSeconds, blockBytes);
    keyframeSeconds.push(keyframe);
    coldWaitMs.push(fetchMs(firstLink, picture.end - picture.start));

    const first = Math.max(keyframe, fromSeconds - margin);
    const length = Math.max(0, Math.min(toSeconds, map.pointSeconds(nextGop)) - first);
    const steps = Math.max(1, Math.round(length / stepSeconds));
    for (let step = 0; step <= steps; step++) {
      const latestSeconds = first + (length * step) / steps;
      const until = prefixUntilSeconds(map, latestSeconds, link, player);
      const span = spanToPlay(map, gop, until, blockBytes);
      edges.add(span.start).add(span.end);
      // No seek gains from the middle of a GOP whose keyframe is far behind.
      if (first === keyframe) spans.push({ span, keyframe, latestSeconds });
    }
    gop = nextGop;
  }

  const sorted = [...edges].sort((a, b) => a - b);
  const offers = {
    keyframeSeconds: spans.map(({ keyframe }) => keyframe),
    latestSeconds: spans.map(({ latestSeconds }) => latestSeconds),
    firstAtoms: spans.map(({ span }) => floorIndex(sorted, span.start)),
    endAtoms: spans.map(({ span }) => floorIndex(sorted, span.end)),
  };
  const ownSeconds = Math.max(1, cuts.seconds[number + 1]! - cuts.seconds[number]!);
  return {
    own,
    fromSeconds,
    toSeconds,
    stepSeconds,
    edges: sorted,
    atomSeconds: sorted.slice(1).map((end, i) => secondsAtByte(map, (sorted[i]! + end) / 2)),
    atomBytes: sorted.slice(1).map((end, i) => end - sorted[i]!),
    isExact: true,
    offers,
    rivals: rivalsOf(offers, settings.maxEarlySeconds),
    keyframeSeconds,
    coldWaitMs,
    waitMsPerSecond: (1000 * (own.end - own.start)) / ownSeconds / firstLink.bytesPerSecond,
  };
}

export function segmentCutsOf(track: Track): Cuts {
  const count = segmentCount(track);
  const firsts = [0];
  for (let first = 0; first < count; firsts.push(first)) {
    const next = segmentAt(track, track.starts[first]! + REGION_SECONDS);
    const end = next === count - 1 ? count : Math.max(first + 1, next);
    first = Math.min(first + MAX_REGION_SEGMENTS, end);
  }
  const places = Float64Array.from(firsts);
  return { seconds: places.map((first) => track.starts[first]!), places };
}

/** A player shows nothing of a segment until it has all, so each is an atom. */
export function segmentRegionOf(
  track: Track,
  cuts: Cuts,
  number: number,
  link: Link,
  settings: CacheSettings,
): Region {
  const { starts } = track;
  const own = { start: cuts.places[number]!, end: cuts.places[number + 1]! };
  const first = Math.max(0, own.start - MAX_OFFER_SEGMENTS);
  const end = Math.min(segmentCount(track), own.end + MAX_OFFER_SEGMENTS);
  const numbers = Array.from({ length: end - first }, (_, i) => first + i);
  const atomBytes = numbers.map((segment) => Math.max(1, track.bytesOf(segment)));
  const coldWaitMs = atomBytes.map((bytes) => fetchMs(link, bytes));
  const atomSeconds = numbers.map((segment) => (starts[segment]! + starts[segment + 1]!) / 2);
  const offers: Record<keyof Offers, number[]> = {
    keyframeSeconds: [],
    latestSeconds: [],
    firstAtoms: [],
    endAtoms: [],
  };
  numbers.forEach((segment, atom) => {
    const ownEnd = starts[segment + 1]!;
    for (let count = 1, latest = 0; count <= MAX_OFFER_SEGMENTS && latest < ownEnd; count++) {
      // The first that is missing has to come while these play.
      const next = coldWaitMs[atom + count];
      const leadSeconds = next === undefined ? 0 : next / 1000 + SEGMENT_LEAD_SECONDS;
      latest = Math.max(starts[segment]!, Math.min(ownEnd, starts[segment + count]! - leadSeconds));
      offers.keyframeSeconds.push(segment === 0 ? 0 : starts[segment]!);
      offers.latestSeconds.push(latest - 1e-6 * Number(latest === ownEnd));
      offers.firstAtoms.push(atom);
      offers.endAtoms.push(atom + count);
    }
  });
  const [fromSeconds, toSeconds] = [first && starts[first]!, starts[end]!];
  const meanSeconds = (toSeconds - fromSeconds) / numbers.length;
  return {
    ...{ own, fromSeconds, toSeconds, atomSeconds, atomBytes, offers, coldWaitMs },
    stepSeconds: Math.max(1e-3, meanSeconds / 4),
    edges: [...numbers, end],
    isExact: false,
    rivals: rivalsOf(offers, settings.maxEarlySeconds),
    keyframeSeconds: numbers.map((segment) => starts[segment]!),
    waitMsPerSecond: 0,
  };
}
