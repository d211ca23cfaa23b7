import { Router } from 'express';
import { SeekcacheError } from '../common/errors.js';
import type { Metrics } from '../proxy/metrics.js';
import { note } from './outcome.js';
import { queryText, wantedBy } from './request.js';

/** Anything longer is a viewer who left the page in the background. */
const MAX_WAIT_MS = 120_000;

/** `POST /api/wait`: the script says how long its viewer waited for a seek's picture. */
export function waitRoute(metrics: Pick<Metrics, 'addReportedWait' | 'counts'>): Router {
  return Router().post('/api/wait', (request, response) => {
    wantedBy(request);
    const waitMs = Number(queryText(request, 'ms') || NaN);
    if (!(waitMs >= 0)) throw new SeekcacheError('bad-input', '"ms" must be a number, 0 or more.');
    // Reports cannot outnumber the seeks that they are about.
    const isExpected = metrics.counts.reportedWaits < metrics.counts.seeks;
    if (isExpected && waitMs <= MAX_WAIT_MS) metrics.addReportedWait(waitMs);
    note(response, { waitMs });
    response.set('Cache-Control', 'no-store').status(204).end();
  });
}
