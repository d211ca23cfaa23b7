// Who may use which route.
import type { IncomingMessage } from 'node:http';
import { Router, type Request, type RequestHandler } from 'express';
import { SeekcacheError } from '../common/errors.js';
import type { IsStaff } from './gate.js';
import type { Settings } from '../config/settings.js';
import { isSameSecret } from '../common/same-secret.js';
import { peerToken } from './signed-links.js';

export type AdminSettings = Pick<Settings, 'adminToken' | 'groupToken'>;
export type StaffSettings = Pick<Settings, 'adminToken' | 'linkSecret'>;

/** An address proves nothing, since a proxy on the same machine makes everybody local. */
export function adminOnly({ adminToken, groupToken }: AdminSettings): RequestHandler {
  return (request, response, next) => {
    // A browser sends a remembered password, and reaches loopback, for any page that asks.
    if (isFromAnotherSite(request)) {
      throw new SeekcacheError('forbidden', "Another site's page may not use the admin routes.");
    }
    if ([adminToken, groupToken].some((token) => token && isSameSecret(tokenOf(request), token)))
      return next();
    response.set('WWW-Authenticate', 'Bearer realm="seekcache"');
    throw new SeekcacheError('unauthorized', 'This needs the admin token.');
  };
}

/** Whether a request comes from the operator or from another cache, who need no link and no login. */
export function staffOf(settingsNow: () => StaffSettings): IsStaff {
  return (request) => {
    if (request.headers.authorization === undefined) return false;
    const { adminToken, linkSecret } = settingsNow();
    const tokens = [adminToken, linkSecret && peerToken(linkSecret)];
    return tokens.some((token) => !!token && isSameSecret(tokenOf(request), token));
  };
}

/** In a library of signed links, the pages and routes about all videos need the admin token. */
export function privateLibrary(adminToken: string | undefined): Router {
  const admit: RequestHandler = (_request, _response, next) => next('router');
  const needsToken: RequestHandler = (request, response, next) => {
    if (adminToken !== undefined && isSameSecret(tokenOf(request), adminToken))
      return next('router');
    // This makes a browser ask for the token, as a password.
    response.set('WWW-Authenticate', 'Basic realm="seekcache"');
    throw new SeekcacheError('unauthorized', 'In a private library, this needs the admin token.');
  };
  return (
    Router()
      // The gate guards the first three, totals name no video, and admin routes have their own guard.
      .use(
        ['/api/seek', '/api/hint', '/api/wait', '/api/preview', '/api/stats', '/api/admin'],
        admit,
      )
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
