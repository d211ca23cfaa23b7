import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import type { Link } from '../cache/link.js';
import { HttpError, SeekcacheError } from '../common/errors.js';
import { refuseClimbing } from './clean-path.js';
import { Connections } from './connections.js';
import {
  discard,
  HttpClient,
  locationBelow,
  locationOf,
  refusalIn,
  withoutKeys,
  type Headers,
  type HttpClientOptions,
  type HttpResponse,
  type Method,
  type SendOptions,
} from './http-client.js';
import type { Exchange } from './http-range.js';
import { LinkMeter } from './link-meter.js';
import { encodeName, hasMediaExtension, isPlainPart, keyOfPart } from './names.js';
import type { ReadOptions, Spelling } from './reading.js';
import { Throttle } from './throttle.js';

export interface WebServerOptions extends HttpClientOptions {
  readonly fixedLink?: Partial<Link> | undefined;
  /** Sent with every request. Secrets belong in `credentials`. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
  /** Another seekcache, which has dealt with its origin's oddities and has a fall-back. */
  readonly isPeer?: boolean | undefined;
  /** An object store, whose every 503 asks for a pause. */
  readonly isStore?: boolean | undefined;
  /** Whether `credentials` gives something that opens files. */
  hasKey?(): boolean;
  /** The most connections that a read is spread over. */
  readonly connections?: number | undefined;
  /** Viewers find its paths at this server's root, so its redirects can keep them here. */
  readonly isAtRoot?: boolean | undefined;
  /** Writes a file's name as the end of its address. */
  encode?(name: string): string;
}

/** A viewer's request, to be sent on as it is. */
export interface Forwarded extends Spelling {
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable | undefined;
  readonly signal: AbortSignal;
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
  readonly connections: Connections;
  readonly #hasKeyInUrl: boolean;
  readonly #throttle: Throttle;
  /** A pause that one viewer's login or token has earned is that viewer's alone. */
  readonly #ownThrottles = new LRUCache<string, Throttle>(atMost(10_000));
  readonly #credentials: NonNullable<HttpClientOptions['credentials']>;
  /** Where the redirects of each address ended. */
  readonly #shortcuts = new LRUCache<string, URL>(atMost(10_000));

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
    this.#hasKeyInUrl = Boolean(basic.authorization || base.search);
    this.connections = new Connections(options.isPeer ? 1 : options.connections);
    this.client = new HttpClient({ ...options, credentials: this.#credentials });
    this.meter = new LinkMeter(options.fixedLink, this.connections);
    this.#throttle = new Throttle(base.host, options.isStore);
  }

  get hasKey(): boolean {
    return this.#hasKeyInUrl || this.options.hasKey?.() === true;
  }

  get isFar(): boolean {
    return this.meter.roundTripMs > FAR_MS;
  }

  locate(name: string): string {
    return this.base.origin + this.base.pathname + (this.options.encode ?? encodeName)(name);
  }

  exchange(name: string, options: ReadOptions & { readonly isListing?: boolean }): Exchange {
    const { known, requester, via, purpose, signal, isListing } = options;
    const { isPeer, isStore } = this.options;
    const spelling = isStore && this.hasKey ? undefined : options.spelling;
    const isLogin = requester?.isLogin === true;
    // The cache's own key would admit everybody.
    const isKeyless = isLogin && !isPeer;
    const url = withQuery(
      spelling ? this.#urlOf(spelling) : new URL(this.locate(name)),
      isKeyless ? '' : this.base.search.slice(1),
    );
    const key = requester ? `${url.href} ${requester.id}` : url.href;
    const isPersonal = requester || spelling?.query.split('&').some((part) => !isPlainPart(part));
    const viewer = isPersonal ? String(requester?.id ?? spelling!.query) : undefined;
    // Whoever waits for a check has cached bytes that could go out.
    const patienceMs = purpose === 'check' ? 0 : Math.min(PATIENCE_MS, this.client.timeoutMs);
    const deadlineMs = performance.now() + patienceMs;
    const common: SendOptions = {
      signal,
      isKeyless,
      onAnswer: isLogin ? ({ headers }) => requester.noteCookies(headers['set-cookie']) : undefined,
      mayFollow: (next) => !(isLogin || isPeer) || leadsToFile(url, next),
    };
    const send = async (method: Method, given: Headers): Promise<HttpResponse> => {
      const headers = { ...OWN_HEADERS, ...this.options.headers, ...given };
      const all = via ? { ...headers, 'cdn-loop': via } : headers;
      const attempt = (shortcut?: URL): Promise<HttpResponse> =>
        this.#paced(viewer, deadlineMs, signal, () => {
          const own = { ...common, shortcut, secrets: requester?.headers };
          // The time that it takes to write a listing says nothing of the link.
          return isListing
            ? this.client.send(method, url, all, own)
            : this.#measured(method, url, all, own);
        });
      // Only a read of a known version may skip the redirect, which may lead elsewhere by now.
      const shortcut = known && purpose !== 'check' ? this.#shortcuts.get(key) : undefined;
      const early = shortcut && (await attempt(shortcut).catch(() => undefined));
      if (early && !early.redirect && (early.statusCode < 300 || early.statusCode === 416))
        return early;
      if (early) discard(early);
      const response = await attempt();
      const { statusCode } = response;
      if (response.redirect && statusCode < 300) this.#shortcuts.set(key, response.url);
      else this.#shortcuts.delete(key);
      if (!isLogin || statusCode < 300 || statusCode > 403 || statusCode === 400) return response;
      discard(response);
      throw this.#refusalIn(response, name);
    };
    return { path: name, known, send };
  }

  /** Where an answer's redirects ended, as `OriginAnswer` gives it. The cache's own key stays out. */
  movedTo({ redirect, url }: HttpResponse): string | undefined {
    if (!redirect) return undefined;
    const own = this.base.search.slice(1).split('&');
    const moved = new URL(url);
    moved.search = url.search
      .slice(1)
      .split('&')
      .filter((part) => !own.includes(part))
      .join('&');
    return locationBelow('/', this.base, moved);
  }

  /** Follows no redirect, tries only once, and goes without the cache's own key. */
  async forward(request: Forwarded): Promise<HttpResponse> {
    const { method, body, signal } = request;
    const url = this.#urlOf(request);
    const headers = { ...request.headers, ...withoutKeys(await this.#credentials('GET', url, {})) };
    return this.client.request(url, { method, headers, body, signal });
  }

  /** A redirect to a page is how a site asks for a login. A page in place is an error page. */
  explainPage(
    name: string,
    { redirect }: HttpResponse,
    { requester }: ReadOptions,
  ): SeekcacheError {
    if (requester?.isLogin) {
      if (redirect) return this.#refusalIn(redirect, name);
      return new HttpError('forbidden', `The origin shows this viewer a page, not ${name}.`, 403);
    }
    if (!redirect) {
      return new SeekcacheError('origin-failed', `The origin sends a page in place of ${name}.`);
    }
    const message = `The origin redirects ${name} to a page, as it would for a login. See --authorize.`;
    // The page's address often repeats the one that was asked for, key and all.
    if (this.base.search) return new HttpError('forbidden', message, 403);
    return new HttpError('forbidden', message, 302, { Location: this.#relocate(redirect)! });
  }

  close(): Promise<void> {
    return this.client.close();
  }

  #urlOf({ path, query }: Spelling): URL {
    refuseClimbing(path);
    return new URL(`${this.base.origin}${this.base.pathname}${path}${query && '?'}${query}`);
  }

  #relocate(response: HttpResponse): string | undefined {
    const url = locationOf(response);
    return this.options.isAtRoot ? locationBelow('/', this.base, url) : url?.href;
  }

  #refusalIn(response: HttpResponse, name: string): SeekcacheError {
    return refusalIn(response, name, this.#relocate(response));
  }

  /** Sends once the server's pause is over, and again if it asks for another that ends in time. */
  async #paced(
    viewer: string | undefined,
    deadlineMs: number,
    signal: AbortSignal | undefined,
    send: () => Promise<HttpResponse>,
  ): Promise<HttpResponse> {
    const throttle = viewer
      ? (this.#ownThrottles.get(viewer) ?? new Throttle(this.base.host, this.options.isStore))
      : this.#throttle;
    for (;;) {
      await throttle.wait(deadlineMs, signal);
      const response = await send();
      if (this.options.isPeer || !throttle.note(response)) return response;
      if (viewer) this.#ownThrottles.set(viewer, throttle);
      this.connections.backOff();
      discard(response);
    }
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

/** Whether a redirect goes to media, and not to a login. */
function leadsToFile(from: URL, to: URL): boolean {
  return hasMediaExtension(to.pathname) || to.pathname + to.search === from.pathname + from.search;
}

/** Adds the parameters of a query, in place of any of the same names. */
export function withQuery(url: URL, query: string): URL {
  if (!query) return url;
  const names = new Set(query.split('&').map(keyOfPart));
  const own = url.search.slice(1).match(/[^&]+/g) ?? [];
  url.search = [...own.filter((part) => !names.has(keyOfPart(part))), query].join('&');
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
