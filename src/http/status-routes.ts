import { Router } from 'express';
import { collectMetrics, METRICS_TYPE } from './prometheus.js';
import { statsOf, type StatsParts } from './stats.js';

/** `/healthz`, `/metrics` and `/api/stats`. They last through reloads, so no counter starts again. */
export function statusRoutes(parts: StatsParts, life: { readonly isDraining: boolean }): Router {
  const scrape = collectMetrics(parts);
  const router = Router();
  router.get(['/healthz', '/metrics', '/api/stats'], (_request, response, next) => {
    response.set('Cache-Control', 'no-store');
    next();
  });
  // Neither an origin nor a disk fails it, since this node can still serve what the other has.
  router.get('/healthz', (_request, response) => {
    if (life.isDraining) response.status(503).json({ status: 'draining' });
    else if (!parts.store.isStalled) response.json({ status: 'ok' });
    else response.json({ status: 'degraded', cause: 'Writes to the data folder hang.' });
  });
  router.get('/api/stats', (_request, response) => void response.json(statsOf(parts)));
  router.get('/metrics', async (_request, response) => {
    response.type(METRICS_TYPE).send(await scrape());
  });
  return router;
}
