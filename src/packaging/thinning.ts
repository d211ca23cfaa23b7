// Makes a segment out of the samples at hand. It keeps its length, so playback goes on.
import type { ByteRange } from '../frames/byte-range.js';
import { floorIndex } from '../frames/search.js';
import { decodableFrames } from '../ingest/dependencies.js';
import { fragmentOf, samplesOf, type Fragment, type Sample } from './fragments.js';
import type { Rendition, Run } from './rendition.js';
import { playedTableOf } from './presentation.js';
import type { SampleTable } from '../frames/sample-table.js';

export interface Thinned {
  readonly fragment: Fragment;
  /** How many of the segment's own samples it holds. */
  readonly keptCount: number;
}

/** The frames that can be decoded, each lasting until the next of them. */
function heldFrames(
  video: Rendition,
  index: SampleTable,
  run: Run,
  isAtHand: (frame: number) => boolean,
): Sample[] {
  const frames: number[] = [];
  const lastGop = floorIndex(index.gopStarts, run.end - 1);
  for (let gop = floorIndex(index.gopStarts, run.first); gop <= lastGop; gop++) {
    const keyframeTicks = video.sampleShownTicks(index.gopStarts[gop]!);
    for (const frame of decodableFrames(index, gop, isAtHand)) {
      // Frames shown before their keyframe lean on the GOP before, which may be thinned too.
      if (frame < run.end && video.sampleShownTicks(frame) >= keyframeTicks) frames.push(frame);
    }
  }
  if (frames[0] !== run.first) return [];
  return frames.map((number, i) => {
    const next = frames[i + 1];
    const untilNext = video.decodeTicks(next ?? run.end) - video.decodeTicks(number);
    // A browser drops what a picture overlaps, so none may last into the next segment.
    const untilEnd = video.sampleShownTicks(run.end) - video.sampleShownTicks(number);
    return { number, durationTicks: next === undefined ? Math.max(1, untilEnd) : untilNext };
  });
}

/** Undefined if the segment's keyframe is missing, or if there is no silence for its sound. */
export function thin(
  rendition: Rendition,
  table: SampleTable,
  run: Run,
  has: (range: ByteRange) => boolean,
): Thinned | undefined {
  const { description, silence } = rendition;
  const isAtHand = (sample: number): boolean =>
    sample >= run.end || rendition.isFill(sample) || has(rendition.rangeOf(sample));
  if (description.kind === 'video') {
    const samples = heldFrames(rendition, playedTableOf(table), run, isAtHand);
    if (samples.length === 0) return undefined;
    return { fragment: fragmentOf(rendition, samples), keptCount: samples.length };
  }
  if (!silence) return undefined;
  const samples = samplesOf(rendition, run).map((sample) =>
    isAtHand(sample.number) ? sample : { ...sample, standIn: silence.bytes },
  );
  const keptCount = samples.filter(({ standIn }) => !standIn).length;
  return { fragment: fragmentOf(rendition, samples), keptCount };
}
