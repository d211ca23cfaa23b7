// Gives all the requests of one viewer the same requester, so that one check covers them all.
import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { LRUCache } from 'lru-cache';
import { Requester } from '../upstream/requester.js';
import { keepPrivate } from './keep-private.js';
import { clientOf } from '../http/request.js';

type Headers = Record<string, string>;

/** RFC 9110, section 7.6.1. */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|host)$/;
/** The cache writes these itself, for its own request. */
const OWN =
  /^(range|if-.*|accept-encoding|cache-control|pragma|prefer|content-.*|via|cdn-loop|seekcache-.*|x-original-.*)$/;
/** They differ between one viewer's requests. Any other header may be what a site goes by. */
const PASSING =
  /^(accept|origin|priority|cmcd-.*|sec-.*|traceparent|tracestate|baggage|x-request-id|x-amzn-trace-id|cf-ray|x-playback-session-id|icy-metadata)$/;

/** What a proxy sends on. The origin may trust this server, so a viewer cannot name another address. */
export function forwardedHeaders(request: IncomingMessage): IncomingHttpHeaders {
  const { host, 'x-forwarded-proto': scheme = 'http' } = request.headers;
  const headers = endToEnd(request.headers);
  for (const name of ['forwarded', 'x-real-ip']) delete headers[name];
  const address = clientOf(request).address;
  return {
    ...headers,
    'x-forwarded-for': address,
    'x-forwarded-host': host,
    'x-forwarded-proto': scheme,
  };
}

export function endToEnd(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const named = String(headers.connection)
    .toLowerCase()
    .split(/\s*,\s*/);
  const isKept = ([name]: [string, unknown]): boolean =>
    !HOP_BY_HOP.test(name) && !named.includes(name);
  return Object.fromEntries(Object.entries(headers).filter(isKept));
}

export class Requesters {
  readonly #known = new LRUCache<string, Requester>({
    maxSize: 64 * 1024 * 1024,
    sizeCalculation: ({ headers }) => 500 + JSON.stringify(headers).length,
  });
  readonly #ofRequest = new WeakMap<
    IncomingMessage,
    { key: string; requester: Requester; hasResponse: boolean }
  >();

  /** The response then belongs to this viewer alone, and brings the cookies that the site has set. */
  loginOf(request: IncomingMessage, response?: ServerResponse): Requester {
    let login = this.#ofRequest.get(request);
    if (!login) {
      const headers = textOf(forwardedHeaders(request), (name) => !OWN.test(name));
      const key = loginKeyOf(headers);
      login = { key, requester: this.#requesterAt(key, headers, true), hasResponse: false };
      this.#ofRequest.set(request, login);
    }
    const { key, requester } = login;
    if (!response || login.hasResponse) return requester;
    login.hasResponse = true;
    keepPrivate(response, () => {
      const cookies = requester.takeCookies();
      if (cookies.length === 0) return;
      // The old session may have ended with this, and must not live on in the new one.
      this.#known.delete(key);
      this.#known.set(loginKeyOf(requester.headers), requester);
      response.appendHeader('Set-Cookie', cookies);
    });
    return requester;
  }

  /** One for all who send the same values of these headers. */
  variantOf(request: IncomingMessage, names: readonly string[]): Requester | undefined {
    const headers = textOf(
      endToEnd(request.headers),
      (name) => names.includes(name) && !OWN.test(name),
    );
    return Object.keys(headers).length > 0
      ? this.#requesterAt(keyOf(headers), headers, false)
      : undefined;
  }

  #requesterAt(key: string, headers: Headers, isLogin: boolean): Requester {
    if (!this.#known.has(key)) this.#known.set(key, new Requester(headers, isLogin));
    return this.#known.get(key)!;
  }
}

function textOf(headers: IncomingHttpHeaders, isKept: (name: string) => boolean): Headers {
  const kept = Object.entries(headers).filter(
    ([name, value]) => value !== undefined && isKept(name),
  );
  return Object.fromEntries(kept.map(([name, value]) => [name, String(value)]));
}

function loginKeyOf(headers: Headers): string {
  return `login ${keyOf(textOf(headers, (name) => !PASSING.test(name)))}`;
}

function keyOf(headers: Headers): string {
  return createHash('sha256')
    .update(JSON.stringify(Object.entries(headers).sort()))
    .digest('base64');
}
