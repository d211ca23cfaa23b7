import { SeekcacheError } from '../common/errors.js';
import type { Handler } from './chain.js';

const EXPOSED =
  'Accept-Ranges, Cache-Status, Content-Range, ETag, Seekcache-Degraded, Seekcache-Left-Out, Seekcache-Time';

/** Lets the pages of `sites` read the routes behind it: `*` is all, and `none` none. */
export function allowSites(sites: readonly string[]): Handler {
  const isOpen = sites.includes('*');
  const allowed = new Set(isOpen ? [] : sites.filter((site) => site !== 'none').map(originOf));
  return (request, response, next) => {
    const site = isOpen ? '*' : request.headers.origin;
    if (allowed.size > 0) response.appendHeader('Vary', 'Origin');
    if (site && (isOpen || allowed.has(site))) {
      response.setHeader('Access-Control-Allow-Origin', site);
      response.setHeader('Access-Control-Expose-Headers', EXPOSED);
    }
    if (request.method !== 'OPTIONS') return next();
    response.writeHead(204, {
      'Access-Control-Allow-Methods': 'GET, HEAD',
      'Access-Control-Allow-Headers': 'Range, If-Range, If-None-Match, If-Modified-Since',
      'Access-Control-Max-Age': 86_400,
    });
    response.end();
  };
}

function originOf(site: string): string {
  const url = URL.parse(site);
  if (url?.protocol.startsWith('http')) return url.origin;
  throw new SeekcacheError('bad-input', `--cors: "${site}" is not like https://example.org.`);
}
