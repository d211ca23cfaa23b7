import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { CachedFile } from '../delivery/cached-file.js';
import type { Indexer } from '../delivery/indexer.js';
import type { Playlists } from '../delivery/ladders/playlists.js';
import type { Lookup, Opened } from '../delivery/lookup.js';
import type { Metrics } from '../delivery/metrics.js';
import type { Readers } from '../delivery/readers.js';
import type { Viewings } from '../delivery/viewings.js';
import type { Watch } from '../delivery/watch.js';
import { totalLength, type ByteRange } from '../frames/byte-range.js';
import { isBackgroundRequest } from '../origin/cdn-loop.js';
import { LoginRefused } from '../origin/logins.js';
import { isPagePart } from '../origin/media-types.js';
import { splitName } from '../origin/names.js';
import type { Origin } from '../origin/origin.js';
import type { Gate } from './gate.js';
import type { PassThrough } from './pass-through.js';
import { mayShare, needsOwnAnswer } from './share.js';
import type { Handler } from './chain.js';
import { sendJson } from './http-errors.js';
import { writeWholeHead } from './late-headers.js';
import { watchForLoop } from './loops.js';
import { frame, headersOf, multipart } from './media-body.js';
import type { FollowNext } from './next-object.js';
import { cacheStatus, outcomeFor, setOutcome, usageOf } from './outcome.js';
import { failedPrecondition, firstRangeOf, requestedRanges } from './preconditions.js';
import { clientOf, isVideoElement, signalOf, viaOf, videoOf } from './request.js';
import { sendAtOnce, sendBody } from './send-body.js';

export interface MediaParts {
  readonly origin: Pick<Origin, 'read'>;
  readonly lookup: Pick<Lookup, 'open' | 'openFresh'>;
  readonly indexer: Pick<Indexer, 'begin'>;
  readonly playlists: Pick<Playlists, 'note'>;
  readonly viewings: Pick<Viewings, 'watch'>;
  readonly readers: Readers;
  readonly metrics: Pick<Metrics, 'outcomes'>;
  readonly gate: Pick<Gate, 'refusalOf'>;
  readonly passing: Pick<PassThrough, 'pass'>;
  readonly sendTimeoutMs: number;
  readonly pace: number;
  readonly followNext: FollowNext;
}

interface Call {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly name: string;
  readonly via: string | undefined;
  readonly onlyIfCached: boolean;
}

/** A file that changes before anything is sent is opened again, this many times in all. */
const MAX_ATTEMPTS = 3;

/** `GET /media/PATH`: the origin's bytes. A short hit is answered without waiting for anything. */
export function mediaRoute(parts: MediaParts): Handler {
  return (request, response, next) => {
    if (request.method === 'OPTIONS') return next();
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      const error = { code: 'bad-input', error: 'Media can only be read.' };
      return sendJson(response, 405, error, { Allow: 'GET, HEAD, OPTIONS' });
    }
    const name = videoOf(request);
    const via = viaOf(request);
    const onlyIfCached = /\bonly-if-cached\b/i.test(request.headers['cache-control'] ?? '');
    const isOwn = needsOwnAnswer(request) || isPagePart(splitName(name).path);
    const passed = isOwn && !onlyIfCached && parts.passing.pass(request, response);
    if (passed) return passed;
    const serving = serve(parts, { request, response, name, via, onlyIfCached });
    if (!via || response.headersSent) return serving;
    return Promise.race([serving, watchForLoop(parts.origin, name, via, response)]);
  };
}

async function serve(parts: MediaParts, call: Call): Promise<void> {
  const { request, response, name, via, onlyIfCached } = call;
  for (let attempt = 1; ; attempt++) {
    try {
      const opened =
        parts.lookup.openFresh(name) ??
        (await parts.lookup.open(name, {
          via,
          onlyIfCached,
          signal: signalOf(response),
          usage: usageOf(response),
          range: request.method === 'GET' ? firstRangeOf(request.headers.range) : undefined,
        }));
      if (opened.file.isPlaylist && !onlyIfCached)
        await parts.playlists.note(opened.file, request.headers.host);
      const sending =
        (!mayShare(request, opened.file.facts.info) && parts.passing.pass(request, response)) ||
        answer(parts, call, opened);
      return sending && (await sending);
    } catch (error) {
      const mayRetry = !response.headersSent && attempt < MAX_ATTEMPTS;
      if (mayRetry && error instanceof LoginRefused) {
        // Their session may have ended since it was checked. They then get what the origin tells them.
        const refusal = await parts.gate.refusalOf(request, name, 'open', response);
        if (refusal) throw refusal;
      } else if (!mayRetry || !hasCode(error, 'origin-changed', 'data-unusable')) throw error;
    }
  }
}

function answer(
  parts: MediaParts,
  call: Call,
  { file, outcome }: Opened,
): Promise<void> | undefined {
  const { request, response, via, onlyIfCached } = call;
  const { info } = file.facts;
  const isHead = request.method === 'HEAD';
  const failed = failedPrecondition(request.headers, info);
  const asked = isHead ? undefined : requestedRanges(request.headers, info);
  const whole = [{ start: 0, end: info.sizeBytes }];
  const takesStart = onlyIfCached && /\bcached-start\b/.test(String(request.headers.prefer));
  const ranges =
    takesStart && asked?.length === 1 ? [cachedStartOf(file, asked[0]!)] : (asked ?? whole);
  const sent = isHead || failed ? [] : ranges;
  const cachedBytes = sent.reduce((sum, range) => sum + file.present.bytesWithin(range), 0);
  const isAllCached = cachedBytes === totalLength(sent);
  if (!onlyIfCached) parts.indexer.begin(file, via);
  else if (!isAllCached)
    throw new SeekcacheError('not-cached', `That part of ${file.name} is not cached.`);
  setOutcome(response, outcomeFor(outcome, isAllCached), parts.metrics);
  const headers = headersOf(file);
  const own = cacheStatus(outcome, cachedBytes, totalLength(sent));
  headers['Cache-Status'] = info.cacheStatus ? `${info.cacheStatus}, ${own}` : own;

  if (failed === 304) {
    delete headers['Content-Type'];
    delete headers['Content-Encoding'];
    return void response.writeHead(304, headers).end();
  }
  if (failed || ranges.length === 0) {
    const refusal = failed ? {} : { 'Content-Range': `bytes */${info.sizeBytes}` };
    return void response.writeHead(failed ?? 416, { ...refusal, 'Content-Length': 0 }).end();
  }
  const status = asked ? 206 : 200;
  const pieces = frame(headers, file, ranges, asked !== undefined);
  if (isHead) return void response.writeHead(status, headers).end();

  // A sibling's lookup and another cache's prefetch say nothing of what people here watch.
  const isViewer = !(via && onlyIfCached) && !isBackgroundRequest(via);
  const client = isViewer ? clientOf(request) : undefined;
  const watch = client && parts.viewings.watch(file, client, ranges[0]!.start);
  if (client?.report?.next) parts.followNext(request, response, client.report.next);
  const chunks = ranges.length === 1 ? parts.readers.take(file, ranges[0]!, watch) : undefined;
  if (!chunks) return stream(parts, call, { file, pieces, status, headers, watch });
  watch?.end();
  const usage = usageOf(response);
  if (usage) usage.cacheBytes += cachedBytes;
  writeWholeHead(response, status, headers);
  if (!sendAtOnce(response, chunks)) parts.readers.holdUntilClosed(response);
  return undefined;
}

interface Body {
  readonly file: CachedFile;
  readonly pieces: readonly (ByteRange | Buffer)[];
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  readonly watch: Watch | undefined;
}

async function stream(
  parts: MediaParts,
  { request, response, via, onlyIfCached }: Call,
  body: Body,
): Promise<void> {
  const { file, pieces, status, headers, watch } = body;
  const options = {
    via,
    onlyIfCached,
    watch,
    // Other players, such as mpv, begin a seek only once the read that they are in has returned.
    pace: isVideoElement(request) ? parts.pace : 0,
    signal: signalOf(response),
    usage: usageOf(response),
  };
  const read = (range: ByteRange): AsyncGenerator<Buffer> =>
    parts.readers.read(file, range, options);
  try {
    const chunks = pieces.length === 1 ? read(pieces[0] as ByteRange) : multipart(pieces, read);
    await sendBody(
      response,
      chunks,
      () => response.writeHead(status, headers),
      parts.sendTimeoutMs,
    );
  } finally {
    watch?.end();
  }
}

/** As much of a range's start as is cached, or all of it if none is. */
function cachedStartOf(file: CachedFile, { start, end }: ByteRange): ByteRange {
  const gap = file.present.firstGapFrom(start);
  return { start, end: gap > start ? Math.min(gap, end) : end };
}
