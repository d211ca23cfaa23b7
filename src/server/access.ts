// Who may use which route.
import type { IncomingMessage } from 'node:http';
import { Router, type Request, type RequestHandler } from 'express';
import { SeekcacheError } from '../common/errors.js';
import type { Handler } from './chain.js';
import { nameIn, pathOf, queryText, queryVideo } from './request.js';
import type { Settings } from './settings.js';
import { isSameSecret } from '../common/same-secret.js';
import { checkLink, peerToken } from './signed-links.js';

const LOOPBACK_ADDRESS = /^(::1|(::ffff:)?127(\.\d+){3})$/;
const LOOPBACK_HOST = /^(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/i;
const PROXY_HEADER = /^(forwarded|x-forwarded-.*|x-real-ip|via|cdn-loop)$/;

export type AdminSettings = Pick<Settings, 'adminToken' | 'trustProxy'>;

/** Admits those with the admin token, or if there is none, programs on this machine. */
export function adminOnly({ adminToken, trustProxy }: AdminSettings): RequestHandler {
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

function signedFor(
  secret: string,
  adminToken: string | undefined,
  videoOf: (request: IncomingMessage) => string,
): Handler {
  return (request, _response, next) => {
    const tokens = request.headers.authorization ? [adminToken, peerToken(secret)] : [];
    if (!tokens.some((token) => token !== undefined && isSameSecret(tokenOf(request), token))) {
      const [expires, signature] = ['expires', 'signature'].map((key) => queryText(request, key));
      checkLink(secret, videoOf(request), { expires, signature });
    }
    next();
  };
}

/** In a private library, a video's bytes need its signed link. */
export function signedMedia(secret: string, adminToken: string | undefined): Handler {
  return signedFor(secret, adminToken, (request) => nameIn(pathOf(request)));
}

/** Closes the rest of it: a video's routes need that link too, and those about all videos the token. */
export function privateLibrary(secret: string, adminToken: string | undefined): Router {
  const isAdmin = (request: Request): boolean =>
    adminToken !== undefined && isSameSecret(tokenOf(request), adminToken);
  const admit: RequestHandler = (_request, _response, next) => next('router');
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
        ['/hls', '/dash'],
        signedFor(secret, adminToken, (request) => nameIn(folderOf(pathOf(request)))),
        admit,
      )
      .use(
        ['/api/seek', '/api/hint', '/api/preview'],
        signedFor(secret, adminToken, queryVideo),
        admit,
      )
      // Totals name no video, and the admin routes have their own guard.
      .use(['/api/stats', '/api/admin'], admit)
      .use(['/api', '/library', '/dashboard'], needsToken)
      .get('/', needsToken)
  );
}

/** A bearer token, or the password of basic authentication. */
function tokenOf(request: IncomingMessage): string {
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
