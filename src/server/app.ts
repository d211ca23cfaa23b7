import express, { type Express, type RequestHandler } from 'express';
import type { Logger } from 'pino';
import type { Service } from '../delivery/service.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import type { LoopMark } from '../origin/cdn-loop.js';
import { privateLibrary } from './access.js';
import { adminRoutes } from './admin-routes.js';
import { allowSites } from './cors.js';
import { errorHandler } from './http-errors.js';
import { libraryRoutes } from './library-routes.js';
import { refuseLoops } from './loops.js';
import { mediaRoute } from './media-route.js';
import { pageRoutes } from './page-routes.js';
import { packagingRoutes } from './packaging-routes.js';
import { seekRoutes } from './seek-routes.js';
import type { Settings } from './settings.js';
import { statusRoutes } from './status-routes.js';

/** What players on other sites use. */
const PLAYER_ROUTES = [
  '/media',
  '/hls',
  '/dash',
  '/api/seek',
  '/api/hint',
  '/api/preview',
  '/seekcache.js',
];

/** All of the cache's routes. It passes on what it does not know, so it can be mounted anywhere. */
export function createApp(service: Service, settings: Settings, mark: LoopMark): Express {
  const app = express().disable('x-powered-by').disable('etag');
  const { log } = service;
  if (settings.trustProxy) trustProxies(app, settings.trustProxy);
  if (log.isLevelEnabled('debug')) app.use(logRequests(log));
  app.use(PLAYER_ROUTES, allowSites(settings.cors));
  if (settings.linkSecret) app.use(privateLibrary(settings.linkSecret, settings.adminToken));
  app.use('/media', refuseLoops(mark), mediaRoute(service, settings));
  app.use('/api/admin', adminRoutes(service, settings));
  app.use(seekRoutes(service));
  app.use(packagingRoutes(service, settings));
  app.use(statusRoutes(service, settings));
  app.use(libraryRoutes(service));
  app.use(pageRoutes());
  app.use(reportTo(log));
  return app;
}

/** Ends an app that stands alone: whatever no route took is a 404. */
export function withNotFound(app: Express, log: Logger): Express {
  app.use((request) => {
    throw new SeekcacheError('not-found', `There is no route ${request.method} ${request.path}.`);
  });
  return app.use(reportTo(log));
}

function trustProxies(app: Express, proxies: readonly string[]): void {
  try {
    app.set('trust proxy', proxies);
  } catch (error) {
    throw new SeekcacheError('bad-input', `--trust-proxy: ${messageOf(error)}.`);
  }
}

function reportTo(log: Logger): ReturnType<typeof errorHandler> {
  return errorHandler((error, path) => {
    // Siblings ask for what is not cached all day long.
    if (error instanceof SeekcacheError && error.code === 'not-cached') return;
    if (error instanceof SeekcacheError) log.warn({ path, code: error.code }, error.message);
    else log.error({ path, err: error }, 'Request failed');
  });
}

/** Without the query or the address, which can identify a viewer or hold a signature. */
function logRequests(log: Logger): RequestHandler {
  return (request, response, next) => {
    const startedMs = performance.now();
    const { method, path } = request;
    response.once('close', () => {
      const ms = Math.round(performance.now() - startedMs);
      const { range } = request.headers;
      log.debug({ method, path, range, status: response.statusCode, ms }, 'Request');
    });
    next();
  };
}
