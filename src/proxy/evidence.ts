// When an origin's validators move and the size does not, the cached bytes say whether it is the same file.
import { crc32 } from 'node:zlib';
import { lengthOf, totalLength, type ByteRange } from '../frames/byte-range.js';
import type { Evidence } from '../upstream/origin.js';
import type { Sample } from '../upstream/sample.js';
import type { BlockStore } from '../storage/block-store.js';
import type { CachedFile } from './cached-file.js';

type Store = Pick<BlockStore, 'read'>;

/** A large allowance is spent in pieces of about this size, so that they lie all over the file. */
const PIECE_BYTES = 64 * 1024;

export function evidenceOf(file: CachedFile, store: Store): Evidence {
  return async (maxBytes, maxRanges) => {
    const runs = [...file.present];
    const cachedBytes = totalLength(runs);
    const fits = cachedBytes <= maxBytes && runs.length <= maxRanges;
    const samples: Sample[] = [];
    for (const range of fits ? runs : spreadOver(runs, maxBytes, maxRanges)) {
      const checksum = await checksumOf(file, range, store);
      if (checksum !== undefined) samples.push({ ...range, checksum });
    }
    const hasAll = cachedBytes >= Math.min(file.receivedBytes, file.sizeBytes);
    const isComplete = fits && hasAll && samples.length === runs.length && runs.length > 0;
    if (samples.length === 0 && file.metadata.sample) samples.push(file.metadata.sample);
    return { samples, isComplete };
  };
}

/** Evenly, from the first cached byte to the last. */
function spreadOver(runs: readonly ByteRange[], maxBytes: number, maxRanges: number): ByteRange[] {
  const count = Math.min(maxRanges, Math.max(8, Math.floor(maxBytes / PIECE_BYTES)));
  const length = Math.floor(maxBytes / count);
  const step = Math.max(0, totalLength(runs) - length) / Math.max(1, count - 1);
  const ranges: ByteRange[] = [];
  let before = 0;
  for (const run of runs) {
    for (let at; (at = Math.floor(ranges.length * step) - before) < lengthOf(run);) {
      const start = run.start + at;
      if (ranges.push({ start, end: Math.min(run.end, start + length) }) === count) return ranges;
    }
    before += lengthOf(run);
  }
  return ranges;
}

/** Undefined if the bytes have left meanwhile, or cannot be read. */
export async function checksumOf(
  { stored }: CachedFile,
  { start, end }: ByteRange,
  store: Store,
): Promise<number | undefined> {
  let checksum = 0;
  for (let at = start; at < end;) {
    const chunk = await store.read(stored!, { start: at, end }).catch(() => undefined);
    if (!chunk) return undefined;
    checksum = crc32(chunk, checksum);
    at += chunk.length;
  }
  return checksum;
}
