// Movie fragments: a few boxes made on the spot, around bytes of the original file.
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { TRACK_ID } from './movie-header.js';
import { withoutRecoveryPoint } from './open-gops.js';
import { BOX_BYTES, type Rendition, type Run } from './rendition.js';
import { BOX_HEADER_BYTES, words, letters } from './write-boxes.js';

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

export function piecesOfSample(rendition: Rendition, sample: number): Piece[] {
  if (rendition.isFill(sample)) return [rendition.silence!.bytes];
  const preamble = rendition.preambleOf(sample);
  const range = rendition.rangeOf(sample);
  const own = rendition.isFalseStart(sample) ? { ...range, rewrite: withoutRecoveryPoint } : range;
  return preamble ? [preamble, own] : [own];
}

export function samplesOf(rendition: Rendition, { first, end }: Run): Sample[] {
  const samples: Sample[] = [];
  for (let number = first; number < end; number++) {
    const durationTicks = rendition.decodeTicks(number + 1) - rendition.decodeTicks(number);
    samples.push({ number, durationTicks });
  }
  return samples;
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
  const media: Piece[] = [];
  const head = Buffer.allocUnsafe(BOX_BYTES.part + BOX_BYTES.sample * samples.length);
  const moofBytes = head.length - BOX_HEADER_BYTES;
  const startTicks = samples[0]!.decodeTicks;
  let at = 0;
  const put = (...fields: (number | string)[]): void => {
    for (const field of fields) {
      if (typeof field === 'string') at += head.write(field, at, 'latin1');
      else at = head.writeUInt32BE(field >>> 0, at);
    }
  };
  put(moofBytes, 'moof', 16, 'mfhd', 0, sequence);
  put(moofBytes - at, 'traf', 16, 'tfhd', BASE_IS_MOOF, TRACK_ID);
  put(20, 'tfdt', VERSION_1, Math.floor(startTicks / 2 ** 32), startTicks % 2 ** 32);
  put(moofBytes - at, 'trun', RUN_FIELDS, samples.length, head.length);
  for (const { pieces, decodeTicks, shownTicks, durationTicks, isStart } of samples) {
    const flags = isStart ? INDEPENDENT_SAMPLE : DEPENDENT_SAMPLE;
    put(
      Math.min(durationTicks, MAX_DURATION_TICKS),
      sizeOf(pieces),
      flags,
      shownTicks - decodeTicks,
    );
    media.push(...pieces);
  }
  put(BOX_HEADER_BYTES + sizeOf(media), 'mdat');
  return [head, ...media];
}

export function fragmentOf(rendition: Rendition, samples: readonly Sample[]): Fragment {
  const run = { first: samples[0]!.number, end: samples.at(-1)!.number + 1 };
  const timed = samples.map(({ number, durationTicks, standIn }) => ({
    pieces: standIn ? [standIn] : piecesOfSample(rendition, number),
    decodeTicks: rendition.decodeTicks(number),
    shownTicks: rendition.sampleShownTicks(number),
    durationTicks,
    isStart: rendition.isStart(number),
  }));
  return { run, pieces: boxedSamples(run.first - rendition.first + 1, timed) };
}

/** Sound as bare frames. Only the first part of what is sent has the tag with its time. */
export function packedFragmentOf(rendition: Rendition, run: Run, isFirst: boolean): Fragment {
  const tag = isFirst ? [timestampTag(rendition.decodeSeconds(run.first))] : [];
  const frames = samplesOf(rendition, run).map(({ number }) => rendition.rangeOf(number));
  return { run, pieces: [...tag, ...frames] };
}

/** A segment's keyframe alone, lasting as long as the segment. */
export function keyframeFragment(video: Rendition, { first, end }: Run): Fragment {
  const durationTicks = video.decodeTicks(end) - video.decodeTicks(first);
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
