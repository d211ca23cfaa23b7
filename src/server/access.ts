// Who may use which route.
import { Router, type Request, type RequestHandler } from 'express';
import { SeekcacheError } from '../common/errors.js';
import { nameIn, queryText, queryVideo } from './request.js';
import type { Settings } from './settings.js';
import { isSameSecret } from '../common/same-secret.js';
import { checkLink, peerToken } from './signed-links.js';

const LOOPBACK_ADDRESS = /^(::1|(::ffff:)?127(\.\d+){3})$/;
const LOOPBACK_HOST = /^(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/i;
const PROXY_HEADER = /^(forwarded|x-forwarded-.*|x-real-ip|via|cdn-loop)$/;

/** Admits those with the admin token, or if there is none, programs on this machine. */
export function adminOnly({ adminToken, trustProxy }: Settings): RequestHandler {
  return (request, response, next) => {
    // A browser sends a remembered password, and reaches loopback, for any page that asks.
    if (isFromAnotherSite(request)) {
      throw new SeekcacheError('forbidden', "Another site's page may not use the admin routes.");
    }
    if (adminToken && !isSameSecret(tokenOf(request), adminToken)) {
      response.set('WWW-Authenticate', 'Bearer realm="seekcache"');
      throw new SeekcacheError('unauthorized', 'This needs the admin token.');
    }
    if (!adminToken && (trustProxy || !isLocal(request))) {
      const message =
        'Start the server with --admin-token to use this from afar or behind a proxy.';
      throw new SeekcacheError('forbidden', message);
    }
    next();
  };
}

/** Closes a library: a video's routes need its signed link, and those about all videos the token. */
export function privateLibrary(secret: string, adminToken: string | undefined): Router {
  const isAdmin = (request: Request): boolean =>
    adminToken !== undefined && isSameSecret(tokenOf(request), adminToken);
  const signedFor =
    (videoOf: (request: Request) => string): RequestHandler =>
    (request, _response, next) => {
      const isPeer = (): boolean => isSameSecret(tokenOf(request), peerToken(secret));
      if (!request.headers.authorization || !(isAdmin(request) || isPeer())) {
        const [expires, signature] = ['expires', 'signature'].map((key) => queryText(request, key));
        checkLink(secret, videoOf(request), { expires, signature });
      }
      next('router');
    };
  const needsToken: RequestHandler = (request, response, next) => {
    if (isAdmin(request)) return next('router');
    // This makes a browser ask for the token, as a password.
    response.set('WWW-Authenticate', 'Basic realm="seekcache"');
    throw new SeekcacheError('unauthorized', 'In a private library, this needs the admin token.');
  };
  const folderOf = (path: string): string => path.replace(/\/[^/]*\/?$/, '');
  return (
    Router()
      .use(
        '/media',
        signedFor(({ path }) => nameIn(path)),
      )
      .use(
        ['/hls', '/dash'],
        signedFor(({ path }) => nameIn(folderOf(path))),
      )
      .use(['/api/seek', '/api/hint', '/api/preview'], signedFor(queryVideo))
      // Totals name no video, and the admin routes have their own guard.
      .use(['/api/stats', '/api/admin'], (_request, _response, next) => next('router'))
      .use(['/api', '/library', '/dashboard'], needsToken)
      .get('/', needsToken)
  );
}

/** A bearer token, or the password of basic authentication. */
function tokenOf(request: Request): string {
  const [, scheme, value = ''] = /^(\w+) +(\S+)$/.exec(request.headers.authorization ?? '') ?? [];
  if (scheme?.toLowerCase() !== 'basic') return value;
  return Buffer.from(value, 'base64')
    .toString()
    .replace(/^[^:]*:/, '');
}

export function isFromAnotherSite({ headers }: Request): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined && site !== 'same-origin' && site !== 'none') return true;
  return headers.origin !== undefined && URL.parse(headers.origin)?.host !== headers.host;
}

/**
 * A page whose name has been pointed at loopback still sends that name as its Host. nginx adds no
 * header by default, but gives itself away by speaking HTTP/1.0.
 */
function isLocal({ socket, headers, httpVersion }: Request): boolean {
  return (
    LOOPBACK_ADDRESS.test(socket.remoteAddress ?? '') &&
    LOOPBACK_HOST.test(headers.host ?? '') &&
    httpVersion !== '1.0' &&
    !Object.keys(headers).some((name) => PROXY_HEADER.test(name))
  );
}
