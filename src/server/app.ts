import type { IncomingMessage, RequestListener } from 'node:http';
import express, { type Express, type Router } from 'express';
import type { Logger } from 'pino';
import proxyAddress from 'proxy-addr';
import { messageOf, SeekcacheError } from '../common/errors.js';
import type { Service } from '../delivery/service.js';
import type { LoopMark } from '../origin/cdn-loop.js';
import { isOutage } from '../origin/live-origin.js';
import { Packager } from '../packaging/packager.js';
import { Sidecars } from '../packaging/subtitles/sidecars.js';
import { privateLibrary, staffOf } from './access.js';
import type { AccessLog } from './access-log.js';
import { adminRoutes } from './admin-routes.js';
import { chain, type Handler } from './chain.js';
import { allowSites } from './cors.js';
import { Gate } from './gate.js';
import { errorHandler, sendError, type Report } from './http-errors.js';
import { libraryRoutes } from './library-routes.js';
import { refuseLoops } from './loops.js';
import { mediaRoute } from './media-route.js';
import { operationsOf } from './operations.js';
import { packagingRoutes } from './packaging-routes.js';
import { pageRoutes } from './page-routes.js';
import { pathOf } from './request.js';
import { measureResponses, routeOf } from './response-metrics.js';
import { seekRoutes } from './seek-routes.js';
import type { Settings } from './settings.js';
import { linkCheck } from './signed-links.js';
import { timelineRoutes } from './timeline-routes.js';
import { guardMedia, guardTitles } from './title-routes.js';

const MEDIA = '/media';
/** What else players on other sites use. */
const PLAYER_ROUTES = ['/hls', '/dash', '/api/seek', '/api/hint', '/api/preview', '/seekcache.js'];

export interface Routes {
  /** It passes on what it does not know, so it can be mounted anywhere. */
  readonly app: Express;
  /** The same for a server of its own. Media skip express, which costs more than a hit does. */
  standAlone(): RequestListener;
}

/** What the routes of one reload hand on to those of the next. */
export interface LastingParts {
  readonly mark: LoopMark;
  readonly accessLog: AccessLog;
  readonly status: Router;
}

/** Joins each route to the parts that it uses. */
export function createRoutes(service: Service, settings: Settings, lasting: LastingParts): Routes {
  const { mark, accessLog, status } = lasting;
  const { origin, cache, history, indexes, files, viewings, fetcher } = service;
  const { readers, lookup, indexer, titles, seeks, metrics, log } = service;
  const { linkSecret, adminToken, outage } = settings;
  const sendTimeoutMs = 1000 * settings.sendTimeout;
  const trust = settings.trustProxy && trustedProxies(settings.trustProxy);
  const logging = settings.accessLog || settings.logLevel === 'debug' ? [accessLog.handler] : [];
  const cors = allowSites(settings.cors);
  const gate = new Gate([...(linkSecret ? [linkCheck(linkSecret, staffOf(settings))] : [])]);
  const media = chain([
    cors,
    refuseLoops(mark),
    guardMedia(gate),
    mediaRoute({ origin, lookup, indexer, viewings, readers, metrics, sendTimeoutMs }),
  ]);
  const packager = new Packager({
    indexes,
    readers,
    viewings,
    fetcher,
    learner: service.learner,
    log,
  });
  const languages = settings.subtitleLanguages.filter((language) => language !== 'none');
  const sidecars = new Sidecars({ origin, files, lookup, readers, languages });

  const app = express().disable('x-powered-by').disable('etag');
  if (trust) app.set('trust proxy', trust);
  for (const handler of logging) app.use(handler);
  app.use(measureResponses(metrics, routeOf));
  app.use(MEDIA, media);
  app.use(PLAYER_ROUTES, cors);
  if (linkSecret) app.use(privateLibrary(adminToken));
  app.use(guardTitles(gate));
  app.use('/api/admin', adminRoutes(operationsOf(service), settings, log));
  app.use(seekRoutes({ lookup, titles, seeks }));
  app.use(packagingRoutes({ titles, packager, sidecars, metrics, outage, sendTimeoutMs }));
  app.use(status);
  app.use(libraryRoutes({ gate, origin, files, titles, indexes, history }));
  app.use(timelineRoutes({ cache, titles, indexes, history, packager }));
  app.use(pageRoutes());
  app.use(errorHandler(reportTo(log)));

  const standAlone = (): RequestListener => {
    withNotFound(app, log);
    const report = reportTo(log);
    const direct = chain([...logging, measureResponses(metrics, () => MEDIA), belowMedia, media]);
    return (request: IncomingMessage & { ip?: string }, response) => {
      if (!request.url!.startsWith(`${MEDIA}/`)) return void app(request, response);
      if (trust) request.ip = proxyAddress(request, trust);
      const path = pathOf(request);
      direct(request, response, (error) => sendError(error, response, path, report));
    };
  };
  return { app, standAlone };
}

/** Ends an app that stands alone: whatever no route took is a 404. */
export function withNotFound(app: Express, log: Logger): Express {
  app.use((request) => {
    throw new SeekcacheError('not-found', `There is no route ${request.method} ${request.path}.`);
  });
  return app.use(errorHandler(reportTo(log)));
}

const belowMedia: Handler = (request, _response, next) => {
  request.url = request.url!.slice(MEDIA.length);
  next();
};

export function trustedProxies(
  proxies: readonly string[],
): ReturnType<typeof proxyAddress.compile> {
  try {
    return proxyAddress.compile([...proxies]);
  } catch (error) {
    throw new SeekcacheError('bad-input', `--trust-proxy: ${messageOf(error)}.`);
  }
}

function reportTo(log: Logger): Report {
  return (error, path) => {
    // Siblings ask for what is not cached all day long.
    if (error instanceof SeekcacheError && error.code === 'not-cached') return;
    if (isOutage(error)) return;
    if (error instanceof SeekcacheError) log.warn({ path, code: error.code }, error.message);
    else log.error({ path, err: error }, 'Request failed');
  };
}
