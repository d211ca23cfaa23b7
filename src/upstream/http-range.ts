// Turns whatever an HTTP server answers to a Range request into bytes whose position is certain.
import type { ByteRange } from '../frames/byte-range.js';
import { peek, type OpenBody } from './open-body.js';
import {
  discard,
  explainStatus,
  headerOf,
  type Headers,
  type HttpResponse,
  type Method,
} from './http-client.js';
import { httpDateMs } from './http-date.js';
import { changedError, checkSize, hasValidator, isSameVersion, type FileInfo } from './reading.js';

/** An answer without a length is read this far, in the hope that it ends. */
const MAX_GENERATED_TEXT_BYTES = 8 * 1024 * 1024;
const MAX_GENERATED_BYTES = 256 * 1024;
/** RFC 9111, section 1.2.2. */
const MAX_AGE_SECONDS = 2 ** 31;

export interface Exchange {
  readonly path: string;
  readonly known: FileInfo | undefined;
  send(method: Method, headers: Headers): Promise<HttpResponse>;
}

export async function openRange(exchange: Exchange, range: ByteRange): Promise<OpenBody> {
  const response = await exchange.send('GET', { range: `bytes=${range.start}-${range.end - 1}` });
  try {
    if (response.statusCode === 416) return await reopenInsideFile(exchange, range, response);
    if (response.statusCode !== 200 && response.statusCode !== 206) {
      throw explainStatus(response.statusCode, exchange.path);
    }
    const contentRange = headerOf(response, 'content-range');
    if (contentRange) return await placeByContentRange(exchange, range, response, contentRange);

    // Parts are not allowed as the answer to one range, and their framing must not pass for the file.
    if (/^multipart\/byteranges/i.test(headerOf(response, 'content-type') ?? '')) {
      return await reopenWhole(exchange, response);
    }
    const length = lengthOf(response);
    const start = length === undefined ? await readGenerated(exchange, response) : undefined;
    const ownBytes = start?.hasEnded ? start.leftOver.length : undefined;
    const sizeBytes = ownBytes ?? (isText(exchange.path, response) ? length : undefined);
    if (sizeBytes !== undefined && response.statusCode === 200) {
      const spare = sizeBytes - (range.end - range.start);
      // Otherwise it could as well be the range, or as much of it as the file has.
      const isWhole = spare > 0 || (spare < 0 && range.start === 0);
      if (isWhole) return { ...wholeFile(describe(response, sizeBytes), response), ...start };
      if (start || spare < 0) return await reopenWhole(exchange, response);
    }
    const info = await withSize(exchange, response, length);
    if (length === info.sizeBytes) return wholeFile(info, response);
    const askedBytes = Math.min(range.end, info.sizeBytes) - range.start;
    if (length === askedBytes || range.start === 0) {
      const end = range.start + (length ?? info.sizeBytes);
      return {
        info,
        response,
        position: range.start,
        end,
        isWholeFile: length === undefined,
        ...start,
      };
    }
    return await reopenWhole(exchange, response);
  } catch (error) {
    discard(response);
    throw error;
  }
}

async function placeByContentRange(
  exchange: Exchange,
  range: ByteRange,
  response: HttpResponse,
  contentRange: string,
): Promise<OpenBody> {
  const [, first, last, total] = /^bytes[ =](\d+)-(\d+)\/(\d+|\*)$/i.exec(contentRange) ?? [];
  const position = Number(first);
  const end = Number(last) + 1;
  const length = lengthOf(response) ?? end - position;
  // A body longer than its stated range may well be the whole file under a wrong label.
  const isSound = length <= end - position && position <= range.start && range.start < end;
  if (!isSound) return reopenWhole(exchange, response);
  const info =
    total === '*' ? await withSize(exchange, response) : describe(response, Number(total));
  // Some servers label a body with the range that was asked for, though the file ends before it.
  const inFileEnd = Math.min(end, info.sizeBytes);
  const isWholeFile = position === 0 && inFileEnd === info.sizeBytes && inFileEnd > range.end;
  return { info, response, position, end: inFileEnd, isWholeFile };
}

/** For a body whose position is in doubt. An answer to a request without a range starts at 0. */
async function reopenWhole(exchange: Exchange, doubted: HttpResponse): Promise<OpenBody> {
  discard(doubted);
  const whole = await getWhole(exchange);
  try {
    const length = headerOf(whole, 'content-range') ? undefined : lengthOf(whole);
    if (length !== undefined) return wholeFile(describe(whole, length), whole);
    const start = await readGenerated(exchange, whole);
    const info = start?.hasEnded
      ? describe(whole, start.leftOver.length)
      : await withSize(exchange, whole);
    return { ...wholeFile(info, whole), ...start };
  } catch (error) {
    discard(whole);
    throw error;
  }
}

function isText(path: string, response: HttpResponse): boolean {
  const type = headerOf(response, 'content-type') ?? '';
  return /\.(m3u8?|mpd)\b/i.test(path) || /^text\/|mpegurl|xml|json/i.test(type);
}

/** What a script writes may differ each time, so only the answer in hand can tell its size. */
async function readGenerated(
  { path, known }: Exchange,
  response: HttpResponse,
): Promise<{ leftOver: Buffer; hasEnded: boolean } | undefined> {
  const limit = isText(path, response) ? MAX_GENERATED_TEXT_BYTES : MAX_GENERATED_BYTES;
  if (response.statusCode !== 200 || (known?.sizeBytes ?? 0) > limit) return undefined;
  const open = { response, position: 0, end: Infinity, leftOver: Buffer.alloc(0) };
  const { length } = await peek(open, limit + 1);
  return { leftOver: open.leftOver, hasEnded: length <= limit };
}

/** Some servers refuse a range that only ends past the file. */
async function reopenInsideFile(
  exchange: Exchange,
  range: ByteRange,
  response: HttpResponse,
): Promise<OpenBody> {
  discard(response);
  const info = await askSize(exchange);
  if (range.start >= info.sizeBytes) {
    return { info, response, position: range.start, end: range.start, isWholeFile: false };
  }
  if (range.end <= info.sizeBytes) throw explainStatus(416, exchange.path);
  return openRange({ ...exchange, known: info }, { start: range.start, end: info.sizeBytes });
}

/** Describes a response that does not state the file's size, though its length may be it. */
async function withSize(
  exchange: Exchange,
  response: HttpResponse,
  length?: number,
): Promise<FileInfo> {
  if (exchange.known) {
    const info = describe(response, exchange.known.sizeBytes);
    const isUnchanged = hasValidator(info) && isSameVersion(info, exchange.known);
    if (length === info.sizeBytes || (isUnchanged && (length ?? 0) < info.sizeBytes)) return info;
  }
  const asked = await askSize(exchange);
  const info = describe(response, asked.sizeBytes);
  // A server may leave validators out of either answer, and two servers may not agree on them.
  const isSame = isSameVersion(info, asked) || isSameVersion(asked, info);
  const hasSameDate = info.lastModified && info.lastModified === asked.lastModified;
  if (isSame || hasSameDate || length === asked.sizeBytes) return info;
  throw changedError(exchange.path);
}

async function askSize(exchange: Exchange): Promise<FileInfo> {
  const head = await exchange.send('HEAD', {});
  discard(head);
  const headLength = head.statusCode === 200 ? lengthOf(head) : undefined;
  if (headLength) return describe(head, headLength);

  const whole = await getWhole(exchange);
  let sizeBytes = lengthOf(whole);
  if (sizeBytes === undefined) {
    sizeBytes = 0;
    for await (const chunk of whole.body) sizeBytes += (chunk as Buffer).length;
  }
  discard(whole);
  return describe(whole, sizeBytes);
}

async function getWhole(exchange: Exchange): Promise<HttpResponse> {
  const response = await exchange.send('GET', {});
  if (response.statusCode === 200) return response;
  discard(response);
  throw explainStatus(response.statusCode, exchange.path);
}

function wholeFile(info: FileInfo, response: HttpResponse): OpenBody {
  return { info, response, position: 0, end: info.sizeBytes, isWholeFile: true };
}

function lengthOf(response: HttpResponse): number | undefined {
  const text = headerOf(response, 'content-length');
  return text !== undefined && /^\d+$/.test(text) ? Number(text) : undefined;
}

function describe(response: HttpResponse, sizeBytes: number): FileInfo {
  checkSize(sizeBytes);
  const header = (name: string): string | undefined => headerOf(response, name) || undefined;
  let cacheControl = header('cache-control');
  const expires = header('expires');
  if (expires && !/max-?age/i.test(cacheControl ?? '')) {
    const lifeMs = httpDateMs(expires) - (httpDateMs(header('date')) || Date.now());
    const maxAge = `max-age=${Math.max(0, Math.floor(lifeMs / 1000) || 0)}`;
    cacheControl = cacheControl ? `${cacheControl}, ${maxAge}` : maxAge;
  }
  const varying: string[] =
    header('vary')
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  // The encoding and CORS are the cache's own affair.
  const vary = varying.filter(
    (name) => !/^(\*|accept-encoding|range|origin|access-control-.*)$/.test(name),
  );
  if (varying.includes('*')) {
    cacheControl = cacheControl ? `no-store, ${cacheControl}` : 'no-store';
  }
  const ageSeconds = Math.min(MAX_AGE_SECONDS, Number.parseInt(header('age') ?? ''));
  return {
    sizeBytes,
    etag: header('etag'),
    lastModified: header('last-modified'),
    contentType: header('content-type'),
    contentEncoding: header('content-encoding'),
    contentDisposition: header('content-disposition'),
    cacheControl,
    vary: vary.length > 0 ? vary : undefined,
    cacheStatus: header('cache-status'),
    ageSeconds: ageSeconds > 0 ? ageSeconds : undefined,
  };
}
