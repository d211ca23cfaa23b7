// What is cached of a ladder. Its lowest rendition takes the place of a file's prefixes.
import { segmentCount, tracksOf, type Ladder, type Track } from '../cache/ladder.js';
import type { PastViewing } from '../cache/video.js';
import { timelineOf, type Span, type Timeline } from './timeline.js';

export interface LadderTimeline extends Timeline {
  /** Lowest first. */
  readonly renditions: { height: number; bandwidth: number; cachedShare: number }[];
}

const rounded = (seconds: number): number => Math.round(100 * seconds) / 100;

function cachedNumbers(track: Track): number[] {
  const all = Array.from({ length: segmentCount(track) }, (_, number) => number);
  return all.filter((number) => track.missingBytesOf(number) === 0);
}

/** Where any of the tracks is cached. */
function spansOf(tracks: readonly Track[]): Span[] {
  const pieces = tracks.flatMap((track) =>
    cachedNumbers(track).map((n): Span => [
      rounded(track.starts[n]!),
      rounded(track.starts[n + 1]!),
    ]),
  );
  const spans: Span[] = [];
  for (const [from, to] of pieces.sort((a, b) => a[0] - b[0])) {
    const last = spans.at(-1);
    if (last && from <= last[1]) last[1] = Math.max(last[1], to);
    else spans.push([from, to]);
  }
  return spans;
}

/** Segments stand for frames, which a playlist does not count. */
export function ladderTimelineOf(ladder: Ladder, past: readonly PastViewing[]): LadderTimeline {
  const pictures = ladder.renditions.map((rendition) => rendition.pictures);
  const [lowest] = pictures as [Track];
  let [sizeBytes, totalBytes, frames, cachedFrames] = [0, 0, 0, 0];
  for (const track of tracksOf(ladder)) {
    for (let number = 0; number < segmentCount(track); number++, frames++) {
      const missingBytes = track.missingBytesOf(number);
      sizeBytes += track.bytesOf(number);
      totalBytes += track.bytesOf(number) - missingBytes;
      if (missingBytes === 0) cachedFrames++;
    }
  }
  const coverage = {
    ...{ frames, cachedFrames },
    segmentStarts: Array.from(lowest.starts.subarray(0, -1), rounded),
    cached: spansOf(pictures),
    prefixes: spansOf([lowest]),
  };
  const { durationSeconds } = ladder;
  return {
    ...timelineOf({ durationSeconds, sizeBytes, held: { totalBytes } }, coverage, past),
    renditions: ladder.renditions.map(({ height, bandwidth, pictures: track }) => {
      return { height, bandwidth, cachedShare: cachedNumbers(track).length / segmentCount(track) };
    }),
  };
}
