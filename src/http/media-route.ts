import type { IncomingMessage, ServerResponse } from 'node:http';
import { hasCode, HttpError, SeekcacheError } from '../common/errors.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { Opened } from '../proxy/lookup.js';
import { Moved, NotMedia } from '../proxy/opener.js';
import type { Reader } from '../proxy/reader.js';
import type { Service } from '../proxy/service.js';
import { NoAddress } from '../proxy/validation.js';
import { totalLength, type ByteRange } from '../frames/byte-range.js';
import type { Watch } from '../titles/watch.js';
import { isBackgroundRequest } from '../upstream/cdn-loop.js';
import { isCompanionName } from '../upstream/listing/shown.js';
import { isPagePart } from '../upstream/media-types.js';
import { splitName } from '../upstream/names.js';
import { OWN_ROUTE_HEADER } from '../upstream/own-route.js';
import type { Handler } from './chain.js';
import { sendJson } from './http-errors.js';
import { writeWholeHead } from './late-headers.js';
import { watchForLoop } from './loops.js';
import { frame, headersOf, multipart } from './media-body.js';
import type { FollowNext } from './next-object.js';
import { cacheStatus, outcomeFor, setOutcome, usageOf } from './outcome.js';
import type { PassThrough } from './pass-through.js';
import { failedPrecondition, firstRangeOf, requestedRanges } from './preconditions.js';
import {
  isOnlyIfCached,
  isVideoElement,
  LINK_FOLDER,
  signalOf,
  viaOf,
  wantedBy,
  type Wanted,
} from './request.js';
import { cachedFirst, mayBeProbe } from './probes.js';
import { sendRewritten } from './rewrite-playlist.js';
import { sendBody, type Sending } from './send-body.js';
import { SHARE_METHODS } from './share-route.js';

export interface MediaParts
  extends
    Sending,
    Pick<
      Service,
      | 'origin'
      | 'lister'
      | 'files'
      | 'resolver'
      | 'members'
      | 'indexer'
      | 'ladders'
      | 'readers'
      | 'metrics'
      | 'viewings'
    > {
  readonly passing: Pick<PassThrough, 'pass'>;
  readonly pace: number;
  readonly rewritesPlaylists: boolean;
  readonly followNext: FollowNext;
}

interface Call {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly wanted: Wanted;
  readonly via: string | undefined;
  readonly onlyIfCached: boolean;
}

/** A file that changes before anything is sent is opened again, this many times in all. */
const MAX_ATTEMPTS = 3;

/** `GET /media/PATH`: the origin's bytes. */
export function mediaRoute(parts: MediaParts): Handler {
  return (request, response, next) => {
    if (request.method === 'OPTIONS') return next();
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      const error = { code: 'bad-input', error: 'Media can only be read.' };
      return sendJson(response, 405, error, { Allow: SHARE_METHODS });
    }
    const wanted = wantedBy(request);
    const { name } = wanted.address;
    const via = viaOf(request);
    const onlyIfCached = isOnlyIfCached(request);
    // With a key of its own, the cache first sees whether it goes with a video.
    const isPage =
      isPagePart(splitName(name).path) &&
      !parts.members.isListed(name) &&
      !parts.origin.isPrivileged(name) &&
      !parts.lister.isListedCompanion(name) &&
      !(isCompanionName(name) && parts.files.has(name));
    const passed = isPage && !onlyIfCached && parts.passing.pass(request, response);
    if (passed) return passed;
    const serving = serve(parts, { request, response, wanted, via, onlyIfCached });
    if (!via) return serving;
    return Promise.race([serving, watchForLoop(parts.origin, wanted.address, via, response)]);
  };
}

async function serve(parts: MediaParts, call: Call): Promise<void> {
  const { request, response, wanted, onlyIfCached } = call;
  for (let attempt = 1; ; attempt++) {
    try {
      const opened = parts.resolver.fresh(wanted) ?? (await open(parts, call));
      if (opened.file.isPlaylist && !onlyIfCached)
        await parts.ladders.playlists.note(opened.file, request.headers.host);
      // Another cache gets the origin's bytes, and rewrites them for its own viewers.
      if (
        opened.file.isPlaylist &&
        parts.rewritesPlaylists &&
        !(OWN_ROUTE_HEADER in request.headers)
      )
        return await sendRewritten(parts, request, response, opened);
      return await answer(parts, call, opened);
    } catch (error) {
      if (response.headersSent) throw error;
      if (error instanceof Moved) throw redirectTo(error, request);
      const passed = error instanceof NotMedia && parts.passing.pass(request, response);
      if (passed) return passed;
      // A session may have ended since it was checked. Its viewer then gets what the origin tells them.
      const isPassing =
        error instanceof NoAddress || hasCode(error, 'origin-changed', 'data-unusable');
      if (!isPassing || attempt === MAX_ATTEMPTS) throw error;
    }
  }
}

function open({ resolver, members, files }: MediaParts, call: Call): Promise<Opened> {
  const { request, response, wanted, via, onlyIfCached } = call;
  const mayFetch =
    request.method === 'GET' && !mayBeProbe(request, files.peek(wanted.address.name));
  const range = mayFetch ? firstRangeOf(request.headers.range) : undefined;
  const isFromStart = !request.headers.range || request.headers.range.startsWith('bytes=0-');
  return resolver.open(wanted, {
    ...{ via, onlyIfCached, range, signal: signalOf(response), usage: usageOf(response) },
    isOpening: isFromStart && !members.isListed(wanted.address.name),
    showsMoves: true,
  });
}

/** Relative, so that it holds wherever the route is mounted. A signed link goes along. */
function redirectTo({ to, message }: Moved, { url = '' }: IncomingMessage): HttpError {
  const [path = ''] = url.split('?');
  const up = '../'.repeat(path.split('/').length - 2) || './';
  const link = LINK_FOLDER.exec(path)?.[0].slice(1).concat('/') ?? '';
  return new HttpError('not-found', message, 302, {
    Location: to.startsWith('/') ? up + link + to.slice(1) : to,
  });
}

async function answer(
  parts: MediaParts,
  call: Call,
  { file, binding, outcome }: Opened,
): Promise<void> {
  const { request, response, wanted, via, onlyIfCached } = call;
  const { info } = file.metadata;
  const isHead = request.method === 'HEAD';
  const failed = failedPrecondition(request.headers, info);
  const asked = isHead ? undefined : inOneAnswer(file, requestedRanges(request.headers, info));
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
  const headers = headersOf(binding);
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
  const client = isViewer ? wanted.client : undefined;
  const isProbe = pieces.length === 1 && mayBeProbe(request, file);
  let watch: Watch | undefined;
  if (client?.report?.next) parts.followNext(request, response, client.report.next);
  // Other players, such as mpv, begin a seek only once the read that they are in has returned.
  const pace = isVideoElement(request) ? parts.pace : 0;
  const options = { via, onlyIfCached, pace, usage: usageOf(response) };
  let reader: Reader | undefined;
  const read = (range: ByteRange, isWatched = true): Reader => {
    if (isWatched)
      watch ??=
        client &&
        parts.viewings.watch(file, client, ranges[0]!.start, { isNew: outcome === 'miss' });
    return (reader = parts.readers.readUnmixed(file, range, { ...options, watch }));
  };
  response.on('close', () => reader?.stop());
  try {
    const chunks = isProbe
      ? cachedFirst(file, ranges[0]!, read, signalOf(response))
      : pieces.length === 1
        ? read(pieces[0] as ByteRange)
        : multipart(pieces, read);
    if (!response.destroyed)
      await sendBody(response, chunks, () => writeWholeHead(response, status, headers), parts);
  } finally {
    watch?.end();
  }
}

/** Without validators, only one range can be shown to be of one version. A server may join ranges. */
function inOneAnswer(file: CachedFile, ranges: ByteRange[] | undefined): ByteRange[] | undefined {
  if (!ranges || ranges.length < 2 || file.isOneVersion) return ranges;
  const edges = ranges.flatMap(({ start, end }) => [start, end]);
  return [{ start: Math.min(...edges), end: Math.max(...edges) }];
}

/** As much of a range's start as is cached, or all of it if none is. */
function cachedStartOf(file: CachedFile, { start, end }: ByteRange): ByteRange {
  const gap = file.present.firstGapFrom(start);
  return { start, end: gap > start ? Math.min(gap, end) : end };
}
