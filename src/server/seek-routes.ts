import { Router } from 'express';
import type { Service } from '../delivery/service.js';
import { clientOf, querySeconds, queryText, queryVideo } from './request.js';

const MAX_SESSION_LENGTH = 64;

/** `/api/seek` says where a seek starts. `/api/hint` prefetches for one that may come. */
export function seekRoutes(service: Service): Router {
  const router = Router();

  router.get('/api/seek', async (request, response) => {
    const name = queryVideo(request);
    const seconds = querySeconds(request);
    const session = queryText(request, 'session')?.slice(0, MAX_SESSION_LENGTH);
    // The answer holds none of the origin's bytes. The request for them will share the check.
    const options = { mayBeStale: true };
    let file = await service.lookup.open(name, options);
    // Indexing a file that may not be kept would have to be done again for every seek.
    if (!file.isIndexed && (file.stored || file.sizeBytes === 0)) {
      file = await service.openIndexed(name, options);
    }
    const decision = service.seek(file, seconds, clientOf(request), session);
    response.set('Cache-Control', 'no-store').json({
      start: decision.startSeconds,
      cached: decision.isCached,
      expectedWaitMs: Math.round(Math.max(decision.waitMs, service.lookup.checkWaitMs(file))),
      expectedStallMs: Math.round(decision.stallMs),
    });
  });

  router.get('/api/hint', async (request, response) => {
    const name = queryVideo(request);
    const seconds = querySeconds(request);
    const file = service.files.get(name);
    if (file) service.hint(file, seconds);
    response.set('Cache-Control', 'no-store').status(204).end();
  });

  return router;
}
