// What is cached of a video and where people seek in it, on the player's timeline.
import { bytesToPlay, PLAYER_LEAD_SECONDS, prefixUntilSeconds } from '../cache/playback.js';
import type { PastViewing, Video } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import {
  decodedSeconds,
  frameAtByte,
  gopSeconds,
  sampleEnd,
  type SampleTable,
} from '../frames/sample-table.js';
import { floorIndex } from '../frames/search.js';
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

const rounded = (seconds: number): number => Math.round(100 * seconds) / 100;

export function timelineOf(
  video: Video,
  past: readonly PastViewing[],
  blockBytes: number,
): Timeline {
  const index = video.index();
  const map = exactMap(index);
  const layout = video.layout();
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
      const needed = bytesToPlay(map, gop, start + PLAYER_LEAD_SECONDS, blockBytes);
      if (start < coveredSeconds || !needed.every((part) => video.held.has(part))) continue;
      coveredSeconds = Math.min(endSeconds, prefixUntilSeconds(map, start, video.link));
      prefixes.push([rounded(start), rounded(coveredSeconds)]);
    }
  }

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
    frames: index.video.sizes.length,
    cachedFrames,
    segmentStarts: Array.from(layout.startSeconds.subarray(0, -1), rounded),
    cached,
    prefixes,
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
