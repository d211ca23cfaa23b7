// Movie fragments: a few boxes made on the spot, around bytes of the original file.
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { isSyncSample, sampleEnd } from '../frames/sample-table.js';
import { isH264 } from '../ingest/gop-starts.js';
import { TRACK_ID } from './movie-header.js';
import { withoutRecoveryPoint } from './open-gops.js';
import type { Rendition, Run } from './presentation.js';
import { box, BOX_HEADER_BYTES, boxHeader, words, letters } from './write-boxes.js';

/** Bytes at hand, or a range of the original file. A `rewrite` keeps the range's length. */
export type Piece = Buffer | (ByteRange & { readonly rewrite?: (bytes: Buffer) => Buffer });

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
  const { track } = rendition.timeline;
  const isFalseStart =
    isH264(track) && track.syncSamples && isSyncSample(track, sample) && !rendition.isStart(sample);
  const own = isFalseStart ? { ...range, rewrite: withoutRecoveryPoint } : range;
  return preamble ? [preamble, own] : [own];
}

export function samplesOf({ timeline }: Rendition, { first, end }: Run): Sample[] {
  return Array.from({ length: end - first }, (_, i) => ({
    number: first + i,
    durationTicks: timeline.decodeTicks(first + i + 1) - timeline.decodeTicks(first + i),
  }));
}

/** What a fragment says of a sample. */
export interface TimedSample {
  readonly pieces: readonly Piece[];
  readonly decodeTicks: number;
  readonly shownTicks: number;
  readonly durationTicks: number;
  readonly isStart: boolean;
}

/** One `moof` and its `mdat`. There must be at least one sample. */
export function boxedSamples(sequence: number, samples: readonly TimedSample[]): Piece[] {
  const rows = samples.map(({ pieces, decodeTicks, shownTicks, durationTicks, isStart }) =>
    words(
      Math.min(durationTicks, MAX_DURATION_TICKS),
      sizeOf(pieces),
      isStart ? INDEPENDENT_SAMPLE : DEPENDENT_SAMPLE,
      shownTicks - decodeTicks,
    ),
  );
  const startTicks = samples[0]!.decodeTicks;
  const moof = (dataOffset: number): Buffer =>
    box(
      'moof',
      box('mfhd', words(0, sequence)),
      box(
        'traf',
        box('tfhd', words(BASE_IS_MOOF, TRACK_ID)),
        box('tfdt', words(VERSION_1, Math.floor(startTicks / 2 ** 32), startTicks % 2 ** 32)),
        box('trun', words(RUN_FIELDS, samples.length, dataOffset), Buffer.concat(rows)),
      ),
    );
  const media = samples.flatMap(({ pieces }) => pieces);
  return [moof(moof(0).length + BOX_HEADER_BYTES), boxHeader('mdat', sizeOf(media)), ...media];
}

export function fragmentOf(rendition: Rendition, samples: readonly Sample[]): Fragment {
  const { timeline } = rendition;
  const run = { first: samples[0]!.number, end: samples.at(-1)!.number + 1 };
  const timed = samples.map(({ number, durationTicks, standIn }) => ({
    pieces: standIn ? [standIn] : piecesOfSample(rendition, number),
    decodeTicks: timeline.decodeTicks(number),
    shownTicks: timeline.shownTicks(number),
    durationTicks,
    isStart: rendition.isStart(number),
  }));
  return { run, pieces: boxedSamples(run.first - timeline.first + 1, timed) };
}

/** Sound as bare frames. Only the first part of what is sent has the tag with its time. */
export function packedFragmentOf(rendition: Rendition, run: Run, isFirst: boolean): Fragment {
  const tag = isFirst ? [timestampTag(rendition.timeline.decodeSeconds(run.first))] : [];
  const frames = samplesOf(rendition, run).map(({ number }) => rangeOfSample(rendition, number));
  return { run, pieces: [...tag, ...frames] };
}

/** A segment's keyframe alone, lasting as long as the segment. */
export function keyframeFragment(video: Rendition, { first, end }: Run): Fragment {
  const durationTicks = video.timeline.decodeTicks(end) - video.timeline.decodeTicks(first);
  return fragmentOf(video, [{ number: first, durationTicks }]);
}

const OWNER = letters('com.apple.streaming.transportStreamTimestamp\0');
const CLOCK_RATE = 90_000;

/**
 * Chromium takes MP3 only as bare frames, not in MP4. HLS allows that as packed audio (RFC 8216,
 * 3.4): each segment begins with an ID3 tag that gives its time.
 */
export function timestampTag(seconds: number): Buffer {
  const ticks = Math.round(seconds * CLOCK_RATE) % 2 ** 33;
  const body = Buffer.concat([OWNER, words(Math.floor(ticks / 2 ** 32), ticks)]);
  const frame = Buffer.concat([letters('PRIV'), words(body.length), letters('\0\0'), body]);
  return Buffer.concat([letters('ID3\x04\0\0'), words(frame.length), frame]);
}
