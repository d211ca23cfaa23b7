import type { ByteRange } from '../frames/byte-range.js';
import {
  gopEnd,
  gopSeconds,
  sampleAt,
  sampleEnd,
  type SampleTable,
} from '../frames/sample-table.js';
import { floorIndex } from '../frames/search.js';
import type { SeekMap } from '../frames/seek-map.js';
import { exactMap } from '../frames/table-map.js';
import type { Link } from './link.js';
import { bytesToPlay, prefixUntilSeconds } from './playback.js';

export interface LayoutRule {
  /** How far before the requested position playback may begin. */
  readonly maxEarlySeconds: number;
  /** M. By default, as many GOPs as fit in `maxEarlySeconds`. */
  readonly segmentGops?: number | undefined;
  /** N. By default a prefix is as many frames as hide the link's delay. */
  readonly prefixGops?: number | undefined;
  /** Prefixes are whole blocks of this size, because players read that way. 1 turns it off. */
  readonly blockBytes: number;
}

/**
 * A video cut into segments, each a prefix and a suffix. Segments tile one stretch of the file,
 * and frames tile each segment, so a frame owns the audio and other bytes stored after it.
 */
export class Layout {
  readonly segmentCount: number;
  readonly prefixBytes: number;
  /** These three have one more entry than there are segments: the last is the end. */
  readonly firstGop: Uint32Array;
  readonly startSeconds: Float64Array;
  readonly startByte: Float64Array;
  /** The first frame and the first byte of each suffix. */
  readonly suffixFrame: Uint32Array;
  readonly suffixByte: Float64Array;
  /** The rest of the file, which is its header for the most part. */
  readonly outside: readonly ByteRange[];

  constructor(
    readonly index: SampleTable,
    rule: LayoutRule,
    link: Link,
  ) {
    this.firstGop = Uint32Array.from(segmentStarts(index, rule));
    const count = (this.segmentCount = this.firstGop.length - 1);
    this.startSeconds = Float64Array.from(this.firstGop, (gop) => gopSeconds(index, gop));
    this.startByte = new Float64Array(count + 1);
    this.suffixFrame = new Uint32Array(count);
    this.suffixByte = new Float64Array(count);

    const map = exactMap(index);
    for (let segment = 0; segment < count; segment++) this.#placePrefix(map, segment, rule, link);
    const videoEnd = Math.min(
      index.sizeBytes,
      sampleEnd(index.video, index.video.sizes.length - 1),
    );
    const end = Math.max(videoEnd, this.suffixByte[count - 1]!, this.startByte[count - 1]!);
    this.startByte[count] = end;

    let prefixBytes = 0;
    for (let segment = 0; segment < count; segment++) {
      const { start, end } = this.segmentRange(segment);
      const hasSuffix = this.suffixFrame[segment]! < this.firstFrame(segment + 1);
      this.suffixByte[segment] = hasSuffix ? clamp(this.suffixByte[segment]!, start, end) : end;
      prefixBytes += this.suffixByte[segment]! - start;
    }
    this.prefixBytes = prefixBytes;
    this.outside = [
      { start: 0, end: this.startByte[0]! },
      { start: end, end: index.sizeBytes },
    ].filter((range) => range.end > range.start);
  }

  segmentAt(seconds: number): number {
    return clamp(floorIndex(this.startSeconds, seconds + 1e-6), 0, this.segmentCount - 1);
  }

  segmentAtByte(byte: number): number {
    return clamp(floorIndex(this.startByte, byte), 0, this.segmentCount - 1);
  }

  firstFrame(segment: number): number {
    return this.index.gopStarts[this.firstGop[segment]!] ?? this.index.video.sizes.length;
  }

  segmentRange(segment: number): ByteRange {
    return { start: this.startByte[segment]!, end: this.startByte[segment + 1]! };
  }

  prefixRange(segment: number): ByteRange {
    return { start: this.startByte[segment]!, end: this.suffixByte[segment]! };
  }

  suffixRange(segment: number): ByteRange {
    return { start: this.suffixByte[segment]!, end: this.startByte[segment + 1]! };
  }

  /** Empty when a neighbouring prefix has taken the frame's bytes as its lead-in. */
  frameRange(segment: number, frame: number): ByteRange {
    const suffixFrame = this.suffixFrame[segment]!;
    const isPrefix = frame < suffixFrame;
    const { start, end } = isPrefix ? this.prefixRange(segment) : this.suffixRange(segment);
    const first = isPrefix ? this.firstFrame(segment) : suffixFrame;
    const last = (isPrefix ? suffixFrame : this.firstFrame(segment + 1)) - 1;
    const { offsets } = this.index.video;
    const from = frame === first ? start : clamp(offsets[frame]!, start, end);
    return { start: from, end: frame === last ? end : clamp(offsets[frame + 1]!, from, end) };
  }

  #placePrefix(map: SeekMap, segment: number, rule: LayoutRule, link: Link): void {
    const { index } = this;
    const gop = this.firstGop[segment]!;
    const keyframe = this.firstFrame(segment);
    const endGop = Math.min(this.firstGop[segment + 1]!, gop + (rule.prefixGops ?? Infinity));
    const untilSeconds = rule.prefixGops
      ? gopSeconds(index, endGop) - 1e-3
      : prefixUntilSeconds(map, this.startSeconds[segment]!, link);
    const lastFrame = rule.prefixGops ? Infinity : sampleAt(index.video, untilSeconds);
    this.suffixFrame[segment] = clamp(lastFrame + 1, keyframe + 1, gopEnd(index, endGop - 1));

    // Audio that is stored far from its pictures belongs to no segment.
    const spans = bytesToPlay(map, gop, untilSeconds, rule.blockBytes);
    const span = spans.find(({ end }) => end > index.video.offsets[keyframe]!) ?? spans[0]!;
    this.startByte[segment] = Math.max(span.start, this.startByte[segment - 1] ?? 0);
    this.suffixByte[segment] = span.end;
  }
}

function* segmentStarts(index: SampleTable, rule: LayoutRule): Generator<number> {
  const gopCount = index.gopStarts.length;
  for (let gop = 0; gop < gopCount;) {
    yield gop;
    const latestEnd = gopSeconds(index, gop) + rule.maxEarlySeconds + 1e-6;
    gop += rule.segmentGops ?? rule.prefixGops ?? 1;
    if (rule.segmentGops) continue;
    while (gop < gopCount && gopSeconds(index, gop + 1) <= latestEnd) gop++;
  }
  yield gopCount;
}

function clamp(value: number, low: number, high: number): number {
  return Math.max(low, Math.min(high, value));
}
