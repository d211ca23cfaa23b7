// A file's segments as fragments, for the cache's own use. Reading them counts as no viewing.
import type { ByteRange } from '../../frames/byte-range.js';
import { RangeSet } from '../../frames/range-set.js';
import { lastAtMost } from '../../frames/search.js';
import { fragmentOf, samplesOf } from '../fragments.js';
import type { Read } from '../matroska/blocks.js';
import type { ClusterListing, ClusterPresentation } from '../matroska/presentation.js';
import { clusterSegment } from '../matroska/segments.js';
import { initSegment } from '../movie-header.js';
import type { Presentation } from '../presentation.js';
import { FragmentReader, readInit, type Init, type ReadFragment } from '../read-fragments.js';
import { readPieces } from '../read-pieces.js';
import { Rendition } from '../rendition.js';
import type { Listing } from '../stream.js';

export type Source = Presentation | ClusterPresentation;
type Track = Rendition | ClusterListing;

/** Pictures, and the sound that goes with them. */
export interface Stretch {
  readonly pictures: readonly ReadFragment[];
  readonly sound: readonly ReadFragment[];
}

/** Sound is cut a little before its pictures. */
const SOUND_SLACK_SECONDS = 0.2;

/** When each segment begins, and when the last ends. */
export function startsOf(track: Listing): number[] {
  return [...track.numbers(), track.segmentCount].map((n) => track.shownTicks(n) / track.timescale);
}

export function initOf({ description, timescale }: Listing): Init {
  return readInit(initSegment(description, timescale));
}

/** The segments of the first sound that go with one of pictures. */
function soundSegments({ video, audio: [sound] }: Source, segment: number): number[] {
  if (!sound) return [];
  const firstFor = (own: number): number => {
    if (own === 0 || own === video.segmentCount) return own && sound.segmentCount;
    const seconds = video.shownTicks(own) / video.timescale - SOUND_SLACK_SECONDS;
    return (
      lastAtMost(sound.segmentCount, (n) => sound.shownTicks(n) / sound.timescale, seconds) + 1
    );
  };
  const first = firstFor(segment);
  return Array.from({ length: firstFor(segment + 1) - first }, (_, i) => first + i);
}

function rangeOf(track: Track, segment: number): ByteRange {
  if (!(track instanceof Rendition)) return track.cuts.bytes(segment);
  const runs = track.runsOf(segment);
  return {
    start: track.rangeOf(runs[0]!.first).start,
    end: track.rangeOf(runs.at(-1)!.end - 1).end,
  };
}

/** The bytes of the file that these segments and their sound lie in. */
export function rangesOf(source: Source, segments: readonly number[]): ByteRange[] {
  const ranges = segments.flatMap((segment) => [
    rangeOf(source.video, segment),
    ...soundSegments(source, segment).map((own) => rangeOf(source.audio[0]!, own)),
  ]);
  return [...new RangeSet(ranges.filter(({ start, end }) => start < end))];
}

export async function stretchOf(source: Source, segment: number, read: Read): Promise<Stretch> {
  const bytesOf = (track: Track, own: number): AsyncIterable<Buffer> => {
    if (!(track instanceof Rendition)) {
      const stream = source as ClusterPresentation;
      return clusterSegment(read, { stream, listing: track, rendition: track.name, segment: own });
    }
    const pieces = track
      .runsOf(own)
      .flatMap((run) => fragmentOf(track, samplesOf(track, run)).pieces);
    return readPieces(pieces, new RangeSet(), read);
  };
  const fragmentsOf = async (track: Track | undefined, all: number[]): Promise<ReadFragment[]> => {
    const reader = new FragmentReader(track && initOf(track));
    const fragments: ReadFragment[] = [];
    for (const own of all)
      for await (const chunk of bytesOf(track!, own)) fragments.push(...reader.push(chunk));
    return fragments;
  };
  return {
    pictures: await fragmentsOf(source.video, [segment]),
    sound: await fragmentsOf(source.audio[0], soundSegments(source, segment)),
  };
}
