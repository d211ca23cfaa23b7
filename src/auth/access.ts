// Who may use which route.
import { createHmac } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Router, type Request, type RequestHandler } from 'express';
import { HttpError, SeekcacheError } from '../common/errors.js';
import type { IsStaff } from './gate.js';
import type { Settings } from '../config/settings.js';
import { isSameSecret } from '../common/same-secret.js';

export type AdminSettings = Pick<Settings, 'adminToken' | 'groupToken'>;
export type StaffSettings = Pick<Settings, 'adminToken' | 'linkSecret'>;
export type LoginSettings = Pick<Settings, 'adminToken' | 'linkSecret' | 'password'>;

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

/** Lets caches that share a secret read each other's media. No link signs this text. */
export function peerToken(secret: string): string {
  return createHmac('sha256', secret).update('peer').digest('base64url');
}

export function hasPassword(request: IncomingMessage, password: string | undefined): boolean {
  return password !== undefined && isSameSecret(tokenOf(request), password);
}

/** It makes a browser or a player ask for a password. */
export function challenge(what: string): HttpError {
  const headers = { 'WWW-Authenticate': 'Basic realm="seekcache"' };
  return new HttpError('unauthorized', `In a private library, this needs ${what}.`, 401, headers);
}

/** In a private library, what shows many videos needs the password or the admin token. A link is for one. */
export function checkLogin(request: IncomingMessage, settings: LoginSettings): void {
  const { adminToken, linkSecret, password } = settings;
  if (!linkSecret && !password) return;
  if (hasPassword(request, password) || hasPassword(request, adminToken)) return;
  throw challenge(password ? 'the password' : 'the admin token');
}

/** Guards the pages and routes about all videos. */
export function privateLibrary(settings: LoginSettings): Router {
  const admit: RequestHandler = (_request, _response, next) => next('router');
  const needsToken: RequestHandler = (request, _response, next) => {
    checkLogin(request, settings);
    next('router');
  };
  return (
    Router()
      // The gate guards the players' routes, totals name no video, and admin routes have their own guard.
      .use(
        ['/api/seek', '/api/hint', '/api/wait', '/api/preview', '/api/stream', '/api/low'],
        admit,
      )
      .use(['/api/cached', '/api/stats', '/api/admin'], admit)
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
