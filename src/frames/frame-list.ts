// A sample table's frames as plain objects, for people's own code and for reports.
import type { ByteRange } from './byte-range.js';
import { isSyncSample, sampleEnd, shownSeconds, shownTicks } from './sample-table.js';
import type { SampleTable } from './sample-table.js';
import { floorIndex } from './search.js';

export type FrameType = 'I' | 'P' | 'B';

export interface Frame {
  /** Its place in decode order and its GOP's place, both from 0. */
  readonly number: number;
  readonly gop: number;
  /** When it is shown. */
  readonly seconds: number;
  readonly type: FrameType;
  /** The picture alone. */
  readonly bytes: number;
  /** Up to the next frame, so it includes the sound that is stored between the two. */
  readonly range: ByteRange;
  /** The error that its loss adds. */
  readonly distortion: number;
}

/** No codec reorders frames further than this. */
const MAX_REORDER = 32;

/** An index tells the order of frames, not their coding: a B-frame is shown before one decoded earlier. */
export function frameTypeOf({ video, gopStarts }: SampleTable, frame: number): FrameType {
  // A generated table lists its GOPs and no sync samples.
  const startsGop = gopStarts[floorIndex(gopStarts, frame)] === frame;
  if (video.syncSamples ? isSyncSample(video, frame) : startsGop) return 'I';
  for (let before = frame - 1; before >= Math.max(0, frame - MAX_REORDER); before--) {
    if (shownTicks(video, before) > shownTicks(video, frame)) return 'B';
  }
  return 'P';
}

/** From frame `first` up to, and without, frame `end`. */
export function framesOf(table: SampleTable, first: number, end: number): Frame[] {
  const { video, gopStarts, distortion } = table;
  return Array.from({ length: end - first }, (_, at) => {
    const number = first + at;
    const next = Math.max(sampleEnd(video, number), video.offsets[number + 1] ?? 0);
    return {
      number,
      gop: floorIndex(gopStarts, number),
      seconds: shownSeconds(video, number),
      type: frameTypeOf(table, number),
      bytes: video.sizes[number]!,
      range: { start: video.offsets[number]!, end: next },
      distortion: distortion[number]!,
    };
  });
}
