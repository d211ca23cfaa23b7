// A short stretch of a video, frame by frame or GOP by GOP, with what the policy makes of each.
import type { Cache } from '../cache/cache.js';
import type { Appraisal, Worth } from '../cache/appraisal.js';
import type { Video } from '../cache/video.js';
import { lengthOf, overlapOf, type ByteRange } from '../frames/byte-range.js';
import { frameAtByte, gopEnd, sampleEnd } from '../frames/sample-table.js';
import { shownSeconds, type SampleTable } from '../frames/sample-table.js';
import { keyframeByte, pointAt, secondsAtByte, type SeekMap } from '../frames/seek-map.js';
import type { Span } from './timeline.js';
import { frameTypeOf } from '../frames/frame-list.js';
import { segmentAt, segmentsWithin, type Ladder } from '../cache/ladder.js';
import { originalNameOf } from '../proxy/cached-file.js';
import type { FileTrack } from '../titles/ladders/file-track.js';

export type FrameType = 'I' | 'P' | 'B';

export interface Cell {
  readonly seconds: number;
  /** Absent for a whole GOP. */
  readonly type?: FrameType | undefined;
  readonly sizeBytes: number;
  readonly cachedShare: number;
  readonly startsGop: boolean;
  readonly isPrefix: boolean;
  /** For a GOP, that of its best part. */
  readonly worth?: Worth | undefined;
  readonly hasLeft: boolean;
  readonly isNext: boolean;
}

/** Bytes that leave the cache together. */
export interface Piece {
  readonly sizeBytes: number;
  readonly worth?: Worth | undefined;
  /** Absent if they are of a video that this viewer may not know of. */
  readonly place?:
    | {
        /** Set for another video than the one shown. */
        video?: string;
        seconds: number;
        type?: FrameType | undefined;
        isHeader: boolean;
      }
    | undefined;
}

export interface FrameWindow {
  readonly fromSeconds: number;
  readonly toSeconds: number;
  readonly durationSeconds: number;
  /** Set if the cells are the segments of a ladder's rendition of this height. */
  readonly segmentHeight?: number;
  /** In the order that they are shown. */
  readonly cells: readonly Cell[];
  readonly evictions: number;
  /** Latest first. */
  readonly evicted: readonly Piece[];
  /** Absent if the policy does not tell. */
  readonly next?: readonly Piece[] | undefined;
}

const MAX_CELLS = 300;
const MAX_PIECES = 8;
/** What was evicted this recently is marked. */
const JUST_NOW_MS = 2000;

type Place = Pick<Cell, 'seconds' | 'type' | 'startsGop'> & { readonly range: ByteRange };

/** A cell before the policy has been asked about it. A segment's file may not be in memory. */
type Spot = Place & Pick<Cell, 'sizeBytes' | 'cachedShare'> & { readonly video: Video | undefined };

function framesIn(table: SampleTable, map: SeekMap, [from, to]: Span): Place[] {
  const { video, gopStarts } = table;
  const places: Place[] = [];
  for (let gop = pointAt(map, from); gop <= pointAt(map, to); gop++) {
    for (let frame = gopStarts[gop]!; frame < gopEnd(table, gop); frame++) {
      const seconds = shownSeconds(video, frame);
      if (seconds < from - 1e-6 || seconds >= to - 1e-6) continue;
      const range = { start: video.offsets[frame]!, end: sampleEnd(video, frame) };
      places.push({
        seconds,
        range,
        type: frameTypeOf(table, frame),
        startsGop: frame === gopStarts[gop],
      });
    }
  }
  return places.sort((a, b) => a.seconds - b.seconds);
}

function gopsIn(map: SeekMap, [from, to]: Span): Place[] {
  const first = pointAt(map, from);
  const count = Math.min(MAX_CELLS, pointAt(map, to - 1e-3) + 1 - first);
  return Array.from({ length: Math.max(1, count) }, (_, i) => {
    const point = first + i;
    const end = point + 1 < map.pointCount ? keyframeByte(map, point + 1) : map.frames.end;
    const range = { start: keyframeByte(map, point), end };
    return { seconds: map.pointSeconds(point), range, startsGop: true };
  });
}

function pieceOf(
  own: Video | Ladder,
  table: SampleTable | undefined,
  { video, range, worth }: Appraisal,
): Piece {
  const sizeBytes = lengthOf(range);
  if (video.place) {
    const { ladder, segments } = video.place;
    const [number] = segments ? segmentsWithin(segments, range) : [];
    const seconds = number === undefined ? 0 : segments!.track.starts[number]!;
    const other = ladder !== own && video !== own && { video: originalNameOf(ladder.name) };
    return { sizeBytes, worth, place: { ...other, seconds, isHeader: number === undefined } };
  }
  const map = video.map();
  const isHeader = range.end <= map.frames.start || range.start >= map.frames.end;
  if (video !== own) {
    const place = { video: video.name, seconds: secondsAtByte(map, range.start), isHeader };
    return { sizeBytes, worth, place };
  }
  if (!table || worth?.frame === undefined) {
    const seconds = table
      ? Math.max(0, shownSeconds(table.video, frameAtByte(table, range.start)))
      : secondsAtByte(map, range.start);
    return { sizeBytes, worth, place: { seconds, isHeader } };
  }
  const seconds = Math.max(0, shownSeconds(table.video, worth.frame));
  return { sizeBytes, worth, place: { seconds, type: frameTypeOf(table, worth.frame), isHeader } };
}

export type Appraiser = Pick<Cache, 'policy' | 'appraise' | 'recentEvictions' | 'totals'>;

export interface FrameQuery {
  readonly span: Span;
  /** Where the timeline shows prefixes, for a policy that does not say. */
  readonly prefixes: readonly Span[];
  /** Undefined for a format that does not list its frames. */
  readonly table: SampleTable | undefined;
}

export function frameWindowOf(cache: Appraiser, video: Video, query: FrameQuery): FrameWindow {
  const { table, prefixes } = query;
  const { durationSeconds } = video;
  const map = video.map();
  const span: Span = [
    Math.min(query.span[0], durationSeconds),
    Math.min(query.span[1], durationSeconds),
  ];
  const mayFit = ((span[1] - span[0]) * map.frameCount) / durationSeconds <= 2 * MAX_CELLS;
  const frames = table && mayFit ? framesIn(table, map, span) : [];
  const places = frames.length > 0 && frames.length <= MAX_CELLS ? frames : gopsIn(map, span);
  const spots = places.map((place): Spot => {
    const sizeBytes = lengthOf(place.range);
    return {
      ...place,
      video,
      sizeBytes,
      cachedShare: video.held.bytesWithin(place.range) / (sizeBytes || 1),
    };
  });
  const isCutShort = places !== frames && places.length === MAX_CELLS;
  return {
    fromSeconds: span[0],
    toSeconds: isCutShort ? map.pointSeconds(pointAt(map, span[0]) + MAX_CELLS) : span[1],
    durationSeconds,
    ...judged(cache, spots, prefixes, (piece) => pieceOf(video, table, piece)),
  };
}

/** The segments of the rendition that has most cached in the span, or else of the lowest. */
export function segmentWindowOf(
  cache: Appraiser,
  ladder: Ladder,
  [from, to]: Span,
  videoOf: (name: string) => Video | undefined,
): FrameWindow {
  const all = ladder.renditions.map(({ pictures, height }) => {
    const track = pictures as FileTrack;
    const first = segmentAt(track, from);
    const count = Math.max(1, Math.min(MAX_CELLS, segmentAt(track, to - 1e-3) + 1 - first));
    const spots = Array.from({ length: count }, (_, i): Spot => {
      const [number, sizeBytes] = [first + i, track.bytesOf(first + i)];
      return {
        ...{ seconds: track.starts[number]!, range: track.rangeOf(number), startsGop: true },
        ...{ sizeBytes, cachedShare: 1 - track.missingBytesOf(number) / (sizeBytes || 1) },
        video: videoOf(track.nameOf(number)),
      };
    });
    const bytes = spots.reduce((sum, spot) => sum + spot.cachedShare * spot.sizeBytes, 0);
    return { height, spots, bytes, toSeconds: track.starts[first + count]! };
  });
  const { height, spots, toSeconds } = all.reduce((a, b) => (b.bytes > a.bytes ? b : a));
  return {
    ...{ fromSeconds: spots[0]!.seconds, toSeconds, durationSeconds: ladder.durationSeconds },
    segmentHeight: height,
    ...judged(cache, spots, [], (piece) => pieceOf(ladder, undefined, piece)),
  };
}

function judged(
  cache: Appraiser,
  spots: readonly Spot[],
  prefixes: readonly Span[],
  describe: (piece: Appraisal) => Piece,
): Pick<FrameWindow, 'cells' | 'evictions' | 'evicted' | 'next'> {
  const next = cache.policy.nextToLeave?.(MAX_PIECES);
  const evicted = cache.recentEvictions();
  const left = evicted.filter(({ ageMs }) => ageMs < JUST_NOW_MS);
  const appraised = [...new Set(spots.flatMap(({ video }) => video ?? []))].flatMap((video) => {
    const edges = spots.flatMap(({ video: own, range }) =>
      own === video ? [range.start, range.end] : [],
    );
    return cache.appraise(video, { start: Math.min(...edges), end: Math.max(...edges) });
  });
  const cells = spots.map(({ range, video, ...place }): Cell => {
    const meets = (piece: Appraisal): boolean =>
      piece.video === video && piece.range.start < range.end && range.start < piece.range.end;
    const own = appraised.filter(meets);
    const held = own.filter((piece) => video!.held.bytesWithin(overlapOf(piece.range, range)) > 0);
    // A frame goes with the least of its parts, and a GOP stays for the best of its own.
    const ranked = (held.length > 0 ? held : own).sort((a, b) => a.worth!.value - b.worth!.value);
    const worth = ranked.at(place.type ? 0 : -1)?.worth;
    const isPrefix =
      worth?.frame === undefined
        ? prefixes.some(([from, to]) => from - 0.01 <= place.seconds && place.seconds < to)
        : worth.measure === 'weighted-waiting-time';
    return {
      ...place,
      isPrefix: isPrefix && place.type !== undefined,
      worth,
      hasLeft: place.cachedShare === 0 && left.some(meets),
      isNext: place.cachedShare > 0 && (next?.some(meets) ?? false),
    };
  });
  const { evictions } = cache.totals;
  return {
    cells,
    evictions,
    evicted: evicted.slice(0, MAX_PIECES).map(describe),
    next: next?.map(describe),
  };
}
