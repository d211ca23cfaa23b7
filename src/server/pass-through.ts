// What is not media goes between viewer and origin as a reverse proxy would send it, and is not kept.
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { unescape } from 'node:querystring';
import { PassThrough as Pipe } from 'node:stream';
import { SeekcacheError } from '../common/errors.js';
import type { Metrics } from '../delivery/metrics.js';
import type { LoopMark } from '../origin/cdn-loop.js';
import { chunksOf } from '../origin/cursor.js';
import { explainFailure, headerOf, locationOf, type HttpResponse } from '../origin/http-client.js';
import { showsMedia } from '../origin/media-types.js';
import type { Origin, Site } from '../origin/origin.js';
import type { Addresses } from './addresses.js';
import type { Gate, IsStaff } from './gate.js';
import { setOutcome } from './outcome.js';
import { clientOf, pathOf, rawQueryOf, signalOf, viaOf } from './request.js';
import { sendBody } from './send-body.js';

export interface PassParts {
  readonly origin: Pick<Origin, 'siteOf'>;
  readonly addresses: Pick<Addresses, 'queryOf'>;
  readonly gate: Pick<Gate, 'isPersonal'>;
  readonly mark: LoopMark;
  readonly metrics: Pick<Metrics, 'outcomes'>;
  readonly isStaff: IsStaff;
  readonly sendTimeoutMs: number;
  /** The cache stands in for the whole site. Otherwise the origin's pages are guests on its host. */
  readonly isAtRoot: boolean;
  /** The origin knows the viewers. */
  readonly wantsLogins: boolean;
}

/** The origin's answer, before any of it has gone out. Call one of the two. */
export interface Passing {
  readonly isMedia: boolean;
  send(): Promise<void>;
  drop(): void;
}

/** RFC 9110, section 7.6.1. */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|host)$/;
/** With Set-Cookie, what would let an origin's answer speak for this server's whole host. */
const SITE_WIDE =
  /^(access-control-.*|strict-transport-security|alt-svc|clear-site-data|service-worker-allowed)$/;

export class PassThrough {
  constructor(private readonly parts: PassParts) {}

  /** Undefined if the path leads to a folder or a bucket. */
  siteFor(request: IncomingMessage): Site | undefined {
    const path = pathOf(request).slice(1);
    const [first] = /^[^/]*/.exec(path)!;
    // Only an origin's name is decoded. The rest goes on as it was written.
    const site = this.parts.origin.siteOf?.(unescape(first) + path.slice(first.length));
    return site && (site.path.length > path.length - first.length ? { ...site, path } : site);
  }

  /** For a request that the gate has admitted. Undefined if there is no site to pass it to. */
  pass(request: IncomingMessage, response: ServerResponse): Promise<void> | undefined {
    const site = this.siteFor(request);
    return site && this.open(site, request, response, true).then((passing) => passing.send());
  }

  async open(
    site: Site,
    request: IncomingMessage,
    response: ServerResponse,
    isAdmitted: boolean,
  ): Promise<Passing> {
    const { addresses, wantsLogins, gate } = this.parts;
    const { method = 'GET', headers } = request;
    const isRead = method === 'GET' || method === 'HEAD';
    const hasBody = headers['content-length'] !== undefined || headers['transfer-encoding'];
    const answer = await site.server.forward({
      method,
      path: site.path,
      query: isAdmitted ? addresses.queryOf(request) : rawQueryOf(request),
      headers: this.#headersFor(request),
      // The client would destroy the request when it has sent it, and the response needs it.
      body: hasBody ? request.pipe(new Pipe()) : undefined,
      signal: signalOf(response),
      // The cache's own key must open nothing that the gate would refuse, and change nothing.
      mayUseKey: isRead && !wantsLogins && (isAdmitted || !gate.isPersonal),
    });
    const rest = chunksOf(answer.body);
    const type = headerOf(answer, 'content-type');
    // A stream of events may be silent for long, and its headers must not wait.
    const mayLook = !isAdmitted && answer.statusCode < 300 && !type?.includes('event-stream');
    const fail = (error: unknown): never => {
      throw explainFailure(error, answer.url);
    };
    const head = mayLook
      ? ((await rest.next().catch(fail)).value as Buffer | undefined)
      : undefined;
    async function* body(): AsyncGenerator<Buffer> {
      try {
        if (head) yield head;
        yield* rest;
      } catch (error) {
        fail(error);
      }
    }
    return {
      isMedia: mayLook && showsMedia(type, head ?? Buffer.alloc(0)),
      drop: () => void answer.body.destroy(),
      send: () => {
        this.#begin(site, request, response, answer);
        return sendBody(response, body(), () => {}, this.parts.sendTimeoutMs);
      },
    };
  }

  #headersFor(request: IncomingMessage): IncomingHttpHeaders {
    const { mark, isStaff, isAtRoot, wantsLogins } = this.parts;
    const { host, via, 'x-forwarded-proto': scheme = 'http' } = request.headers;
    const headers = endToEnd(request.headers);
    const keepsLogin = isAtRoot || wantsLogins;
    if (!keepsLogin) delete headers.cookie;
    if (!keepsLogin || isStaff(request)) delete headers.authorization;
    // The origin may trust this server, so a viewer must not be able to name another address.
    for (const name of ['forwarded', 'x-real-ip']) delete headers[name];
    return {
      ...headers,
      via: `${via ? `${via}, ` : ''}1.1 seekcache`,
      'cdn-loop': mark.addTo(viaOf(request)),
      'x-forwarded-for': clientOf(request).address,
      'x-forwarded-host': host,
      'x-forwarded-proto': scheme,
    };
  }

  #begin(
    site: Site,
    request: IncomingMessage,
    response: ServerResponse,
    answer: HttpResponse & { readonly usedKey: boolean },
  ): void {
    const { isAtRoot, metrics } = this.parts;
    for (const [name, value] of Object.entries(endToEnd(answer.headers))) {
      // A session that the cache's key has opened is not the viewer's.
      if (name === 'set-cookie' && answer.usedKey) continue;
      if (!isAtRoot && SITE_WIDE.test(name)) continue;
      if (name === 'vary' || name === 'set-cookie') response.appendHeader(name, value!);
      else response.setHeader(name, value!);
    }
    const location = locationBelow(mountOf(request, site), site.server.base, answer);
    if (location) response.setHeader('location', location);
    if (!isAtRoot) response.appendHeader('Content-Security-Policy', 'sandbox');
    response.appendHeader('Cache-Status', 'seekcache; fwd=bypass');
    setOutcome(response, 'bypass', metrics);
    response.writeHead(answer.statusCode).flushHeaders();
  }
}

/** A redirect within `base` stays on this server, below `mount`. Any other is made absolute. */
export function locationBelow(mount: string, base: URL, answer: HttpResponse): string | undefined {
  const url = locationOf(answer);
  if (url?.origin !== base.origin || !url.pathname.startsWith(base.pathname)) return url?.href;
  // Two slashes at its start would name another host.
  const path = (mount + url.pathname.slice(base.pathname.length)).replace(/^\/+/, '/');
  return path + url.search + url.hash;
}

/** Where the viewer finds the site's own paths. It ends with a slash. */
function mountOf(request: IncomingMessage & { originalUrl?: string }, { path }: Site): string {
  const whole = pathOf({ url: request.originalUrl ?? request.url });
  if (whole.endsWith(path)) return whole.slice(0, whole.length - path.length).replace(/\/?$/, '/');
  throw new SeekcacheError('bad-input', 'The path is not valid.');
}

function endToEnd(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const named = String(headers.connection)
    .toLowerCase()
    .split(/\s*,\s*/);
  const isKept = ([name]: [string, unknown]): boolean =>
    !HOP_BY_HOP.test(name) && !named.includes(name);
  return Object.fromEntries(Object.entries(headers).filter(isKept));
}
