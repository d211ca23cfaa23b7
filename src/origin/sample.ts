// Some origins give no validator, or one that two versions of a file can share. A few of the file's
// own bytes then stand in for it.
import { crc32 } from 'node:zlib';
import { lengthOf } from '../frames/byte-range.js';
import type { FileInfo, Sample } from './reading.js';

export type { Sample };

const SAMPLE_BYTES = 512;
/** A date has whole seconds, and the origin's clock is not ours (RFC 9110, section 8.8.2.2). */
const SETTLED_MS = 60_000;

export function hasStrongValidator(info: FileInfo, answeredMs: number): boolean {
  const { etag, unsteady } = info;
  if (etag && !etag.startsWith('W/') && !unsteady?.includes('etag')) return true;
  if (unsteady?.includes('lastModified')) return false;
  return Date.parse(info.lastModified ?? '') + SETTLED_MS < answeredMs;
}

/** The last bytes of `data`, which lies at `start` in its file. */
export function sampleOf(start: number, data: Buffer): Sample {
  const tail = data.subarray(-SAMPLE_BYTES);
  const end = start + data.length;
  return { start: end - tail.length, end, checksum: crc32(tail) };
}

/** The longer of two samples, or else the one nearer to a byte. */
export function betterSample(old: Sample | undefined, next: Sample, nearByte: number): Sample {
  if (!old) return next;
  if (lengthOf(old) !== lengthOf(next)) return lengthOf(old) > lengthOf(next) ? old : next;
  return Math.abs(next.start - nearByte) < Math.abs(old.start - nearByte) ? next : old;
}

export function matchesSample(data: Buffer, sample: Sample): boolean {
  return crc32(data) === sample.checksum;
}
