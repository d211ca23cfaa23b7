// What is cached of a video and where people seek in it, on the player's timeline.
import { Layout, type LayoutRule } from '../cache/layout.js';
import { bytesToPlay, PLAYER_LEAD_SECONDS, prefixUntilSeconds } from '../cache/playback.js';
import type { PastViewing, Video } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import { coarseTable } from '../frames/coarse-table.js';
import {
  decodedSeconds,
  frameAtByte,
  gopSeconds,
  sampleEnd,
  type SampleTable,
} from '../frames/sample-table.js';
import { floorIndex } from '../frames/search.js';
import type { SeekMap } from '../frames/seek-map.js';
import { exactMap } from '../frames/table-map.js';

/** From and to, in seconds. */
export type Span = [number, number];

export interface Timeline {
  readonly durationSeconds: number;
  readonly sizeBytes: number;
  readonly cachedBytes: number;
  readonly frames: number;
  readonly cachedFrames: number;
  readonly segmentStarts: number[];
  /** Runs of whole cached frames. */
  readonly cached: Span[];
  /** The parts of `cached` that begin at a keyframe and hide the origin's delay. */
  readonly prefixes: Span[];
  /** Seeks in equal parts of the video. Opening it at its start is no seek. */
  readonly heat: number[];
  readonly seeks: number;
}

const HEAT_BINS = 150;
const MAX_SPANS = 600;

const rounded = (seconds: number): number => Math.round(100 * seconds) / 100;

export type Coverage = Pick<
  Timeline,
  'frames' | 'cachedFrames' | 'segmentStarts' | 'cached' | 'prefixes'
>;

/** For formats that list no frames. Each lives as long as its seek map. */
const coarseLayouts = new WeakMap<SeekMap, Layout>();

function coarseLayout(video: Video, rule: LayoutRule): Layout {
  const map = video.map();
  if (!coarseLayouts.has(map))
    coarseLayouts.set(map, new Layout(coarseTable(map), rule, video.link));
  return coarseLayouts.get(map)!;
}

/** In full detail. The video's table must be loaded, if it has one. */
export function coverageOf(
  video: Video,
  table: SampleTable | undefined,
  rule: LayoutRule,
): Coverage {
  const layout = table ? video.layout() : coarseLayout(video, rule);
  const { index } = layout;
  const map = exactMap(index);
  const segmentGops = new Set(layout.firstGop);
  const cached: Span[] = [];
  const prefixes: Span[] = [];
  let cachedFrames = 0;

  for (const range of video.held) {
    const [first, end] = framesWithin(index, range);
    if (end <= first) continue;
    const endSeconds = secondsAtFrame(index, end);
    cachedFrames += end - first;
    cached.push([rounded(secondsAtFrame(index, first)), rounded(endSeconds)]);

    // Policies put prefixes where they like, so a run has one at its head as well as at segments.
    let coveredSeconds = -Infinity;
    for (let gop = floorIndex(index.gopStarts, first - 1) + 1; index.gopStarts[gop]! < end; gop++) {
      if (coveredSeconds >= 0 && !segmentGops.has(gop)) continue;
      const start = gopSeconds(index, gop);
      const needed = bytesToPlay(map, gop, start + PLAYER_LEAD_SECONDS, rule.blockBytes);
      if (start < coveredSeconds || !needed.every((part) => video.held.has(part))) continue;
      coveredSeconds = Math.min(endSeconds, prefixUntilSeconds(map, start, video.link));
      prefixes.push([rounded(start), rounded(coveredSeconds)]);
    }
  }
  const frames = video.map().frameCount;
  cachedFrames = Math.round((cachedFrames * frames) / index.video.sizes.length);
  const segmentStarts = Array.from(layout.startSeconds.subarray(0, -1), rounded);
  return { frames, cachedFrames, segmentStarts, cached, prefixes };
}

/** Too many spans become one in each column of the timeline, as long as those in it are together. */
function bounded(spans: Span[], durationSeconds: number): Span[] {
  if (spans.length <= MAX_SPANS) return spans;
  const width = durationSeconds / MAX_SPANS;
  const seconds = new Float64Array(MAX_SPANS);
  for (const [from, to] of spans) {
    for (
      let column = Math.floor(from / width);
      column < Math.min(MAX_SPANS, to / width);
      column++
    ) {
      seconds[column]! += Math.min(to, (column + 1) * width) - Math.max(from, column * width);
    }
  }
  return [...seconds].flatMap((length, column): Span[] =>
    length > 0 ? [[rounded(column * width), rounded(column * width + length)]] : [],
  );
}

/** Its size has a bound, however long the video is. */
export function timelineOf(
  video: Pick<Video, 'durationSeconds' | 'sizeBytes'> & { held: { totalBytes: number } },
  coverage: Coverage,
  past: readonly PastViewing[],
): Timeline {
  const { segmentStarts, cached, prefixes } = coverage;
  const step = Math.ceil(segmentStarts.length / MAX_SPANS);
  const seeks = past.filter(({ positionSeconds }) => positionSeconds > 0);
  const heat = new Array<number>(HEAT_BINS).fill(0);
  for (const { positionSeconds } of seeks) {
    const bin = Math.floor((HEAT_BINS * positionSeconds) / video.durationSeconds);
    heat[Math.min(HEAT_BINS - 1, bin)]!++;
  }
  return {
    durationSeconds: video.durationSeconds,
    sizeBytes: video.sizeBytes,
    cachedBytes: video.held.totalBytes,
    ...coverage,
    segmentStarts: segmentStarts.filter((_, number) => number % step === 0),
    cached: bounded(cached, video.durationSeconds),
    prefixes: bounded(prefixes, video.durationSeconds),
    heat,
    seeks: seeks.length,
  };
}

/** The first frame that lies wholly in a range, and the first after it that does not. */
function framesWithin(index: SampleTable, { start, end }: ByteRange): [number, number] {
  const first = frameAtByte(index, start);
  const last = frameAtByte(index, end - 1);
  return [
    index.video.offsets[first]! < start ? first + 1 : first,
    sampleEnd(index.video, last) > end ? last : last + 1,
  ];
}

function secondsAtFrame(index: SampleTable, frame: number): number {
  if (frame >= index.video.sizes.length) return index.durationSeconds;
  return Math.min(index.durationSeconds, Math.max(0, decodedSeconds(index.video, frame)));
}
