import type { IncomingMessage, RequestListener } from 'node:http';
import express, { type Express, type Router } from 'express';
import type { Logger } from 'pino';
import proxyAddress from 'proxy-addr';
import type { Admin } from '../admin/admin.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import type { Service } from '../proxy/service.js';
import type { LoopMark } from '../upstream/cdn-loop.js';
import { isOutage } from '../upstream/live-origin.js';
import type { LowRenditions } from '../packaging/low/low-renditions.js';
import { LowStarts } from '../packaging/low/low-starts.js';
import type { Packager } from '../packaging/packager.js';
import { Sidecars } from '../packaging/subtitles/sidecars.js';
import { privateLibrary } from '../auth/access.js';
import type { AccessLog } from './access-log.js';
import { adminRoutes } from './admin-routes.js';
import { isForOwnRoutes, mountBeside, rootRoute } from './at-root.js';
import { chain, type Handler } from './chain.js';
import { allowSites } from './cors.js';
import type { Entrance } from '../auth/entrance.js';
import { errorHandler, sendError, type Report } from './http-errors.js';
import { libraryRoutes, mayList } from './library-routes.js';
import { carryLinks } from '../auth/link-carriers.js';
import { refuseLoops } from './loops.js';
import { mediaRoute } from './media-route.js';
import { followNext } from './next-object.js';
import { previewRoute, streamRoute } from './packaging-routes.js';
import { pageRoutes } from './page-routes.js';
import { PassThrough } from './pass-through.js';
import { pathOf } from './request.js';
import { measureResponses, routeOf } from './response-metrics.js';
import { seekRoutes } from './seek-routes.js';
import { offerWebDav, shareRoute } from './share-route.js';
import type { Settings } from '../config/settings.js';
import { streamRoutes } from './stream-routes.js';
import { timelineRoutes } from './timeline-routes.js';
import { guardTitles } from './title-routes.js';
import { waitRoute } from './wait-route.js';
import { Overloaded } from '../proxy/overload.js';
import { SegmentPreviews } from '../packaging/segment-preview.js';
import { CANCELLED } from '../proxy/fills.js';

/** What else players on other sites use. */
const PLAYER_ROUTES = [
  '/api/seek',
  '/api/hint',
  '/api/cached',
  '/api/wait',
  '/api/preview',
  '/api/stream',
  '/api/low',
  '/seekcache.js',
  '/assets/adapters.js',
  '/assets/stream-player.js',
];

export interface Routes {
  /** It passes on what it does not know, so it can be mounted anywhere. */
  readonly app: Express;
  /** The same for a server of its own. Media and streams skip express, which costs more than a hit does. */
  standAlone(): RequestListener;
}

/** What the routes of one reload hand on to those of the next. */
export interface LastingParts {
  readonly packager: Packager;
  readonly lowRenditions: LowRenditions;
  readonly mark: LoopMark;
  readonly accessLog: AccessLog;
  readonly entrance: Entrance;
  readonly status: Router;
  readonly admin: Admin;
}

/** Joins each route to the parts that it uses. */
export function createRoutes(service: Service, settings: Settings, lasting: LastingParts): Routes {
  const { mark, accessLog, status, admin } = lasting;
  const { metrics, log } = service;
  const { linkSecret, password, outage, pace } = settings;
  const trust = settings.trustProxy && trustedProxies(settings.trustProxy);
  const logging = settings.accessLog || settings.logLevel === 'debug' ? [accessLog.handler] : [];
  const cors = allowSites(settings.cors);
  const { gate, addresses, isStaff, hasLogins } = lasting.entrance;
  const parts = {
    ...service,
    ...lasting,
    gate,
    addresses,
    isStaff,
    segmentPreviews: new SegmentPreviews({ ...service, gate }),
    hasLogins,
    lowStarts: new LowStarts({ ...service, ...lasting }),
    sendTimeoutMs: 1000 * settings.sendTimeout,
  };
  const passing = new PassThrough({
    ...parts,
    isAtRoot: settings.atRoot === true,
    wantsLogins: settings.authorize === 'origin',
  });
  const rewritesPlaylists = settings.rewritePlaylists === true;
  const media = chain([
    offerWebDav,
    refuseLoops(mark),
    // Pages of other sites may play what they can name, but may not list the library.
    shareRoute(parts, settings),
    cors,
    gate.guard(addresses.ofMedia),
    ...(linkSecret ? [carryLinks(settings.atRoot === true)] : []),
    mediaRoute({ ...parts, passing, pace, rewritesPlaylists, followNext: followNext(parts) }),
  ]);
  const languages = settings.subtitleLanguages.filter((language) => language !== 'none');
  const sidecars = new Sidecars({ ...service, languages });
  const packaging = { ...parts, sidecars, outage };
  const stream = (name: 'hls' | 'dash'): Handler =>
    chain([cors, gate.guard(addresses.ofStream), streamRoute(packaging, name)]);
  const busiest = Object.entries({
    '/media': media,
    '/hls': stream('hls'),
    '/dash': stream('dash'),
  });
  const measured = (route: string): Handler[] => [
    ...logging,
    measureResponses(metrics, () => route),
  ];
  const root =
    settings.atRoot &&
    chain([...measured('/media'), refuseLoops(mark), rootRoute({ ...parts, media, passing })]);

  const app = express().disable('x-powered-by').disable('etag');
  if (trust) app.set('trust proxy', trust);
  for (const handler of logging) app.use(handler);
  app.use(measureResponses(metrics, routeOf));
  for (const [route, handler] of busiest) app.use(route, handler);
  app.use(PLAYER_ROUTES, cors);
  if (linkSecret || password) app.use(privateLibrary(settings));
  app.use(guardTitles(gate, addresses));
  app.use('/api/admin', adminRoutes(admin, settings));
  app.use(seekRoutes(parts));
  app.use(streamRoutes(parts));
  app.use(previewRoute(packaging));
  app.use(waitRoute(metrics));
  app.use(status);
  app.use(libraryRoutes(parts));
  app.use(timelineRoutes({ ...parts, mayList: (request, name) => mayList(parts, request, name) }));
  app.use(pageRoutes());
  app.use(errorHandler(reportTo(log)));

  const outer = root ? mountBeside(root, app).use(errorHandler(reportTo(log))) : app;
  if (trust) outer.set('trust proxy', trust);

  const standAlone = (): RequestListener => {
    withNotFound(outer, log);
    const report = reportTo(log);
    const directs = busiest.map(([route, handler]) => {
      const below: Handler = (request, _response, next) => {
        Object.assign(request, { originalUrl: request.url, url: request.url!.slice(route.length) });
        next();
      };
      return { prefix: `${route}/`, handler: chain([...measured(route), below, handler]) };
    });
    return (request: IncomingMessage & { ip?: string }, response) => {
      const direct = root
        ? !isForOwnRoutes(request) && root
        : directs.find(({ prefix }) => request.url!.startsWith(prefix))?.handler;
      if (!direct) return void outer(request, response);
      if (trust) request.ip = proxyAddress(request, trust);
      const path = pathOf(request);
      direct(request, response, (error) =>
        sendError(error ?? noRoute(request, path), response, path, report),
      );
    };
  };
  return { app: outer, standAlone };
}

/** Ends an app that stands alone: whatever no route took is a 404. */
export function withNotFound(app: Express, log: Logger): Express {
  app.use((request) => {
    throw noRoute(request, request.path);
  });
  return app.use(errorHandler(reportTo(log)));
}

function noRoute({ method }: IncomingMessage, path: string): SeekcacheError {
  return new SeekcacheError('not-found', `There is no route ${method} ${path}.`);
}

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
    // A log line for each viewer who is turned away would add to the overload.
    if (isOutage(error) || error instanceof Overloaded || error === CANCELLED) return;
    if (error instanceof SeekcacheError) log.warn({ path, code: error.code }, error.message);
    else log.error({ path, err: error }, 'Request failed');
  };
}
