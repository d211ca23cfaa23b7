import type { Track } from '../../frames/sample-table.js';
import { checkLimit, damaged, truncated } from '../limits.js';

/** What the tracks of one file share. */
export interface FileTotals {
  readonly sizeBytes: number;
  samples: number;
  /** Set once a sample lies past the file's end. */
  flaw?: string | undefined;
}

type Column = Float64Array | Uint32Array | Int32Array;
type Columns = Omit<Track, 'timescale' | 'shiftSeconds'>;

function resized<T extends Column>(column: T, length: number): T {
  if (column.length === length) return column;
  const copy = new (column.constructor as new (length: number) => T)(length);
  copy.set(column.subarray(0, length));
  return copy;
}

/** Collects one track's samples straight into typed arrays. */
export class SampleList {
  count = 0;
  isGrouped = false;
  /** When the next sample is decoded. */
  private ticks = 0;
  private syncCount = 0;
  private isCutOff = false;
  private offsets = new Float64Array(0);
  private sizes = new Uint32Array(0);
  private decodeTicks = new Float64Array(1);
  private compositionTicks = new Int32Array(0);
  private syncSamples = new Uint32Array(0);
  private readonly descriptionRuns: number[] = [];

  constructor(private readonly file: FileTotals) {}

  /** Makes room for more samples, or refuses the file before any memory is spent on them. */
  reserve(more: number): void {
    checkLimit('samples', (this.file.samples += more));
    if (this.count + more <= this.sizes.length) return;
    this.resize(Math.max(this.count + more, Math.ceil(this.sizes.length * 1.5)));
  }

  /** Moves the clock to a fragment's stated time. One that runs backwards carries on instead. */
  continueAt(ticks: number): void {
    if (this.isCutOff) return;
    if (this.count === 0 || ticks > this.decodeTicks[this.count - 1]!) this.ticks = ticks;
  }

  /** Names the sample description of the samples added next. */
  describe(description: number): void {
    if (!this.isCutOff && this.descriptionRuns.at(-1) !== description) {
      this.descriptionRuns.push(this.count, description);
    }
  }

  add(offset: number, size: number, duration: number, composition: number, isSync: boolean): void {
    if (this.isCutOff) return;
    if (offset < 0) throw damaged('a sample lies before the start of the file');
    if (offset + size > this.file.sizeBytes) {
      const place = `sample ${this.count + 1} of a track at bytes ${offset} to ${offset + size}`;
      const detail = `it has ${this.file.sizeBytes} bytes, but its index puts ${place}`;
      this.file.flaw ??= truncated(detail).message;
      this.isCutOff = true;
      return;
    }
    const sample = this.count++;
    this.offsets[sample] = offset;
    this.sizes[sample] = size;
    this.decodeTicks[sample] = this.ticks;
    this.compositionTicks[sample] = composition;
    if (isSync) this.syncSamples[this.syncCount++] = sample;
    this.ticks += duration;
  }

  finish(): Columns {
    const { count, syncCount, descriptionRuns } = this;
    this.resize(count);
    this.decodeTicks[count] = this.ticks;
    return {
      offsets: this.offsets,
      sizes: this.sizes,
      decodeTicks: this.decodeTicks,
      compositionTicks: this.compositionTicks.some(Boolean) ? this.compositionTicks : undefined,
      ...(syncCount < count && { syncSamples: this.syncSamples.slice(0, syncCount) }),
      ...((descriptionRuns.length > 2 || descriptionRuns[1]! > 1) && {
        descriptionRuns: Uint32Array.from(descriptionRuns),
      }),
      ...(this.isGrouped && { isGrouped: true }),
    };
  }

  private resize(length: number): void {
    this.offsets = resized(this.offsets, length);
    this.sizes = resized(this.sizes, length);
    this.decodeTicks = resized(this.decodeTicks, length + 1);
    this.compositionTicks = resized(this.compositionTicks, length);
    this.syncSamples = resized(this.syncSamples, length);
  }
}
