// Some origins give no validator, or one that two versions of a file can share. A few of the file's
// own bytes then stand in for it.
import { crc32 } from 'node:zlib';
import { lengthOf } from '../frames/byte-range.js';
import type { FileInfo, Sample } from './reading.js';

export type { Sample };

export const SAMPLE_BYTES = 4096;
/** A date has whole seconds, and the origin's clock is not ours (RFC 9110, section 8.8.2.2). */
const SETTLED_MS = 60_000;

export function hasStrongValidator(info: FileInfo, answeredMs: number): boolean {
  const { etag, unsteady } = info;
  if (etag && !etag.startsWith('W/') && !unsteady?.includes('etag')) return true;
  if (unsteady?.includes('lastModified')) return false;
  return Date.parse(info.lastModified ?? '') + SETTLED_MS < answeredMs;
}

/** Whether two answers with these validators may be joined in one response. */
export function isOneVersion(info: FileInfo, answeredMs: number): boolean {
  const hasBoth = Boolean(info.etag && info.lastModified) && !info.unsteady;
  return hasBoth || hasStrongValidator(info, answeredMs);
}

/** The last bytes of `data`, which lies at `start` in its file. */
export function sampleOf(start: number, data: Buffer): Sample {
  const tail = data.subarray(-SAMPLE_BYTES);
  const end = start + data.length;
  return { start: end - tail.length, end, checksum: crc32(tail) };
}

/** One from `data` if that is longer than the old one, or as long and nearer to a byte. */
export function betterSample(
  old: Sample | undefined,
  start: number,
  data: Buffer,
  nearByte: number,
): Sample {
  const growth = Math.min(SAMPLE_BYTES, data.length) - (old ? lengthOf(old) : -1);
  const isNearer = Math.abs(start + data.length - nearByte) < Math.abs((old?.end ?? 0) - nearByte);
  return growth > 0 || (growth === 0 && isNearer) ? sampleOf(start, data) : old!;
}

export function matchesSample(data: Buffer, sample: Sample): boolean {
  return crc32(data) === sample.checksum;
}
