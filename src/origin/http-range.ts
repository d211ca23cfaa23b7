// Turns whatever an HTTP server answers to a Range request into bytes whose position is certain.
import { SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import {
  discard,
  explainStatus,
  headerOf,
  type Headers,
  type HttpResponse,
  type Method,
} from './http-client.js';
import { httpDateMs } from './http-date.js';
import { changedError, hasValidator, isSameVersion, type FileInfo } from './origin.js';

const MAX_FILE_BYTES = 1e12;
/** RFC 9111, section 1.2.2. */
const MAX_AGE_SECONDS = 2 ** 31;

export interface Exchange {
  readonly path: string;
  readonly known: FileInfo | undefined;
  send(method: Method, headers: Headers): Promise<HttpResponse>;
}

/** An open body. */
export interface Cursor {
  readonly info: FileInfo;
  readonly response: HttpResponse;
  /** Where in the file the body's next byte belongs, and where the body ends. */
  position: number;
  readonly end: number;
  /** Whether the server sent the whole file in place of the range. */
  readonly isWholeFile: boolean;
  chunks?: AsyncIterator<Buffer>;
  /** Bytes taken from the body that lay past the end of the last read. */
  leftOver?: Buffer | undefined;
}

export async function openRange(exchange: Exchange, range: ByteRange): Promise<Cursor> {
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
    const info = await withSize(exchange, response, length);
    if (length === info.sizeBytes) return wholeFile(info, response);
    const askedBytes = Math.min(range.end, info.sizeBytes) - range.start;
    if (length === askedBytes || range.start === 0) {
      const end = range.start + (length ?? info.sizeBytes);
      return { info, response, position: range.start, end, isWholeFile: length === undefined };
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
): Promise<Cursor> {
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
async function reopenWhole(exchange: Exchange, doubted: HttpResponse): Promise<Cursor> {
  discard(doubted);
  const whole = await getWhole(exchange);
  try {
    const length = headerOf(whole, 'content-range') ? undefined : lengthOf(whole);
    const info = length === undefined ? await withSize(exchange, whole) : describe(whole, length);
    return wholeFile(info, whole);
  } catch (error) {
    discard(whole);
    throw error;
  }
}

/** Some servers refuse a range that only ends past the file. */
async function reopenInsideFile(
  exchange: Exchange,
  range: ByteRange,
  response: HttpResponse,
): Promise<Cursor> {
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
  // A server may leave validators out of either answer.
  if (!isSameVersion(info, asked) && !isSameVersion(asked, info)) throw changedError(exchange.path);
  return info;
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

function wholeFile(info: FileInfo, response: HttpResponse): Cursor {
  return { info, response, position: 0, end: info.sizeBytes, isWholeFile: true };
}

function lengthOf(response: HttpResponse): number | undefined {
  const text = headerOf(response, 'content-length');
  return text !== undefined && /^\d+$/.test(text) ? Number(text) : undefined;
}

function describe(response: HttpResponse, sizeBytes: number): FileInfo {
  if (sizeBytes > MAX_FILE_BYTES) {
    throw new SeekcacheError('unsupported', 'The origin says that the file is larger than 1 TB.');
  }
  const header = (name: string): string | undefined => headerOf(response, name) || undefined;
  let cacheControl = header('cache-control');
  const expires = header('expires');
  if (expires && !/max-?age/i.test(cacheControl ?? '')) {
    const lifeMs = httpDateMs(expires) - (httpDateMs(header('date')) || Date.now());
    const maxAge = `max-age=${Math.max(0, Math.floor(lifeMs / 1000) || 0)}`;
    cacheControl = cacheControl ? `${cacheControl}, ${maxAge}` : maxAge;
  }
  // Our requests never differ, so only a star can keep an answer from being used again.
  if (header('vary')?.includes('*')) {
    cacheControl = cacheControl ? `no-store, ${cacheControl}` : 'no-store';
  }
  const ageSeconds = Math.min(MAX_AGE_SECONDS, Number.parseInt(header('age') ?? ''));
  return {
    sizeBytes,
    etag: header('etag'),
    lastModified: header('last-modified'),
    contentType: header('content-type'),
    contentEncoding: header('content-encoding'),
    cacheControl,
    ageSeconds: ageSeconds > 0 ? ageSeconds : undefined,
  };
}
