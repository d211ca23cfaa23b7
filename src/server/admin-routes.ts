import express, { Router } from 'express';
import type { Logger } from 'pino';
import { SeekcacheError } from '../common/errors.js';
import { adminOnly, type AdminSettings } from './access.js';
import type { Operations } from './operations.js';
import { queryText, signalOf } from './request.js';

/** `/api/admin/…`. One video can be named as `?video=`, which a load balancer can hash. */
export function adminRoutes(operations: Operations, settings: AdminSettings, log: Logger): Router {
  // Any type is read as JSON, so that `curl -d` is understood and never taken for an empty request.
  const router = Router().use(
    adminOnly(settings),
    express.json({ limit: '16mb', type: () => true }),
  );
  for (const [name, run] of Object.entries(operations)) {
    router[name === 'pins' ? 'get' : 'post'](`/${name}`, async (request, response) => {
      const video = queryText(request, 'video');
      const body = (request.body ?? {}) as object;
      if (video !== undefined && (Array.isArray(body) || 'videos' in body)) {
        throw new SeekcacheError('bad-input', 'Name videos in the query or the body, not both.');
      }
      const given = video === undefined ? body : { ...body, videos: [video] };
      const report = await run(given, signalOf(response));
      if (name !== 'pins') log.info({ operation: name, videos: report.videos.length }, 'Done');
      response.set('Cache-Control', 'no-store').json(report);
    });
  }
  return router;
}
