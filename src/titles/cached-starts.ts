// Where a seek needs no advice: its first picture is cached, and so is enough to play until the
// origin's bytes arrive.
import { segmentCount } from '../cache/ladder.js';
import { fetchMs, type Link } from '../cache/link.js';
import { SEGMENT_LEAD_SECONDS, soundFor, type Viewer } from '../cache/low-start.js';
import { leastPrefixSeconds } from '../cache/playback.js';
import type { PlayerProfile } from '../cache/players.js';
import { estimateStart } from '../cache/seek.js';
import type { Video } from '../cache/video.js';
import { keyframeByte, pointAt, pointAtByte, secondsAtByte } from '../frames/seek-map.js';

/** From and to, in seconds. */
export type Span = [number, number];

/** The longest are kept, so that an answer stays within a few kilobytes. */
const MAX_SPANS = 200;
const BACK_OFF_SECONDS = [0, 0.25, 0.5, 1, 2, 4];

function compact(spans: readonly Span[]): Span[] {
  return spans
    .map(([from, to]): Span => [Math.ceil(100 * from) / 100, Math.floor(100 * to) / 100])
    .filter(([from, to]) => from < to)
    .sort((a, b) => b[1] - b[0] - (a[1] - a[0]))
    .slice(0, MAX_SPANS)
    .sort((a, b) => a[0] - b[0]);
}

export function fileStarts(video: Video, blockBytes: number, player: PlayerProfile): Span[] {
  const map = video.map();
  const leadSeconds = leastPrefixSeconds(map, video.link, player);
  const spans = [...video.held].map(({ start, end }): Span => {
    const point = Math.max(0, pointAtByte(map, start));
    const first = keyframeByte(map, point) < start ? point + 1 : point;
    if (first > pointAt(map, map.durationSeconds)) return [0, 0];
    const heldSeconds = secondsAtByte(map, end);
    const isToEnd = heldSeconds >= map.durationSeconds;
    return [map.pointSeconds(first), isToEnd ? heldSeconds : heldSeconds - leadSeconds];
  });
  const isSmooth = (seconds: number): boolean => {
    const { waitMs, stallMs } = estimateStart(video, seconds, blockBytes, video.link, player);
    return waitMs + stallMs === 0;
  };
  // Those are bounds: the link may be slow to catch up, and the sound may lie elsewhere in the file.
  return compact(spans).flatMap(([from, to]): Span[] => {
    const last = BACK_OFF_SECONDS.map((seconds) => to - seconds).find(
      (at) => at > from && isSmooth(at),
    );
    return last ? [[from, Number(last.toFixed(2))]] : [];
  });
}

export function ladderStarts(link: Link, { own, sound }: Viewer): Span[] {
  const { pictures } = own;
  const { starts } = pictures;
  const spans: Span[] = [];
  let from: number | undefined;
  for (let number = 0; number < segmentCount(pictures); number++) {
    const [start, end] = [starts[number]!, starts[number + 1]!];
    const missingBytes = [
      { track: pictures, number },
      ...soundFor(own, sound, start, end - SEGMENT_LEAD_SECONDS),
    ].reduce((sum, one) => sum + one.track.missingBytesOf(one.number), 0);
    if (missingBytes === 0) from ??= start;
    else if (from !== undefined) {
      spans.push([from, start - SEGMENT_LEAD_SECONDS - fetchMs(link, missingBytes) / 1000]);
      from = undefined;
    }
  }
  if (from !== undefined) spans.push([from, starts[segmentCount(pictures)]!]);
  return compact(spans);
}
