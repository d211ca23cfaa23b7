// Movie fragments: a few boxes made on the spot, around bytes of the original file.
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { sampleEnd } from '../frames/sample-table.js';
import { TRACK_ID } from './movie-header.js';
import type { Rendition, Run } from './presentation.js';
import { box, BOX_HEADER_BYTES, boxHeader, words } from './write-boxes.js';

/** Bytes at hand, or a range of the original file. */
export type Piece = Buffer | ByteRange;

export interface Sample {
  /** Its place in the track. */
  readonly number: number;
  readonly durationTicks: number;
  /** Sent in place of its own bytes. */
  readonly standIn?: Buffer | undefined;
}

export interface Fragment {
  readonly run: Run;
  readonly pieces: readonly Piece[];
}

const BASE_IS_MOOF = 0x020000;
const VERSION_1 = 0x01000000;
/** A data offset, and for each sample its duration, size, flags and composition offset. */
const RUN_FIELDS = 0xf01;
const INDEPENDENT_SAMPLE = 0x02000000;
const DEPENDENT_SAMPLE = 0x01010000;
const MAX_DURATION_TICKS = 2 ** 31 - 1;

export function sizeOf(pieces: readonly Piece[]): number {
  return pieces.reduce((sum, p) => sum + (Buffer.isBuffer(p) ? p.length : lengthOf(p)), 0);
}

/** Fill takes no bytes, and lies where the nearest of the track's own samples does. */
export function rangeOfSample({ timeline }: Rendition, sample: number): ByteRange {
  const { track } = timeline;
  const start = track.offsets[Math.max(0, Math.min(track.sizes.length - 1, sample))]!;
  return { start, end: timeline.isFill(sample) ? start : sampleEnd(track, sample) };
}

export function piecesOfSample(rendition: Rendition, sample: number): Piece[] {
  if (rendition.timeline.isFill(sample)) return [rendition.silence!.bytes];
  const preamble = rendition.preambleOf(sample);
  const range = rangeOfSample(rendition, sample);
  return preamble ? [preamble, range] : [range];
}

export function samplesOf({ timeline }: Rendition, { first, end }: Run): Sample[] {
  return Array.from({ length: end - first }, (_, i) => ({
    number: first + i,
    durationTicks: timeline.decodeTicks(first + i + 1) - timeline.decodeTicks(first + i),
  }));
}

/** One `moof` and its `mdat`. There must be at least one sample. */
export function fragmentOf(rendition: Rendition, samples: readonly Sample[]): Fragment {
  const { timeline } = rendition;
  const first = samples[0]!.number;
  const data = samples.map(({ number, standIn }) =>
    standIn ? [standIn] : piecesOfSample(rendition, number),
  );
  const rows = samples.map(({ number, durationTicks }, i) =>
    words(
      Math.min(durationTicks, MAX_DURATION_TICKS),
      sizeOf(data[i]!),
      rendition.isStart(number) ? INDEPENDENT_SAMPLE : DEPENDENT_SAMPLE,
      timeline.shownTicks(number) - timeline.decodeTicks(number),
    ),
  );
  const startTicks = timeline.decodeTicks(first);
  const moof = (dataOffset: number): Buffer =>
    box(
      'moof',
      box('mfhd', words(0, first - timeline.first + 1)),
      box(
        'traf',
        box('tfhd', words(BASE_IS_MOOF, TRACK_ID)),
        box('tfdt', words(VERSION_1, Math.floor(startTicks / 2 ** 32), startTicks % 2 ** 32)),
        box('trun', words(RUN_FIELDS, samples.length, dataOffset), Buffer.concat(rows)),
      ),
    );
  const media = data.flat();
  const head = [moof(moof(0).length + BOX_HEADER_BYTES), boxHeader('mdat', sizeOf(media))];
  return { run: { first, end: samples.at(-1)!.number + 1 }, pieces: [...head, ...media] };
}

/** A segment's keyframe alone, lasting as long as the segment. */
export function keyframeFragment(video: Rendition, { first, end }: Run): Fragment {
  const durationTicks = video.timeline.decodeTicks(end) - video.timeline.decodeTicks(first);
  return fragmentOf(video, [{ number: first, durationTicks }]);
}
