// --at-root: the cache stands in for the whole site. Media take the cache, and all else passes through.
import type { IncomingMessage } from 'node:http';
import express, { type Express } from 'express';
import { hasCode } from '../common/errors.js';
import type { CachedFiles } from '../delivery/cached-files.js';
import { isPagePart } from '../origin/media-types.js';
import { hasMediaExtension } from '../origin/names.js';
import { OWN_ROUTE_HEADER } from '../origin/own-route.js';
import type { Addresses } from './addresses.js';
import type { Handler } from './chain.js';
import type { Gate } from './gate.js';
import type { PassThrough } from './pass-through.js';
import { pathOf } from './request.js';

export const OWN_PREFIX = '/_seekcache';

export interface RootParts {
  readonly media: Handler;
  readonly passing: PassThrough;
  readonly addresses: Pick<Addresses, 'ofMedia'>;
  readonly gate: Pick<Gate, 'refusalOf'>;
  readonly files: Pick<CachedFiles, 'has'>;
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

export function rootRoute({ media, passing, addresses, gate, files }: RootParts): Handler {
  const isCachedFile = (request: IncomingMessage): boolean => {
    try {
      return files.has(addresses.ofMedia(request));
    } catch (error) {
      // No file could have this name, but a page may.
      if (hasCode(error, 'bad-input')) return false;
      throw error;
    }
  };
  return (request, response, next) => {
    const { method, headers } = request;
    const path = pathOf(request);
    const isRead = method === 'GET' || method === 'HEAD';
    const isPlayerCall = isRead || (method === 'OPTIONS' && isReadPreflight(request));
    if (isPlayerCall && hasMediaExtension(path)) return media(request, response, next);
    const site = passing.siteFor(request);
    // Players ask for ranges, and browsers ask for pages without.
    const mayBeMedia = isRead && !isPagePart(path) && !path.endsWith('/');
    if (!site || (mayBeMedia && (headers.range || isCachedFile(request))))
      return media(request, response, next);
    return passing.open(site, request, response, false).then(async (answer) => {
      if (!answer.isMedia) return answer.send();
      if (mayBeMedia) {
        answer.drop();
        return media(request, response, next);
      }
      const refusal = await gate.refusalOf(request, addresses.ofMedia(request), 'open');
      if (!refusal) return answer.send();
      answer.drop();
      throw refusal;
    });
  };
}

function isReadPreflight({ headers }: IncomingMessage): boolean {
  return /^(GET|HEAD)$/.test(headers['access-control-request-method'] ?? 'GET');
}
