import { checkLimit, damaged } from '../limits.js';
import { find, need, parse, parseIfPresent, type RawBox, rowsOf, uint32At } from './boxes.js';
import { audioBytesPerSample, sampleEntriesOf } from './sample-entries.js';
import type { SampleList } from './sample-list.js';

interface Sizes {
  readonly count: number;
  /** Either one size for every sample, or each one's own. */
  readonly bytes: number | ArrayLike<number>;
}

function sizesOf(stbl: RawBox): Sizes {
  const box = find(stbl, 'stz2') ?? need(stbl, 'stsz');
  const count = uint32At(box, 8);
  if (box.type === 'stsz' && uint32At(box, 4) > 0) return { count, bytes: uint32At(box, 4) };
  checkLimit('samples', count);
  const bytes = box.type === 'stsz' ? rowsOf(box, 1, 8) : parse('stz2', box).sample_sizes;
  if (bytes.length < count) throw damaged('its table of sample sizes cannot be read');
  return { count, bytes };
}

/** Reads rows of a count and a value, one sample at a time. Past their end, it gives `fallback`. */
function runReader(rows: ArrayLike<number> = [], fallback = 0): () => number {
  let at = -2;
  let left = 0;
  return () => {
    while (left === 0) left = rows[(at += 2)] ?? Infinity;
    left--;
    return rows[at + 1] ?? fallback;
  };
}

/** A duration this close to 2³² is a negative one, by ffmpeg's rule. */
const LONGEST_STEP_BACK_TICKS = 480_000;

const signed = (ticks: number): number =>
  ticks >= 2 ** 32 - LONGEST_STEP_BACK_TICKS ? ticks - 2 ** 32 : ticks;

/** A step back in time becomes one tick forward, and the next samples are shortened to catch up. */
function neverBackwards(nextDuration: () => number): () => number {
  let aheadTicks = 0;
  return () => {
    const stated = signed(nextDuration());
    const ticks = stated === 0 ? 0 : Math.max(1, stated - aheadTicks);
    aheadTicks += ticks - stated;
    return ticks;
  };
}

function syncReader(stbl: RawBox): (sample: number) => boolean {
  const stss = find(stbl, 'stss');
  if (!stss) return () => true;
  const sorted = rowsOf(stss, 1).sort();
  let next = 0;
  return (sample) => {
    while (next < sorted.length && sorted[next]! <= sample) next++;
    return sorted[next] === sample + 1;
  };
}

function eachChunk(
  stbl: RawBox,
  sampleCount: number,
  visit: (offset: number, samples: number, description: number) => void,
): void {
  const offsets = parseIfPresent(stbl, 'co64')?.chunk_offsets ?? rowsOf(need(stbl, 'stco'), 1);
  // Each row has a first chunk, the samples in each chunk, and their description.
  const runs = rowsOf(need(stbl, 'stsc'), 3);
  let left = sampleCount;
  for (let chunk = 0, at = 0; chunk < offsets.length && left > 0; chunk++) {
    while ((runs[at + 3] ?? Infinity) <= chunk + 1) at += 3;
    const samples = Math.min(left, runs[at + 1] ?? 0);
    left -= samples;
    if (samples > 0) visit(offsets[chunk]!, samples, runs[at + 2]!);
  }
  if (left > 0) throw damaged(`${left} of a track's ${sampleCount} samples are in no chunk`);
}

/** Adds the samples that a track's tables in `moov` list. */
export function addTableSamples(list: SampleList, stbl: RawBox, isAudio: boolean): void {
  const { count, bytes } = sizesOf(stbl);
  if (count === 0) return;
  const times = rowsOf(need(stbl, 'stts'), 2);
  if (times.length === 0) throw damaged('a track has samples but no times');

  if (isAudio && typeof bytes === 'number' && times[1] === 1) {
    const [entry] = sampleEntriesOf(need(stbl, 'stsd').body);
    const sampleBytes = bytes > 1 ? bytes : audioBytesPerSample(entry);
    list.isGrouped = true;
    return eachChunk(stbl, count, (offset, samples, description) => {
      list.reserve(1);
      list.describe(description);
      list.add(offset, Math.ceil(samples * sampleBytes), samples, 0, true);
    });
  }

  list.reserve(count);
  const ctts = find(stbl, 'ctts');
  const nextDuration = neverBackwards(runReader(times, times.at(-1)));
  const nextComposition = runReader(ctts && rowsOf(ctts, 2));
  const isSync = syncReader(stbl);
  let sample = 0;
  eachChunk(stbl, count, (offset, samples, description) => {
    list.describe(description);
    for (let i = 0, at = offset; i < samples; i++, sample++) {
      const size = typeof bytes === 'number' ? bytes : bytes[sample]!;
      list.add(at, size, nextDuration(), nextComposition() | 0, isSync(sample));
      at += size;
    }
  });
}
