// Conditional and range requests, as RFC 9110 sections 13 and 14 order them.
import type { IncomingHttpHeaders } from 'node:http';
import parseRange from 'range-parser';
import { joinRanges, totalLength, type ByteRange } from '../frames/byte-range.js';
import { httpDateMs } from '../upstream/http-date.js';
import type { FileInfo } from '../upstream/origin.js';

const MAX_RANGES = 32;
const PLAIN_RANGE = /^bytes=(\d{1,15})-(\d{0,15})$/;

/** The status that ends the request here, if any. */
export function failedPrecondition(
  headers: IncomingHttpHeaders,
  info: FileInfo,
): 304 | 412 | undefined {
  const hasDate = headers['if-unmodified-since'] ?? headers['if-modified-since'];
  const modifiedMs = hasDate ? httpDateMs(info.lastModified) : NaN;
  const isUnmet = headers['if-match']
    ? !matchesTag(headers['if-match'], info.etag, true)
    : modifiedMs > httpDateMs(headers['if-unmodified-since']);
  if (isUnmet) return 412;
  const isUnchanged = headers['if-none-match']
    ? matchesTag(headers['if-none-match'], info.etag, false)
    : modifiedMs <= httpDateMs(headers['if-modified-since']);
  return isUnchanged ? 304 : undefined;
}

/** Undefined means the whole file, and an empty list means 416. */
export function requestedRanges(
  headers: IncomingHttpHeaders,
  info: FileInfo,
): ByteRange[] | undefined {
  // Nearly every request asks for one plain range, and need not pay for the rest.
  const plain = headers['if-range'] === undefined ? PLAIN_RANGE.exec(headers.range ?? '') : null;
  if (plain) {
    const start = Number(plain[1]);
    const end = Math.min(info.sizeBytes, plain[2] ? Number(plain[2]) + 1 : Infinity);
    if (start < end) return [{ start, end }];
  }
  const header = headers.range?.replaceAll(/[ \t]/g, '');
  if (!header || !/^bytes=,*(\d+-\d*|-\d+)(,+(\d+-\d*|-\d+))*,*$/i.test(header)) return undefined;
  if (info.sizeBytes === 0 || !isRangeCurrent(headers['if-range'], info)) return undefined;
  const specs = header.slice('bytes='.length).split(',').filter(Boolean);
  if (specs.length > MAX_RANGES) return [];
  // range-parser refuses a suffix longer than the file, which the RFC reads as the whole file.
  const inFile = specs.map((spec) => (Number(spec) <= -info.sizeBytes ? '0-' : spec));
  const parsed = parseRange(info.sizeBytes, `bytes=${inFile.join(',')}`);
  if (typeof parsed === 'number') return [];
  const ranges = parsed.map(({ start, end }) => ({ start, end: end + 1 }));
  // Overlapping ranges are joined, or a short request could ask for the file many times over.
  const joined = joinRanges(ranges);
  return totalLength(joined) < totalLength(ranges) ? joined : ranges;
}

/** Where the read will start, as far as can be told before the file's size is known. */
export function firstRangeOf(header: string | undefined): ByteRange | undefined {
  if (!header) return { start: 0, end: Infinity };
  const [, first, last] = /^bytes=(\d{1,15})-(\d*)/i.exec(header) ?? [];
  return first ? { start: Number(first), end: last ? Number(last) + 1 : Infinity } : undefined;
}

function isRangeCurrent(ifRange: string | string[] | undefined, info: FileInfo): boolean {
  if (typeof ifRange !== 'string') return true;
  // Some origins leave the quotes off their tags, and clients send back what they were given.
  if (ifRange === info.etag) return !ifRange.startsWith('W/');
  return httpDateMs(ifRange) === httpDateMs(info.lastModified);
}

function matchesTag(list: string, etag: string | undefined, isStrong: boolean): boolean {
  if (list.trim() === '*') return true;
  if (!etag || (isStrong && etag.startsWith('W/'))) return false;
  const opaque = (tag: string): string => (isStrong ? tag : tag.replace(/^W\//, ''));
  return (list.match(/(W\/)?"[^"]*"|[^\s,]+/g) ?? []).some((tag) => opaque(tag) === opaque(etag));
}
