import { Router, type Request, type Response } from 'express';
import type { SeekDecision } from '../cache/cache.js';
import type { Ladder } from '../cache/ladder.js';
import { SeekcacheError } from '../common/errors.js';
import type { Indexer } from '../titles/indexer.js';
import type { Lookup } from '../proxy/lookup.js';
import type { PlayerState, Seeks } from '../titles/seeks.js';
import type { Titles } from '../titles/titles.js';
import { ownRenditionOf, type LowStarts } from '../packaging/low/low-starts.js';
import { sendLow } from './stream-routes.js';
import { note, usageOf } from './outcome.js';
import { querySeconds, queryText, wantedBy } from './request.js';
import type { Resolver } from '../proxy/resolver.js';

export interface SeekParts {
  readonly lookup: Pick<Lookup, 'checkWaitMs'>;
  readonly resolver: Pick<Resolver, 'open'>;
  readonly indexer: Pick<Indexer, 'settleSoon'>;
  readonly titles: Titles;
  readonly seeks: Seeks;
  readonly lowStarts: Pick<LowStarts, 'start' | 'count' | 'hasAny'>;
}

const MAX_SESSION_LENGTH = 64;

/**
 * `/api/seek` says where a seek starts, and `/api/cached` where there is no need to ask. `/api/hint`
 * prefetches for a seek that may come.
 */
export function seekRoutes(parts: SeekParts): Router {
  const { lookup, resolver, indexer, titles, seeks, lowStarts } = parts;
  const router = Router();

  router.get('/api/seek', async (request, response) => {
    const wanted = wantedBy(request);
    const seconds = querySeconds(request);
    const { client } = wanted;
    // The answer holds none of the origin's bytes. The request for them will share the check.
    const options = { mayBeStale: true, usage: usageOf(response) };
    const state = stateOf(request);
    const { session } = state;
    const seekIn = (ladder: Ladder): void => {
      const start = seeks.seekLadder(ladder, seconds, client, state);
      const { low } = start;
      const rendition = low && { height: low.rendition.height, bandwidth: low.rendition.bandwidth };
      answer(response, seconds, start, { rendition, renditionUntil: low?.untilSeconds });
    };
    const opened = await resolver.open(wanted, options);
    let { file } = opened;
    if (file.isPlaylist) return seekIn((await titles.ladderOf(file))!);
    // Indexing a file that may not be kept would have to be done again for every seek.
    const needsIndex = !file.isIndexed && (file.stored || file.sizeBytes === 0);
    // An exact start at once is worth more than an early one after a queue.
    if (needsIndex && (await indexer.settleSoon(file)))
      file = await titles.openIndexed(wanted, options);
    const siblings = await titles.ladderOf(file);
    const isStream = queryText(request, 'rendition') === 'low' && file.isIndexed;
    // A low start is media, so it waits for any check that the original would wait for.
    if (isStream && !state.isBuffered)
      file = await titles.openIndexed(wanted, { usage: options.usage });
    const low = isStream && !state.isBuffered ? await lowStarts.start(file, seconds) : undefined;
    const hasLow = isStream && (await lowStarts.count(file, seconds));
    if (isStream) Object.assign(state, ownRenditionOf(file), { keepsRendition: !low });
    if (low) {
      if (siblings) seeks.seekLadder(siblings, seconds, client, { ...state, isBuffered: true });
      else seeks.seek(titles.of(file), seconds, client, session, 'started');
      const { height, bandwidth } = low.rendition;
      const told = {
        start: seconds,
        rendition: { height, bandwidth },
        renditionUntil: low.untilSeconds,
      };
      note(response, { cache: 'hit', target: seconds, start: seconds, expectedWaitMs: 0 });
      return sendLow(response.set('Seekcache-Seek', JSON.stringify(told)), low.bytes);
    }
    if (siblings) return seekIn(siblings);
    const decision = seeks.seek(
      titles.of(file),
      seconds,
      client,
      session,
      hasLow ? 'cached' : undefined,
    );
    const waitMs = Math.max(decision.waitMs, lookup.checkWaitMs(opened.binding));
    answer(response, seconds, { ...decision, waitMs });
  });

  router.get('/api/hint', async (request, response) => {
    const wanted = wantedBy(request);
    const seconds = querySeconds(request);
    const state = stateOf(request);
    const title = await titles.find(wanted);
    // The stream player would start on the low rendition, and leave the original's start unused.
    const startsLow =
      title &&
      queryText(request, 'rendition') === 'low' &&
      (await lowStarts.hasAny(title.renditions[0]));
    seeks.cancelHint(wanted.client, state);
    if (title && !startsLow && queryText(request, 'cancel') !== '1')
      seeks.hint(title, seconds, wanted.client, state);
    response.set('Cache-Control', 'no-store').status(204).end();
  });

  router.get('/api/cached', async (request, response) => {
    const wanted = wantedBy(request);
    const state = stateOf(request);
    const title = await titles.find(wanted);
    const spans = title ? seeks.cachedStarts(title, wanted.client, state) : [];
    response.set('Cache-Control', 'no-store').json({ spans });
  });

  return router;
}

function answer(response: Response, target: number, decision: SeekDecision, more = {}): void {
  const { startSeconds: start, isCached: cached } = decision;
  const expectedWaitMs = Math.round(decision.waitMs);
  const expectedStallMs = Math.round(decision.stallMs);
  note(response, { cache: cached ? 'hit' : 'miss', target, start, expectedWaitMs });
  response.set('Cache-Control', 'no-store');
  response.json({ start, cached, expectedWaitMs, expectedStallMs, ...more });
}

function stateOf(request: Request): PlayerState {
  const bandwidth = queryText(request, 'bandwidth');
  if (bandwidth && !/^\d{1,12}(\.\d+)?$/.test(bandwidth))
    throw new SeekcacheError('bad-input', '"bandwidth" must be a number of bits per second.');
  return {
    session: queryText(request, 'session')?.slice(0, MAX_SESSION_LENGTH),
    bandwidth: Number(bandwidth) || undefined,
    height: Number(queryText(request, 'height')) || undefined,
    // The script, which always names a session, gives no bandwidth for a player that it cannot steer.
    keepsRendition:
      queryText(request, 'rendition') === 'keep' || (!bandwidth && !!queryText(request, 'session')),
    isBuffered: queryText(request, 'buffered') === '1',
    hasBegun: queryText(request, 'begun') === '1',
  };
}
