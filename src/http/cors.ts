import { SeekcacheError } from '../common/errors.js';
import type { Handler } from './chain.js';
import { setLate } from './late-headers.js';

const EXPOSED =
  'Accept-Ranges, Cache-Status, Content-Disposition, Content-Range, ETag, Seekcache-Degraded, Seekcache-Left-Out, Seekcache-Seek, Seekcache-Time';
const FOR_ALL = { 'Access-Control-Allow-Origin': '*', 'Access-Control-Expose-Headers': EXPOSED };
const ALLOWED = 'Range, If-Range, If-None-Match, If-Modified-Since, Authorization';

/**
 * Lets the pages of `sites` read the routes behind it: `*` is all, and `none` none. Only a site that
 * is named may do so with a viewer's cookies.
 */
export function allowSites(sites: readonly string[]): Handler {
  const isOpen = sites.includes('*');
  const named = new Set(sites.filter((site) => site !== 'none' && site !== '*').map(originOf));
  return (request, response, next) => {
    const { origin = '' } = request.headers;
    const isNamed = named.has(origin);
    if (named.size > 0) response.appendHeader('Vary', 'Origin');
    if (isNamed) {
      response.setHeader('Access-Control-Allow-Origin', origin);
      response.setHeader('Access-Control-Expose-Headers', EXPOSED);
      response.setHeader('Access-Control-Allow-Credentials', 'true');
    } else if (isOpen) setLate(response, FOR_ALL);
    if (request.method !== 'OPTIONS') return next();
    // Players add headers of their own, such as CMCD's. No header makes these routes change anything.
    const asked = request.headers['access-control-request-headers'];
    response.appendHeader('Vary', 'Access-Control-Request-Headers');
    response.writeHead(204, {
      'Access-Control-Allow-Methods': 'GET, HEAD',
      'Access-Control-Allow-Headers': asked || ALLOWED,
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
