import { randomUUID } from 'node:crypto';
import type { OutgoingHttpHeaders } from 'node:http';
import type { Request, RequestHandler, Response } from 'express';
import { lookup } from 'mime-types';
import type { CachedFile } from '../delivery/cached-file.js';
import type { ReadOptions } from '../delivery/reader.js';
import type { Service } from '../delivery/service.js';
import { hasCode, SeekcacheError } from '../common/errors.js';
import { totalLength, type ByteRange } from '../frames/byte-range.js';
import { isBackgroundRequest } from '../origin/cdn-loop.js';
import { watchForLoop } from './loops.js';
import { failedPrecondition, firstRangeOf, requestedRanges } from './preconditions.js';
import { clientOf, nameIn, signalOf, viaOf } from './request.js';
import { sendBody } from './send-body.js';
import type { Settings } from './settings.js';

/** A file that changes before anything is sent is opened again, this many times in all. */
const MAX_ATTEMPTS = 3;

/** `GET /media/PATH`: the origin's bytes. */
export function mediaRoute(service: Service, settings: Settings): RequestHandler {
  return async (request, response, next) => {
    if (request.method === 'OPTIONS') return next();
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      const error = { code: 'bad-input', error: 'Media can only be read.' };
      return void response.status(405).set('Allow', 'GET, HEAD, OPTIONS').json(error);
    }
    const name = nameIn(request.path);
    const via = viaOf(request);
    const serving = serve({ service, settings, request, response }, name, via);
    await (via
      ? Promise.race([serving, watchForLoop(service.origin, name, via, response)])
      : serving);
  };
}

interface Call {
  readonly service: Service;
  readonly settings: Settings;
  readonly request: Request;
  readonly response: Response;
}

interface Exchange extends Call {
  readonly file: CachedFile;
  /** Why opening the file took a request to the origin, in the words of RFC 9211. */
  readonly forwarded: 'uri-miss' | 'stale' | undefined;
}

async function serve(call: Call, name: string, via: string | undefined): Promise<void> {
  const { service, request, response } = call;
  const options = {
    via,
    signal: signalOf(response),
    range: request.method === 'GET' ? firstRangeOf(request.headers.range) : undefined,
    onlyIfCached: /\bonly-if-cached\b/i.test(request.headers['cache-control'] ?? ''),
  };
  for (let attempt = 1; ; attempt++) {
    const known = service.files.get(name);
    const checkedMs = known?.facts.checkedMs;
    const file = await service.lookup.open(name, options);
    const wasChecked = file.facts.checkedMs !== checkedMs && !service.origin.isLocal(name);
    const forwarded = !known ? 'uri-miss' : file !== known || wasChecked ? 'stale' : undefined;
    try {
      return await answer({ ...call, file, forwarded }, options);
    } catch (error) {
      const mayRetry = !response.headersSent && attempt < MAX_ATTEMPTS;
      if (!mayRetry || !hasCode(error, 'origin-changed', 'data-unusable')) throw error;
    }
  }
}

async function answer(exchange: Exchange, options: ReadOptions): Promise<void> {
  const { service, request, response, file } = exchange;
  const { info } = file.facts;
  const isHead = request.method === 'HEAD';
  const headers = headersOf(file);
  const failed = failedPrecondition(request.headers, info);
  const asked = isHead ? undefined : requestedRanges(request.headers, info);
  if (!options.onlyIfCached) service.indexer.begin(file, options.via);
  headers['Cache-Status'] = cacheStatus(exchange, 0, 0);
  if (failed === 304) {
    delete headers['Content-Type'];
    delete headers['Content-Encoding'];
    return void response.writeHead(304, headers).end();
  }
  if (failed || asked?.length === 0) {
    const refusal = failed ? {} : { 'Content-Range': `bytes */${info.sizeBytes}` };
    return void response.writeHead(failed ?? 416, { ...refusal, 'Content-Length': 0 }).end();
  }

  const wanted = isHead ? [] : (asked ?? [{ start: 0, end: info.sizeBytes }]);
  const takesStart = options.onlyIfCached && /\bcached-start\b/.test(request.get('prefer') ?? '');
  const sent = takesStart && asked?.length === 1 ? [cachedStartOf(file, asked[0]!)] : wanted;
  const cachedBytes = sent.reduce((sum, range) => sum + file.present.bytesWithin(range), 0);
  if (options.onlyIfCached && cachedBytes < totalLength(sent)) {
    throw new SeekcacheError('not-cached', `That part of ${file.name} is not cached.`);
  }
  headers['Cache-Status'] = cacheStatus(exchange, cachedBytes, totalLength(sent));
  const ranges = isHead ? [{ start: 0, end: info.sizeBytes }] : sent;
  const parts = frame(headers, file, ranges, asked !== undefined);
  const writeHead = (): void => void response.writeHead(asked ? 206 : 200, headers);
  if (isHead) {
    writeHead();
    return void response.end();
  }

  // A sibling's lookup and another cache's prefetch say nothing of what people here watch.
  const isViewer = !(options.via && options.onlyIfCached) && !isBackgroundRequest(options.via);
  const watch = isViewer
    ? service.viewings.watch(file, clientOf(request), ranges[0]!.start)
    : undefined;
  const read = (range: ByteRange): AsyncGenerator<Buffer> =>
    service.read(file, range, { ...options, watch });
  try {
    const body = ranges.length === 1 ? read(ranges[0]!) : multipart(parts, read);
    await sendBody(response, body, writeHead, 1000 * exchange.settings.sendTimeout);
  } finally {
    watch?.end();
  }
}

/** As much of a range's start as is cached, or all of it if none is. */
function cachedStartOf(file: CachedFile, { start, end }: ByteRange): ByteRange {
  const gap = file.present.firstGapFrom(start);
  return { start, end: gap > start ? Math.min(gap, end) : end };
}

/** A hit is an answer for which nothing was asked of the origin, as things stand when it starts. */
function cacheStatus({ forwarded }: Exchange, cachedBytes: number, totalBytes: number): string {
  if (forwarded === 'uri-miss') return 'seekcache; fwd=uri-miss';
  if (cachedBytes === totalBytes) return `seekcache; ${forwarded ? `fwd=${forwarded}` : 'hit'}`;
  if (cachedBytes === 0) return 'seekcache; fwd=miss';
  return `seekcache; fwd=partial; detail="${cachedBytes} of ${totalBytes} bytes cached"`;
}

function headersOf({ name, facts }: CachedFile): OutgoingHttpHeaders {
  const { info } = facts;
  const ageSeconds = (info.ageSeconds ?? 0) + Math.max(0, Date.now() - facts.checkedMs) / 1000;
  const headers: OutgoingHttpHeaders = { 'Accept-Ranges': 'bytes', Age: Math.floor(ageSeconds) };
  if (info.etag) headers.ETag = info.etag;
  if (info.lastModified) headers['Last-Modified'] = info.lastModified;
  if (info.cacheControl) headers['Cache-Control'] = info.cacheControl;
  if (info.contentEncoding) headers['Content-Encoding'] = info.contentEncoding;
  const type = info.contentType ?? (lookup(name) || 'application/octet-stream');
  headers['Content-Type'] = type;
  // A page from the origin must not run as a page of this server.
  if (!/^(video|audio)\/[\w.-]+$/.test(type)) headers['Content-Security-Policy'] = 'sandbox';
  return headers;
}

/** Sets the headers that describe the body, and returns its parts: ranges, and the text between. */
function frame(
  headers: OutgoingHttpHeaders,
  file: CachedFile,
  ranges: readonly ByteRange[],
  isPartial: boolean,
): (ByteRange | Buffer)[] {
  const contentRange = ({ start, end }: ByteRange): string =>
    `bytes ${start}-${end - 1}/${file.sizeBytes}`;
  headers['Content-Length'] = totalLength(ranges);
  if (ranges.length === 1) {
    if (isPartial) headers['Content-Range'] = contentRange(ranges[0]!);
    return [...ranges];
  }
  const boundary = randomUUID();
  const type = String(headers['Content-Type']);
  const heads = ranges.map((range, i) => {
    const fields = `Content-Type: ${type}\r\nContent-Range: ${contentRange(range)}`;
    return Buffer.from(`${i ? '\r\n' : ''}--${boundary}\r\n${fields}\r\n\r\n`, 'latin1');
  });
  const tail = Buffer.from(`\r\n--${boundary}--\r\n`);
  headers['Content-Type'] = `multipart/byteranges; boundary=${boundary}`;
  headers['Content-Length'] += Buffer.concat([...heads, tail]).length;
  return [...ranges.flatMap((range, i) => [heads[i]!, range]), tail];
}

/** A part's head waits for its first bytes, so that an early failure still gets a status. */
async function* multipart(
  parts: readonly (ByteRange | Buffer)[],
  read: (range: ByteRange) => AsyncGenerator<Buffer>,
): AsyncGenerator<Buffer> {
  const waiting: Buffer[] = [];
  for (const part of parts) {
    if (Buffer.isBuffer(part)) waiting.push(part);
    else for await (const chunk of read(part)) yield* [...waiting.splice(0), chunk];
  }
  yield* waiting;
}
