// Which routes reveal a title, and where each names it.
import { Router } from 'express';
import type { Addresses } from './addresses.js';
import type { Gate } from '../auth/gate.js';
import { queryText } from './request.js';

/** These have guards of their own. Every other route below /api that is given a video is gated. */
const UNGATED = /^\/(admin|stats|videos)(\/|$)/i;

/** It goes before the routes below /api. */
export function guardTitles(gate: Gate, addresses: Addresses): Router {
  const api = gate.guard(addresses.ofApi);
  return Router().use('/api', (request, response, next) =>
    UNGATED.test(request.path) || queryText(request, 'video') === undefined
      ? next()
      : api(request, response, next),
  );
}
