// One track of an MP4 as a stream of its own. It keeps what it needs of the sample table in packed
// columns, so that the table can leave memory while the film is watched.
import { PLAYER_LEAD_SECONDS } from '../cache/playback.js';
import type { ByteRange } from '../frames/byte-range.js';
import { PackedColumn } from '../frames/packed-column.js';
import { descriptionOf, type SampleTable } from '../frames/sample-table.js';
import { floorIndex, lastAtMost } from '../frames/search.js';
import { isH264 } from '../ingest/gop-starts.js';
import type { Description } from './descriptions.js';
import type { Silence } from './silence.js';
import { Listing, type Part } from './stream.js';
import type { Timeline } from './timeline.js';

/** Samples from `first` up to, but not including, `end`. */
export interface Run {
  readonly first: number;
  readonly end: number;
}

/** The shortest prefix that the cache keeps holds a whole part. */
export const PART_SECONDS = PLAYER_LEAD_SECONDS;
/** Bounds the size of a `moof` if a file's times are absurd. */
const MAX_PART_SAMPLES = 1024;
/** What a part's `moof` and the header of its `mdat` take. */
export const BOX_BYTES = { part: 96, sample: 16 };

export class Rendition<Kind extends Description = Description> extends Listing<Kind> {
  /** The number of its first sample. Silence before the track's own has numbers below zero. */
  readonly first: number;
  /** What it takes in memory. */
  readonly sizeBytes: number;
  readonly #count: number;
  readonly #ownEnd: number;
  readonly #endTicks: number;
  readonly #decodeTicks: PackedColumn;
  readonly #delayTicks: PackedColumn;
  readonly #offsets: PackedColumn;
  readonly #sizes: PackedColumn;
  /** The first sample of each part, and the first part of each segment. Each ends with the end. */
  readonly #partCuts: PackedColumn;
  readonly #partBits: PackedColumn;
  readonly #firstParts: Uint32Array;
  /** Absent for sound, which can begin anywhere. */
  readonly #starts: Uint32Array | undefined;
  readonly #falseStarts: ReadonlySet<number>;
  readonly #descriptionRuns: Uint32Array | undefined;

  constructor(
    index: SampleTable,
    description: Kind,
    timeline: Timeline,
    segmentStarts: readonly number[],
    readonly silence?: Silence,
  ) {
    super(description, timeline.timescale, segmentStarts.length);
    const { track, first, end } = timeline;
    const count = (this.#count = end - first);
    [this.first, this.#ownEnd, this.#endTicks] = [first, timeline.ownEnd, timeline.endTicks];
    // Copies, since a view would keep the whole table in memory.
    this.#starts = description.kind === 'video' ? index.gopStarts.slice() : undefined;
    this.#descriptionRuns = track.descriptionRuns?.slice();
    const marked = isH264(track) ? track.syncSamples : undefined;
    this.#falseStarts = new Set(marked?.filter((sample) => !this.isStart(sample)));

    const ticks = new Float64Array(count + 1);
    const values = new Float64Array(count);
    const column = (valueOf: (sample: number) => number): PackedColumn => {
      for (let i = 0; i < count; i++) values[i] = valueOf(first + i);
      return new PackedColumn(values);
    };
    for (let i = 0; i <= count; i++) ticks[i] = timeline.decodeTicks(first + i);
    const last = track.sizes.length - 1;
    this.#decodeTicks = new PackedColumn(ticks);
    this.#delayTicks = column((sample) => timeline.shownTicks(sample) - ticks[sample - first]!);
    this.#offsets = column((sample) => track.offsets[Math.max(0, Math.min(last, sample))]!);
    this.#sizes = column((sample) => (this.isFill(sample) ? 0 : track.sizes[sample]!));

    const [cuts, bits] = [[first], [] as number[]];
    this.#firstParts = new Uint32Array(this.segmentCount + 1);
    for (let segment = 0; segment < this.segmentCount; segment++) {
      const limit = (segmentStarts[segment + 1] ?? end) - first;
      for (let from = cuts.at(-1)! - first, to; from < limit; from = to) {
        to = partEnd(ticks, from, limit, this.timescale, !this.#starts);
        let bytes = BOX_BYTES.part + (this.preambleOf(first + from)?.length ?? 0);
        for (let i = from; i < to; i++)
          bytes += BOX_BYTES.sample + (values[i] || (silence?.bytes.length ?? 0));
        bits.push(8 * bytes);
        cuts.push(first + to);
      }
      this.#firstParts[segment + 1] = bits.length;
    }
    [this.#partCuts, this.#partBits] = [new PackedColumn(cuts), new PackedColumn(bits)];
    const ofSamples = [this.#decodeTicks, this.#delayTicks, this.#offsets, this.#sizes];
    const all = [...ofSamples, this.#partCuts, this.#partBits, this.#firstParts];
    this.sizeBytes = all.reduce((sum, { byteLength }) => sum + byteLength, 0);
  }

  startTicks(segment: number): number {
    return this.#ticksAt(this.#cutAt(segment));
  }

  shownTicks(segment: number): number {
    return this.sampleShownTicks(this.#cutAt(segment));
  }

  bits(segment: number, isKeyframe = false): number {
    const first = this.#cutAt(segment);
    const ownBytes = this.#sizes.at(first - this.first) + (this.preambleOf(first)?.length ?? 0);
    if (isKeyframe) return 8 * (BOX_BYTES.part + BOX_BYTES.sample + ownBytes);
    return this.#eachPart(segment, (part) => this.#partBits.at(part)).reduce((a, b) => a + b, 0);
  }

  parts(segment: number): Part[] {
    return this.#eachPart(segment, (part) => {
      const [first, end] = [this.#partCuts.at(part), this.#partCuts.at(part + 1)];
      return {
        bits: this.#partBits.at(part),
        seconds: this.decodeSeconds(end) - this.decodeSeconds(first),
        endTicks: this.#ticksAt(end),
        isIndependent: this.isStart(first),
      };
    });
  }

  /** Each is one `moof` and `mdat`, which a player can use before the next has come. */
  runsOf(segment: number): Run[] {
    if (segment >= this.segmentCount) return [];
    const cuts = this.#partCuts;
    return this.#eachPart(segment, (part) => ({ first: cuts.at(part), end: cuts.at(part + 1) }));
  }

  decodeTicks(sample: number): number {
    return this.#decodeTicks.at(sample - this.first);
  }

  decodeSeconds(sample: number): number {
    return this.decodeTicks(sample) / this.timescale;
  }

  sampleShownTicks(sample: number): number {
    const at = sample - this.first;
    return at < this.#count ? this.#decodeTicks.at(at) + this.#delayTicks.at(at) : this.#endTicks;
  }

  /** The last sample that is decoded by this moment, or else the first. */
  sampleAt(seconds: number): number {
    const ticks = seconds * this.timescale + 1e-3;
    return (
      this.first +
      Math.max(
        0,
        lastAtMost(this.#count, (i) => this.#decodeTicks.at(i), ticks),
      )
    );
  }

  /** Fill takes no bytes, and lies where the nearest of the track's own samples does. */
  rangeOf(sample: number): ByteRange {
    const start = this.#offsets.at(sample - this.first);
    return { start, end: start + this.#sizes.at(sample - this.first) };
  }

  isFill(sample: number): boolean {
    return sample < 0 || sample >= this.#ownEnd;
  }

  /** Whether decoding can begin at a sample. */
  isStart(sample: number): boolean {
    return !this.#starts || this.#starts[floorIndex(this.#starts, sample)] === sample;
  }

  /** The frames at which decoding can begin. */
  get starts(): Uint32Array {
    return this.#starts ?? new Uint32Array();
  }

  /** The file marks it as a start, but a stream must not begin there. */
  isFalseStart(sample: number): boolean {
    return this.#falseStarts.has(sample);
  }

  /** The codec configuration that must be sent in front of a sample, if any. */
  preambleOf(sample: number): Buffer | undefined {
    const { description } = this;
    if (description.kind === 'audio' || description.entry.parameterSets.length === 0) return;
    const track = { descriptionRuns: this.#descriptionRuns };
    const number = descriptionOf(track, sample);
    const isDue = this.isStart(sample) || number !== descriptionOf(track, sample - 1);
    return isDue ? description.entry.parameterSets[number - 1] : undefined;
  }

  #cutAt(segment: number): number {
    return this.#partCuts.at(this.#firstParts[segment]!);
  }

  #ticksAt(sample: number): number {
    return sample - this.first === this.#count ? this.#endTicks : this.decodeTicks(sample);
  }

  #eachPart<Value>(segment: number, valueOf: (part: number) => Value): Value[] {
    const values: Value[] = [];
    for (let part = this.#firstParts[segment]!; part < this.#firstParts[segment + 1]!; part++)
      values.push(valueOf(part));
    return values;
  }
}

/** HLS lists parts of sound as segments, and players stumble over a sliver, so those are cut evenly. */
function partEnd(
  ticks: Float64Array,
  first: number,
  segmentEnd: number,
  timescale: number,
  isEven: boolean,
): number {
  const limitTicks = ticks[first]! + PART_SECONDS * timescale;
  const seconds = ticks[segmentEnd]! / timescale - ticks[first]! / timescale;
  const share = Math.ceil((segmentEnd - first) / (isEven ? Math.ceil(seconds / PART_SECONDS) : 1));
  const limit = Math.min(segmentEnd, first + share, first + MAX_PART_SAMPLES);
  let end = first + 1;
  while (end < limit && ticks[end + 1]! <= limitTicks) end++;
  return end;
}
