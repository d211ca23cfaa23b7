import { Router } from 'express';
import type { Indexer } from '../delivery/indexer.js';
import type { Lookup } from '../delivery/lookup.js';
import type { Seeks } from '../delivery/seeks.js';
import type { Titles } from '../delivery/titles.js';
import { note, usageOf } from './outcome.js';
import { clientOf, querySeconds, queryText, queryVideo } from './request.js';

export interface SeekParts {
  readonly lookup: Pick<Lookup, 'open' | 'checkWaitMs'>;
  readonly indexer: Pick<Indexer, 'begin' | 'isBackedUp'>;
  readonly titles: Titles;
  readonly seeks: Seeks;
}

const MAX_SESSION_LENGTH = 64;

/** `/api/seek` says where a seek starts. `/api/hint` prefetches for one that may come. */
export function seekRoutes({ lookup, indexer, titles, seeks }: SeekParts): Router {
  const router = Router();

  router.get('/api/seek', async (request, response) => {
    const name = queryVideo(request);
    const seconds = querySeconds(request);
    const session = queryText(request, 'session')?.slice(0, MAX_SESSION_LENGTH);
    // The answer holds none of the origin's bytes. The request for them will share the check.
    const options = { mayBeStale: true, usage: usageOf(response) };
    let { file } = await lookup.open(name, options);
    // An exact start at once is worth more than an early one after a queue.
    if (!file.isSettled && indexer.isBackedUp) indexer.begin(file);
    // Indexing a file that may not be kept would have to be done again for every seek.
    else if (!file.isIndexed && (file.stored || file.sizeBytes === 0)) {
      file = await titles.openIndexed(name, options);
    }
    const decision = seeks.seek(titles.of(file), seconds, clientOf(request), session);
    const cache = decision.isCached ? 'hit' : 'miss';
    const expectedWaitMs = Math.round(Math.max(decision.waitMs, lookup.checkWaitMs(file)));
    note(response, { cache, target: seconds, start: decision.startSeconds, expectedWaitMs });
    response.set('Cache-Control', 'no-store').json({
      start: decision.startSeconds,
      cached: decision.isCached,
      expectedWaitMs,
      expectedStallMs: Math.round(decision.stallMs),
    });
  });

  router.get('/api/hint', async (request, response) => {
    const name = queryVideo(request);
    const seconds = querySeconds(request);
    const title = await titles.find(name);
    if (title) seeks.hint(title, seconds, clientOf(request));
    response.set('Cache-Control', 'no-store').status(204).end();
  });

  return router;
}
