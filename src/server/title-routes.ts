// Which routes reveal a title, and where each names it.
import type { IncomingMessage } from 'node:http';
import { Router } from 'express';
import { SeekcacheError } from '../common/errors.js';
import type { Handler } from './chain.js';
import type { Gate } from './gate.js';
import { nameIn, pathOf, queryText, queryVideo } from './request.js';

/** These have guards of their own. Every other route below /api that is given a video is gated. */
const UNGATED = /^\/(admin|stats|videos)(\/|$)/i;

/** For the bytes. */
export function guardMedia(gate: Gate): Handler {
  return gate.guard((request) => nameIn(pathOf(request)));
}

/** For all other routes. It goes before them. */
export function guardTitles(gate: Gate): Router {
  const api = gate.guard(queryVideo);
  return Router()
    .use(['/hls', '/dash'], gate.guard(streamedName))
    .use('/api', (request, response, next) =>
      UNGATED.test(request.path) || queryText(request, 'video') === undefined
        ? next()
        : api(request, response, next),
    );
}

function streamedName(request: IncomingMessage): string {
  const path = pathOf(request);
  const slash = path.lastIndexOf('/');
  if (slash > 0) return nameIn(path.slice(0, slash));
  throw new SeekcacheError('not-found', 'Ask for /hls/PATH/index.m3u8 or /dash/PATH/manifest.mpd.');
}
