import { checkLimit, damaged } from '../limits.js';
import { find, need, parse, parseChild, parseIfPresent, type RawBox, uint32At } from './boxes.js';
import { audioBytesPerSample, sampleEntriesOf } from './sample-entries.js';
import type { SampleList } from './sample-list.js';

interface Sizes {
  readonly count: number;
  /** Either one size for every sample, or each one's own. */
  readonly bytes: number | readonly number[];
}

function sizesOf(stbl: RawBox): Sizes {
  const box = find(stbl, 'stz2') ?? need(stbl, 'stsz');
  const count = uint32At(box, 8);
  // mp4box would repeat a constant size for each sample: 170 million times for an hour of PCM.
  if (box.type === 'stsz' && uint32At(box, 4) > 0) return { count, bytes: uint32At(box, 4) };
  checkLimit('samples', count);
  const bytes = parse(box.type as 'stsz' | 'stz2', box).sample_sizes;
  if (bytes.length < count) throw damaged('its table of sample sizes cannot be read');
  return { count, bytes };
}

/** Reads a run-length table one sample at a time. Past its end, it gives `fallback`. */
function runReader(
  counts: readonly number[] = [],
  values: readonly number[] = [],
  fallback = 0,
): () => number {
  let run = -1;
  let left = 0;
  return () => {
    while (left === 0) left = counts[++run] ?? Infinity;
    left--;
    return values[run] ?? fallback;
  };
}

/** A duration this close to 2³² is a negative one, by ffmpeg's rule. */
const LONGEST_STEP_BACK_TICKS = 480_000;

/** Not by mp4box, which turns every duration from 2³¹ up into 1 and so moves all later frames. */
function timesOf(stts: RawBox): { runs: number[]; durations: number[] } {
  const [runs, durations]: [number[], number[]] = [[], []];
  for (let row = 1, rows = uint32At(stts, 4); row <= rows; row++) {
    const ticks = uint32At(stts, 8 * row + 4);
    runs.push(uint32At(stts, 8 * row));
    durations.push(ticks >= 2 ** 32 - LONGEST_STEP_BACK_TICKS ? ticks - 2 ** 32 : ticks);
  }
  return { runs, durations };
}

/** A step back in time becomes one tick forward, and the next samples are shortened to catch up. */
function neverBackwards(nextDuration: () => number): () => number {
  let aheadTicks = 0;
  return () => {
    const stated = nextDuration();
    const ticks = stated === 0 ? 0 : Math.max(1, stated - aheadTicks);
    aheadTicks += ticks - stated;
    return ticks;
  };
}

function syncReader(stbl: RawBox): (sample: number) => boolean {
  const numbers = parseIfPresent(stbl, 'stss')?.sample_numbers;
  if (!numbers) return () => true;
  const sorted = Uint32Array.from(numbers).sort();
  let next = 0;
  return (sample) => {
    while (next < sorted.length && sorted[next]! <= sample) next++;
    return sorted[next] === sample + 1;
  };
}

interface Chunk {
  readonly offset: number;
  readonly samples: number;
  readonly description: number;
}

function* chunksOf(stbl: RawBox, sampleCount: number): Generator<Chunk> {
  const offsets = (parseIfPresent(stbl, 'co64') ?? parseChild(stbl, 'stco')).chunk_offsets;
  const stsc = parseChild(stbl, 'stsc');
  let left = sampleCount;
  for (let chunk = 0, run = 0; chunk < offsets.length && left > 0; chunk++) {
    while ((stsc.first_chunk[run + 1] ?? Infinity) <= chunk + 1) run++;
    const samples = Math.min(left, stsc.samples_per_chunk[run] ?? 0);
    if (samples === 0) continue;
    left -= samples;
    yield { offset: offsets[chunk]!, samples, description: stsc.sample_description_index[run]! };
  }
  if (left > 0) throw damaged(`${left} of a track's ${sampleCount} samples are in no chunk`);
}

/** Adds the samples that a track's tables in `moov` list. */
export function addTableSamples(list: SampleList, stbl: RawBox, isAudio: boolean): void {
  const { count, bytes } = sizesOf(stbl);
  if (count === 0) return;
  const { runs, durations } = timesOf(need(stbl, 'stts'));
  if (durations.length === 0) throw damaged('a track has samples but no times');

  if (isAudio && typeof bytes === 'number' && durations[0] === 1) {
    const [entry] = sampleEntriesOf(need(stbl, 'stsd').body);
    const sampleBytes = bytes > 1 ? bytes : audioBytesPerSample(entry);
    list.isGrouped = true;
    for (const { offset, samples, description } of chunksOf(stbl, count)) {
      list.reserve(1);
      list.describe(description);
      list.add(offset, Math.ceil(samples * sampleBytes), samples, 0, true);
    }
    return;
  }

  list.reserve(count);
  const ctts = parseIfPresent(stbl, 'ctts');
  const nextDuration = neverBackwards(runReader(runs, durations, durations.at(-1)));
  const nextComposition = runReader(ctts?.sample_counts, ctts?.sample_offsets);
  const isSync = syncReader(stbl);
  let sample = 0;
  for (const { offset, samples, description } of chunksOf(stbl, count)) {
    list.describe(description);
    for (let i = 0, at = offset; i < samples; i++, sample++) {
      const size = typeof bytes === 'number' ? bytes : bytes[sample]!;
      list.add(at, size, nextDuration(), nextComposition(), isSync(sample));
      at += size;
    }
  }
}
