// What the index says of one video: its GOPs, their frames, and the segments that they make.
import Table from 'cli-table3';
import type { Layout } from '../cache/layout.js';
import { formatBytes } from '../common/units.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { framesOf, type Frame } from '../frames/frame-list.js';
import { gopEnd, gopSeconds } from '../frames/sample-table.js';
import { floorIndex } from '../frames/search.js';
import { formatCsv } from '../tables/write-csv.js';

export interface Gop {
  readonly startSeconds: number;
  readonly segment: number;
  readonly frames: number;
  /** Of its pictures alone. */
  readonly bytes: number;
  /** A letter for each frame. These three are in decode order. */
  readonly types: string;
  readonly frameBytes: readonly number[];
  readonly distortion: readonly number[];
}

type Part = ByteRange & { readonly frames: number; readonly bytes: number };

export interface Segment {
  readonly startSeconds: number;
  readonly gops: number;
  readonly prefix: Part;
  readonly suffix: Part;
}

export interface Inspection {
  readonly name: string;
  readonly sizeBytes: number;
  readonly durationSeconds: number;
  readonly frames: number;
  readonly prefixShare: number;
  readonly distortion: 'estimated' | 'measured';
  /** How the file ends badly, if it does. */
  readonly flaw?: string | undefined;
  readonly gops: readonly Gop[];
  readonly segments: readonly Segment[];
}

/** A table has no room for the types of more frames. */
const SHOWN_TYPES = 16;

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

export function inspect(name: string, layout: Layout, isMeasured: boolean): Inspection {
  const { index, firstGop, suffixFrame } = layout;
  const gops = Array.from(index.gopStarts, (first, gop): Gop => {
    const frames = framesOf(index, first, gopEnd(index, gop));
    const frameBytes = frames.map(({ bytes }) => bytes);
    return {
      startSeconds: gopSeconds(index, gop),
      segment: floorIndex(firstGop, gop),
      frames: frames.length,
      bytes: sum(frameBytes),
      types: frames.map(({ type }) => type).join(''),
      frameBytes,
      distortion: frames.map(({ distortion }) => distortion),
    };
  });
  const part = (range: ByteRange, frames: number): Part => ({
    ...range,
    frames,
    bytes: lengthOf(range),
  });
  const segments = Array.from(suffixFrame, (cut, at): Segment => ({
    startSeconds: layout.startSeconds[at]!,
    gops: firstGop[at + 1]! - firstGop[at]!,
    prefix: part(layout.prefixRange(at), cut - layout.firstFrame(at)),
    suffix: part(layout.suffixRange(at), layout.firstFrame(at + 1) - cut),
  }));
  const { sizeBytes, durationSeconds, flaw } = index;
  return {
    ...{ name, sizeBytes, durationSeconds, frames: index.video.sizes.length },
    prefixShare: layout.prefixBytes / sizeBytes,
    distortion: isMeasured ? 'measured' : 'estimated',
    ...{ flaw, gops, segments },
  };
}

/** Every frame with its place among the segments, in decode order. */
export function placedFrames(layout: Layout): (Frame & { segment: number; isPrefix: boolean })[] {
  return framesOf(layout.index, 0, layout.index.video.sizes.length).map((frame) => {
    const segment = floorIndex(layout.firstGop, frame.gop);
    return Object.assign(frame, { segment, isPrefix: frame.number < layout.suffixFrame[segment]! });
  });
}

export function formatFramesCsv(layout: Layout): string {
  const rows = placedFrames(layout).map(
    ({ number, gop, segment, isPrefix, seconds, type, range, bytes, distortion }) => ({
      frame: number,
      gop,
      segment,
      part: isPrefix ? 'prefix' : 'suffix',
      seconds: Number(seconds.toFixed(6)),
      type,
      offset: range.start,
      bytes,
      distortion,
    }),
  );
  return formatCsv(rows, Object.keys(rows[0]!) as (keyof (typeof rows)[0])[]);
}

/** Aligning a table takes time that grows with the square of its rows. */
const MAX_ROWS = 500;

function tableOf(head: string[], rows: (string | number)[][]): string {
  const table = new Table({
    head,
    colAligns: head.map((title) => (title === 'Types' ? 'left' : 'right')),
    style: { head: [], border: [], compact: true },
  });
  table.push(...rows.slice(0, MAX_ROWS));
  const more = rows.length - MAX_ROWS;
  return table.toString() + (more > 0 ? `\n--json has ${more} more rows.` : '');
}

export function formatInspection(found: Inspection): string {
  const { name, sizeBytes, durationSeconds, frames, prefixShare, gops, segments } = found;
  const part = ({ frames, bytes }: Part): (string | number)[] => [frames, formatBytes(bytes)];
  const lines = [
    `${name}: ${formatBytes(sizeBytes)}, ${durationSeconds.toFixed(1)} s, ${frames} frames, ${gops.length} GOPs, ${segments.length} segments.`,
    `Prefixes are ${(100 * prefixShare).toFixed(1)}% of the file. Distortion is ${found.distortion}.`,
    found.flaw && `The file ends badly: ${found.flaw}.`,
    tableOf(
      ['GOP', 'Start (s)', 'Segment', 'Frames', 'Size', 'Keyframe', 'Its distortion', 'Types'],
      gops.map((gop, at) => [
        ...[at, gop.startSeconds.toFixed(2), gop.segment, gop.frames, formatBytes(gop.bytes)],
        formatBytes(gop.frameBytes[0]!),
        Number(gop.distortion[0]!.toPrecision(3)),
        gop.types.slice(0, SHOWN_TYPES) + (gop.frames > SHOWN_TYPES ? '…' : ''),
      ]),
    ),
    tableOf(
      ['Segment', 'Start (s)', 'GOPs', 'Prefix frames', 'Prefix', 'Suffix frames', 'Suffix'],
      segments.map(({ startSeconds, gops, prefix, suffix }, at) => [
        ...[at, startSeconds.toFixed(2), gops],
        ...[prefix, suffix].flatMap(part),
      ]),
    ),
  ];
  return `${lines.filter(Boolean).join('\n')}\n`;
}
