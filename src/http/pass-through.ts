// What is not media goes between viewer and origin as a reverse proxy would send it, and is not kept.
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { unescape } from 'node:querystring';
import { PassThrough as Pipe } from 'node:stream';
import type { Metrics } from '../proxy/metrics.js';
import type { LoopMark } from '../upstream/cdn-loop.js';
import {
  explainFailure,
  headerOf,
  locationBelow,
  locationOf,
  type HttpResponse,
} from '../upstream/http-client.js';
import { isVagueType, MAX_KEY_BYTES, mayBeKey, showsMedia } from '../upstream/media-types.js';
import type { Origin, Site } from '../upstream/origin.js';
import { SNIFF_BYTES } from '../upstream/web-pages.js';
import type { Addresses } from './addresses.js';
import type { IsStaff } from '../auth/gate.js';
import { setOutcome } from './outcome.js';
import { mountOf, pathOf, rawQueryOf, signalOf, viaOf } from './request.js';
import { endToEnd, forwardedHeaders } from '../auth/requesters.js';
import { sendBody, type Sending } from './send-body.js';

export interface PassParts extends Sending {
  readonly origin: Pick<Origin, 'siteOf'>;
  readonly addresses: Pick<Addresses, 'queryOf'>;
  readonly mark: LoopMark;
  readonly metrics: Pick<Metrics, 'outcomes'>;
  readonly isStaff: IsStaff;
  /** The cache stands in for the whole site. Otherwise the origin's pages are guests on its host. */
  readonly isAtRoot: boolean;
  /** The origin knows the viewers. */
  readonly wantsLogins: boolean;
}

/** The origin's answer, before any of it has gone out. Call `send` or `drop`. */
export interface Passing {
  readonly status: number;
  readonly isMedia: boolean;
  readonly mayBeKey: boolean;
  /** The other paths that a write has changed. */
  readonly touched: readonly string[];
  send(): Promise<void>;
  drop(): void;
}

/** How an answer is looked at for media. A close look is not misled by a range or an encoding. */
export type Look = 'never' | 'briefly' | 'closely';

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
    return site && this.open(site, request, response, 'never').then((passing) => passing.send());
  }

  async open(
    site: Site,
    request: IncomingMessage,
    response: ServerResponse,
    look: Look,
  ): Promise<Passing> {
    const { method = 'GET', headers } = request;
    const hasBody = headers['content-length'] !== undefined || headers['transfer-encoding'];
    const forwarded = {
      method,
      path: site.path,
      query:
        look === 'never' ? this.parts.addresses.queryOf(request, 'media') : rawQueryOf(request),
      headers: this.#headersFor(request),
      // The client would destroy the request when it has sent it, and the response needs it.
      body: hasBody ? request.pipe(new Pipe()) : undefined,
      signal: signalOf(response),
    };
    const answer = await site.server.forward(forwarded);
    const { statusCode: status } = answer;
    const type = headerOf(answer, 'content-type');
    // A stream of events may be silent for long, and its headers must not wait.
    const mayLook = look !== 'never' && status < 300 && !type?.includes('event-stream');
    const body = new Peeked(answer);
    let [shown, head] = [
      answer,
      await body.peek(!mayLook ? 0 : look === 'closely' ? MAX_KEY_BYTES + 1 : 1),
    ];
    const isHidden =
      status === 206 ||
      (headerOf(answer, 'content-encoding') &&
        (isVagueType(type) || type!.startsWith('text/plain')));
    if (mayLook && look === 'closely' && method === 'GET' && isHidden) {
      const plain = {
        range: `bytes=0-${SNIFF_BYTES - 1}`,
        'accept-encoding': 'identity',
        'if-range': undefined,
      };
      shown = await site.server.forward({
        ...forwarded,
        headers: { ...forwarded.headers, ...plain },
      });
      head = await new Peeked(shown).peek(SNIFF_BYTES).finally(() => shown.body.destroy());
    }
    const sizeBytes = Number(headerOf(shown, 'content-range')?.split('/')[1] ?? head.length);
    return {
      status,
      isMedia: mayLook && showsMedia(headerOf(shown, 'content-type'), head),
      mayBeKey:
        mayLook &&
        look === 'closely' &&
        head.length > 0 &&
        mayBeKey(sizeBytes, !!headerOf(shown, 'content-encoding'), head),
      touched: touchedBy(request, answer, site),
      drop: () => void answer.body.destroy(),
      send: () => {
        this.#begin(site, request, response, answer);
        return sendBody(response, body, () => {}, this.parts);
      },
    };
  }

  #headersFor(request: IncomingMessage): IncomingHttpHeaders {
    const { mark, isStaff, isAtRoot, wantsLogins } = this.parts;
    const { via } = request.headers;
    const headers = forwardedHeaders(request);
    const keepsLogin = isAtRoot || wantsLogins;
    if (!keepsLogin) delete headers.cookie;
    if (!keepsLogin || isStaff(request)) delete headers.authorization;
    return {
      ...headers,
      via: `${via ? `${via}, ` : ''}1.1 seekcache`,
      'cdn-loop': mark.addTo(viaOf(request)),
    };
  }

  #begin(
    site: Site,
    request: IncomingMessage,
    response: ServerResponse,
    answer: HttpResponse,
  ): void {
    const { isAtRoot, metrics } = this.parts;
    for (const [name, value] of Object.entries(endToEnd(answer.headers))) {
      if (!isAtRoot && SITE_WIDE.test(name)) continue;
      if (name === 'vary' || name === 'set-cookie') response.appendHeader(name, value!);
      else response.setHeader(name, value!);
    }
    const location = locationBelow(
      mountOf(request, site.path),
      site.server.base,
      locationOf(answer),
    );
    if (location) response.setHeader('location', location);
    if (!isAtRoot) response.appendHeader('Content-Security-Policy', 'sandbox');
    response.appendHeader('Cache-Status', 'seekcache; fwd=bypass');
    setOutcome(response, 'bypass', metrics);
    response.writeHead(answer.statusCode).flushHeaders();
  }
}

/** A body whose start can be looked at before it is sent. */
class Peeked implements AsyncIterable<Buffer> {
  readonly #rest: AsyncIterator<Buffer>;
  #head = Buffer.alloc(0);

  constructor(private readonly answer: HttpResponse) {
    this.#rest = answer.body[Symbol.asyncIterator]();
  }

  /** At least that many bytes, or all that there are. */
  async peek(bytes: number): Promise<Buffer> {
    for (let chunk; this.#head.length < bytes && (chunk = await this.#next());)
      this.#head = Buffer.concat([this.#head, chunk]);
    return this.#head;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    if (this.#head.length > 0) yield this.#head;
    for (let chunk; (chunk = await this.#next());) yield chunk;
  }

  #next(): Promise<Buffer | undefined> {
    return this.#rest.next().then(
      ({ value }) => value as Buffer | undefined,
      (error: unknown) => Promise.reject(explainFailure(error, this.answer.url)),
    );
  }
}

/** RFC 9111, section 4.4, and the target of WebDAV's MOVE and COPY. */
function touchedBy({ headers }: IncomingMessage, answer: HttpResponse, { server }: Site): string[] {
  const named = [headers.destination, answer.headers.location, answer.headers['content-location']];
  return named.flatMap((address) => {
    const url = typeof address === 'string' ? URL.parse(address, answer.url.href) : undefined;
    const path =
      url && url.host === headers.host ? url.pathname : url && locationBelow('/', server.base, url);
    return path?.startsWith('/') ? unescape(path.slice(1).replace(/[?#].*/, '')) : [];
  });
}
