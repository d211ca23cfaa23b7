// --at-root: the cache stands in for the whole site. Media take the cache, and all else passes through.
import type { IncomingMessage } from 'node:http';
import express, { type Express } from 'express';
import { hasCode } from '../common/errors.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import { isPagePart } from '../upstream/media-types.js';
import { hasMediaExtension } from '../upstream/names.js';
import { OWN_ROUTE_HEADER } from '../upstream/own-route.js';
import type { Addresses } from './addresses.js';
import type { Handler } from './chain.js';
import type { Gate } from '../auth/gate.js';
import type { PassThrough } from './pass-through.js';
import { pathOf, type Wanted } from './request.js';
import type { Members } from '../titles/ladders/members.js';
import type { Lookup } from '../proxy/lookup.js';

export const OWN_PREFIX = '/_seekcache';

export interface RootParts {
  readonly media: Handler;
  readonly passing: PassThrough;
  readonly addresses: Pick<Addresses, 'ofMedia'>;
  readonly gate: Gate;
  readonly files: Pick<CachedFiles, 'load'>;
  readonly members: Pick<Members, 'isListed'>;
  readonly lookup: Pick<Lookup, 'invalidate'>;
  isBlocked(name: string): boolean;
}

/** Other caches and the commands say so in a header, since they cannot know where the routes are. */
export function isForOwnRoutes(request: IncomingMessage): boolean {
  return /^\/_seekcache(\/|$)/.test(pathOf(request)) || OWN_ROUTE_HEADER in request.headers;
}

/** The origin's paths at the root, and `own` below its prefix. */
export function mountBeside(root: Handler, own: Express): Express {
  return express()
    .disable('x-powered-by')
    .use((request, response, next) =>
      isForOwnRoutes(request) ? next() : root(request, response, next),
    )
    .use(OWN_PREFIX, own)
    .use((request, response, next) =>
      request.path.startsWith(OWN_PREFIX) ? next() : own(request, response, next),
    );
}

export function rootRoute(parts: RootParts): Handler {
  const { media, passing, addresses, gate, files, members, lookup } = parts;
  const wantedIn = (request: IncomingMessage): Wanted | undefined => {
    try {
      return addresses.ofMedia(request);
    } catch (error) {
      // No file could have this name, but a page may.
      if (hasCode(error, 'bad-input')) return undefined;
      throw error;
    }
  };
  return async (request, response, next) => {
    const { method } = request;
    const path = pathOf(request);
    const isRead = method === 'GET' || method === 'HEAD';
    const isPlayerCall = isRead || (method === 'OPTIONS' && isReadPreflight(request));
    const site = passing.siteFor(request);
    if (!site || (isPlayerCall && hasMediaExtension(path))) return media(request, response, next);
    const wanted = wantedIn(request);
    const name = wanted?.address.name ?? '';
    const isListed = members.isListed(name);
    if (isRead && (isListed || (await files.load(name)))) return media(request, response, next);
    const isGuarded = gate.isPersonal || parts.isBlocked(name);
    const answer = await passing.open(site, request, response, isGuarded ? 'closely' : 'briefly');
    if (!isRead && method !== 'OPTIONS' && answer.status < 400)
      await Promise.all(
        [name, ...answer.touched]
          .filter(Boolean)
          .map((own) => lookup.invalidate(own, /^(DELETE|MOVE|COPY)$/.test(method!))),
      );
    // What the cache's own key opens is for the media route to judge.
    const mayNeedKey =
      site.server.hasKey && [401, 403].includes(answer.status) && !isPagePart(path);
    if (isRead && wanted && !path.endsWith('/') && (answer.isMedia || mayNeedKey)) {
      answer.drop();
      return media(request, response, next);
    }
    const isPart = answer.isMedia || answer.mayBeKey || (isListed && method !== 'OPTIONS');
    const refusal =
      isPart &&
      (await gate.refusalOf(request, wanted ?? addresses.ofMedia(request), 'open', response));
    if (!refusal) return answer.send();
    answer.drop();
    throw refusal;
  };
}

function isReadPreflight({ headers }: IncomingMessage): boolean {
  return /^(GET|HEAD)$/.test(headers['access-control-request-method'] ?? 'GET');
}
