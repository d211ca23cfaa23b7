import { pipeline } from 'node:stream/promises';
import express, { Router, type ErrorRequestHandler, type Request } from 'express';
import type { Admin } from '../admin/admin.js';
import { BACKUP_FILES } from '../admin/backup.js';
import { syncSchema } from '../admin/group.js';
import { ACTIONS, parsed, PartlyDone } from '../admin/operations.js';
import { relaySchema } from '../admin/relay.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { adminOnly, type AdminSettings } from '../auth/access.js';
import { clientOf, queryText, signalOf } from './request.js';

/** deploy/haproxy.cfg sets it: other nodes stand behind the same address. */
const BALANCED = 'seekcache-balanced';
const MAX_USER_LENGTH = 100;

/** `/api/admin/…`. One video can be named as `?video=`, which a load balancer can hash. */
export function adminRoutes(admin: Admin, settings: AdminSettings): Router {
  // Any type is read as JSON, so that `curl -d` is understood and never taken for an empty request.
  const json = (limit: string): ReturnType<typeof express.json> =>
    express.json({ limit, type: () => true });
  const router = Router().use(adminOnly(settings), (_request, response, next) => {
    response.set('Cache-Control', 'no-store');
    next();
  });

  for (const action of ACTIONS) {
    router.post(`/${action}`, json('16mb'), async (request, response) => {
      const caller = { by: callerOf(request), signal: signalOf(response) };
      try {
        const given = requestIn(request, admin);
        response.locals.isAudited = true;
        response.json(await admin.run(action, given, caller));
      } catch (error) {
        if (!(error instanceof PartlyDone)) throw error;
        response.status(503).json({ code: error.code, error: error.message, ...error.report });
      }
    });
  }
  for (const list of ['pins', 'blocks'] as const) {
    router.get(`/${list}`, (_request, response) => void response.json(admin.list(list)));
  }
  for (const name of BACKUP_FILES) {
    router.get(`/backup/${name}`, async (request, response) => {
      await pipeline(admin.backup(name, callerOf(request)), response.type('bin'));
    });
  }

  router.post('/sync', json('128mb'), async (request, response) => {
    const asked = parsed(syncSchema, request.body);
    response.json(await admin.group.answerSync(asked, clientOf(request).address));
  });
  router.post('/relay', json('128mb'), async (request, response) => {
    const relay = parsed(relaySchema, request.body);
    response.json({ outcomes: await admin.follow(relay, signalOf(response)) });
  });

  const auditRefusals: ErrorRequestHandler = (error, request, response, next) => {
    const action = ACTIONS.find((name) => request.path === `/${name}`);
    if (action && !response.locals.isAudited) {
      admin.audit({ action, by: callerOf(request) }, 'failed', { error: messageOf(error) });
    }
    next(error);
  };
  return router.use(auditRefusals);
}

function requestIn(request: Request, { group }: Admin): object {
  const video = queryText(request, 'video');
  const body = (request.body ?? {}) as object;
  if (video === undefined && request.headers[BALANCED] && group.others.length === 0) {
    const advice = 'For more, give the nodes --peers, or ask each node';
    throw new SeekcacheError('bad-input', `Through the load balancer, name one video. ${advice}.`);
  }
  if (video === undefined) return body;
  if (!Array.isArray(body) && !('videos' in body)) return { ...body, videos: [video] };
  throw new SeekcacheError('bad-input', 'Name videos in the query or the body, not both.');
}

/** The address is a fact. The name is what the caller says of itself. */
function callerOf(request: Request): string {
  const { address } = clientOf(request);
  const user = request.get('seekcache-user')?.slice(0, MAX_USER_LENGTH);
  return user ? `${user} at ${address}` : address;
}
