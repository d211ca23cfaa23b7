import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { LRUCache } from 'lru-cache';
import type { Link } from '../cache/link.js';
import { HttpError, SeekcacheError } from '../common/errors.js';
import { refuseClimbing } from './clean-path.js';
import {
  discard,
  HttpClient,
  locationOf,
  withoutKeys,
  type Headers,
  type HttpClientOptions,
  type HttpResponse,
  type Method,
  type SendOptions,
} from './http-client.js';
import type { Exchange } from './http-range.js';
import { LinkMeter } from './link-meter.js';
import { encodeName, hasMediaExtension, keyOfPart, partsOfQuery, withoutDigest } from './names.js';
import type { Login, ReadOptions } from './reading.js';
import { Throttle } from './throttle.js';

export interface WebServerOptions extends HttpClientOptions {
  readonly fixedLink?: Partial<Link> | undefined;
  /** Sent with every request. Secrets belong in `credentials`. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
  /** Another seekcache, which has dealt with its origin's oddities and has a fall-back. */
  readonly isPeer?: boolean | undefined;
  /** An object store, whose every 503 asks for a pause. */
  readonly isStore?: boolean | undefined;
  /** Writes a file's name as the end of its address. */
  encode?(name: string): string;
}

/** A viewer's request, to be sent on as it is. `path` and `query` are percent-encoded. */
export interface Forwarded {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable | undefined;
  readonly signal: AbortSignal;
  readonly mayUseKey: boolean;
}

/** Beyond this round trip, it pays to have connections ready. */
const FAR_MS = 30;
/** A read waits out a pause of up to this long, and otherwise fails at once. */
const PATIENCE_MS = 5000;
/** A gateway must name itself in Via (RFC 9110, section 7.6.3). */
export const OWN_HEADERS = { 'accept-encoding': 'identity', via: '1.1 seekcache' };

/** Sends requests for one origin's files: with its credentials, at its pace, to where it redirects. */
export class WebServer {
  /** Without the login, and ending in a slash. Its query may be a secret. */
  readonly base: URL;
  readonly meter: LinkMeter;
  readonly client: HttpClient;
  readonly #throttle: Throttle;
  readonly #credentials: NonNullable<HttpClientOptions['credentials']>;
  /** Where each file's redirects ended. */
  readonly #shortcuts = new LRUCache<string, URL>({ max: 10_000 });

  constructor(
    base: URL,
    private readonly options: WebServerOptions,
  ) {
    this.base = new URL(base.pathname.replace(/\/*$/, '/').replace(/^\/+/, '/'), base.origin);
    this.base.search = base.search;
    const basic = basicLoginOf(base);
    this.#credentials = async (...request) => ({
      ...basic,
      ...(await options.credentials?.(...request)),
    });
    this.client = new HttpClient({ ...options, credentials: this.#credentials });
    this.meter = new LinkMeter(options.fixedLink);
    this.#throttle = new Throttle(base.host, options.isStore);
  }

  get isFar(): boolean {
    return this.meter.roundTripMs > FAR_MS;
  }

  locate(name: string): string {
    return this.base.origin + this.base.pathname + (this.options.encode ?? encodeName)(name);
  }

  exchange(path: string, options: ReadOptions): Exchange {
    const { known, login, via, purpose, signal } = options;
    const url = this.#addressOf(path, login?.query, this.base.search.slice(1));
    const isWary = login !== undefined || this.options.isPeer;
    const mayFollow = (next: URL): boolean => !isWary || leadsToFile(url, next);
    const secrets = login?.headers;
    // Whoever waits for a check has cached bytes that could go out.
    const patienceMs = purpose === 'check' ? 0 : Math.min(PATIENCE_MS, this.client.timeoutMs);
    const deadlineMs = performance.now() + patienceMs;
    const send = async (method: Method, given: Headers): Promise<HttpResponse> => {
      const common = { ...OWN_HEADERS, ...this.options.headers, ...given };
      const headers = via ? { ...common, 'cdn-loop': via } : common;
      const attempt = (shortcut?: URL): Promise<HttpResponse> =>
        this.paced(deadlineMs, signal, () =>
          this.#measured(method, url, headers, { signal, shortcut, secrets, mayFollow }),
        );
      // A check is how it is noticed that the redirect leads elsewhere now, or is refused.
      const shortcut = purpose === 'check' ? undefined : this.#shortcuts.get(path);
      const early = shortcut && (await attempt(shortcut).catch(() => undefined));
      if (early && !early.redirect && (early.statusCode < 300 || early.statusCode === 416))
        return early;
      if (early) discard(early);
      const response = await attempt();
      if (response.redirect && response.statusCode < 300) this.#shortcuts.set(path, response.url);
      else this.#shortcuts.delete(path);
      if (!login || response.statusCode < 300 || response.statusCode >= 400) return response;
      discard(response);
      throw new SeekcacheError('forbidden', `The origin redirects ${path}, as for a login.`);
    };
    return { path, known, send };
  }

  /** Asks for a file as a viewer would. The cache's own key would admit everybody, so it stays out. */
  knock(path: string, login: Login, given: Headers): Promise<HttpResponse> {
    const url = this.#addressOf(path, login.query);
    const mayFollow = (next: URL): boolean => leadsToFile(url, next);
    const options = { secrets: login.headers, isKeyless: true, mayFollow };
    return this.paced(performance.now() + PATIENCE_MS, undefined, () =>
      this.client.send('GET', url, { ...OWN_HEADERS, ...given }, options),
    );
  }

  /** Follows no redirect, and tries only once. */
  async forward(request: Forwarded): Promise<HttpResponse & { usedKey: boolean }> {
    const { method, path, query, body, signal, mayUseKey } = request;
    refuseClimbing(path);
    const url = new URL(this.base.origin + this.base.pathname + path);
    const all = await this.#credentials('GET', url, {});
    const keyless = withoutKeys(all);
    const keyQuery = mayUseKey ? this.base.search.slice(1) : '';
    url.search = keyQuery ? withQuery(url.href, query, keyQuery).search : query;
    const headers = { ...request.headers, ...(mayUseKey ? all : keyless) };
    const usedKey =
      mayUseKey && (!!keyQuery || Object.keys(all).some((name) => !(name in keyless)));
    return { ...(await this.client.request(url, { method, headers, body, signal })), usedKey };
  }

  /** Sends once the server's pause is over, and again if it asks for another that ends in time. */
  async paced(
    deadlineMs: number,
    signal: AbortSignal | undefined,
    send: () => Promise<HttpResponse>,
  ): Promise<HttpResponse> {
    for (;;) {
      await this.#throttle.wait(deadlineMs, signal);
      const response = await send();
      if (this.options.isPeer || !this.#throttle.note(response)) return response;
      discard(response);
    }
  }

  /** A redirect to a page is how a site asks for a login. A page in place is an error page. */
  explainPage(path: string, { redirect }: HttpResponse, login?: Login): SeekcacheError {
    this.#shortcuts.delete(path);
    if (login) return new SeekcacheError('forbidden', `The origin sends a page for ${path}.`);
    if (!redirect) {
      return new SeekcacheError('origin-failed', `The origin sends a page in place of ${path}.`);
    }
    const message = `The origin redirects ${path} to a page, as it would for a login. See --authorize.`;
    // The page's address often repeats the one that was asked for, query and all.
    if (redirect.url.search) return new HttpError('forbidden', message, 403);
    return new HttpError('forbidden', message, 302, { Location: locationOf(redirect)!.href });
  }

  close(): Promise<void> {
    return this.client.close();
  }

  #addressOf(path: string, ...queries: (string | undefined)[]): URL {
    return withQuery(withoutDigest(this.locate(path)), ...queries);
  }

  async #measured(
    ...request: [method: Method, url: URL, headers: Headers, options: SendOptions]
  ): Promise<HttpResponse> {
    const sentMs = performance.now();
    const response = await this.client.send(...request);
    if (response.statusCode < 300) this.meter.addRoundTrip(performance.now() - sentMs);
    if (this.isFar) this.client.prepare(response.url);
    return response;
  }
}

/** Whether a redirect goes to the same file or to a signed address of it, and not to a login. */
function leadsToFile(from: URL, to: URL): boolean {
  const leafOf = ({ pathname }: URL): string => pathname.replace(/.*\//, '');
  if (!hasMediaExtension(to.pathname))
    return to.pathname === from.pathname && to.search === from.search;
  const isNamed = hasMediaExtension(from.pathname);
  return (
    leafOf(to) === leafOf(from) || (to.search !== '' && (to.origin !== from.origin || !isNamed))
  );
}

/** A parameter that two of them have is sent once. */
export function withQuery(address: string, ...queries: (string | undefined)[]): URL {
  const url = new URL(address);
  // A signature may cover the order and the spelling, so a query that says it all goes as it is.
  const first = partsOfQuery(queries[0] ?? '');
  const own = partsOfQuery(url.search.slice(1));
  const rivals = first.filter((part) => own.some((other) => keyOfPart(other) === keyOfPart(part)));
  if (rivals.sort().join() === own.sort().join()) url.search = '';
  const names = new Set<string>();
  const parts: string[] = [];
  // The last wins, and the address's own over all, since it chooses the file.
  for (const query of [url.search.slice(1), ...queries.reverse()]) {
    const fresh = (query?.split('&') ?? []).filter((part) => part && !names.has(keyOfPart(part)));
    for (const part of fresh) names.add(keyOfPart(part));
    parts.push(...fresh);
  }
  url.search = parts.join('&');
  return url;
}

/** A % that starts no escape is part of the password, and either half may be empty. */
export function basicLoginOf({ username, password }: URL): Headers {
  if (!username && !password) return {};
  const byte = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  return {
    authorization: `Basic ${btoa(`${username}:${password}`.replace(/%([\da-f]{2})/gi, byte))}`,
  };
}
