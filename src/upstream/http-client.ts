import { Agent, buildConnector, EnvHttpProxyAgent, request, type Dispatcher } from 'undici';
import { HttpError, messageOf, SeekcacheError } from '../common/errors.js';
import { racingAddresses } from './race-addresses.js';
import { SpareSockets } from './spare-sockets.js';

export type Headers = Record<string, string>;
export type Method = 'GET' | 'HEAD' | 'PROPFIND';

export interface HttpResponse extends Dispatcher.ResponseData {
  /** Who answered. */
  readonly url: URL;
  /** The first of the redirects that led there. */
  readonly redirect?: HttpResponse | undefined;
}

export interface HttpClientOptions {
  /** For connecting, for the answer's headers, and for each silence in its body. */
  readonly timeoutMs?: number | undefined;
  /** Told of every request, retries and redirects included. */
  readonly onRequest?: (() => void) | undefined;
  /** Pass by the proxy that the environment names. */
  readonly isDirect?: boolean | undefined;
  /** Headers that prove who asks. They are sent to the first host only, never after a redirect. */
  credentials?(method: Method, url: URL, headers: Headers): Headers | Promise<Headers>;
  /** Shown each refusal by the first host. Returns whether new credentials are worth one more try. */
  mendCredentials?(refusal: HttpResponse): Promise<boolean>;
}

export interface SendOptions {
  readonly signal?: AbortSignal | undefined;
  /** Headers that are kept to the first host, as credentials are. */
  readonly secrets?: Readonly<Headers> | undefined;
  /** The first host's answers are shown to it. */
  readonly onAnswer?: ((response: HttpResponse) => void) | undefined;
  /** Sends only those of the credentials that open nothing. */
  readonly isKeyless?: boolean | undefined;
  /** Where an earlier request's redirects ended. */
  readonly shortcut?: URL | undefined;
  /** A redirect that this refuses is the answer. */
  mayFollow?(next: URL): boolean;
}

/** For a listing or an error. */
const MAX_DOCUMENT_BYTES = 64_000_000;
const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];

/** Keeps connections to origins open, follows redirects, and names what went wrong. */
export class HttpClient {
  readonly timeoutMs: number;
  readonly #agent: Dispatcher;
  readonly #spares: SpareSockets;

  constructor(private readonly options: HttpClientOptions = {}) {
    const timeout = (this.timeoutMs = options.timeoutMs ?? 15_000);
    this.#spares = new SpareSockets(racingAddresses(buildConnector({ timeout })));
    // A new connection costs a viewer round trips, so idle ones are kept for long.
    const common = { connect: this.#spares.connect, keepAliveTimeout: 60_000 };
    const [httpProxy, httpsProxy] = options.isDirect ? [] : ['http', 'https'].map(proxyFor);
    // Proxies commonly allow tunnels to port 443 only.
    const proxied = { httpProxy, httpsProxy, proxyTunnel: false, proxyTls: { timeout } };
    this.#agent =
      httpProxy || httpsProxy
        ? new EnvHttpProxyAgent({ ...common, ...proxied })
        : new Agent(common);
  }

  async send(
    method: Method,
    first: URL,
    headers: Headers,
    { signal, secrets, onAnswer, isKeyless, shortcut, mayFollow }: SendOptions = {},
  ): Promise<HttpResponse> {
    let redirect: HttpResponse | undefined;
    let isMended = false;
    for (let url = shortcut ?? first, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const isHome = url.origin === first.origin;
      const given = (isHome && (await this.options.credentials?.(method, url, headers))) || {};
      const own = isHome && { ...secrets, ...(isKeyless ? withoutKeys(given) : given) };
      const all = { 'user-agent': 'seekcache', ...headers, ...own };
      const response = { ...(await this.request(url, { method, headers: all, signal })), redirect };
      const isRefused = response.statusCode === 400 || response.statusCode === 403;
      if (isHome && isRefused && !isMended && (await this.options.mendCredentials?.(response))) {
        isMended = true;
        discard(response);
        continue;
      }
      const next = REDIRECTS.includes(response.statusCode) ? locationOf(response) : undefined;
      const isLast = !next || mayFollow?.(next) === false;
      if (isHome && (!isLast || response.statusCode < 300)) onAnswer?.(response);
      if (isLast) return response;
      discard(response);
      if (!next.protocol.startsWith('http')) break;
      redirect ??= response;
      url = next;
    }
    throw new SeekcacheError('origin-failed', `The redirects of ${first.host} lead nowhere.`);
  }

  /** One request, just as it is given. */
  async request(
    url: URL,
    options: Pick<Dispatcher.RequestOptions, 'method' | 'headers' | 'body'> & SendOptions,
  ): Promise<HttpResponse> {
    this.options.onRequest?.();
    const response = await request(url, {
      headersTimeout: this.timeoutMs,
      bodyTimeout: this.timeoutMs,
      ...options,
      dispatcher: this.#agent,
      // undici would close the connection after a HEAD.
      reset: false,
    }).catch((error: unknown) => {
      throw options.signal?.aborted ? error : explainFailure(error, url);
    });
    // Whoever reads the body sees its error. One that nobody reads must not end the process.
    response.body.on('error', () => {});
    return { ...response, url };
  }

  /** Opens connections for the requests to come. */
  prepare(url: URL): void {
    this.#spares.topUp(url.origin);
  }

  close(): Promise<void> {
    this.#spares.close();
    return this.#agent.destroy();
  }
}

/** Those of an origin's configured headers that only say which site is meant. */
export function withoutKeys(headers: Headers): Headers {
  const isRouting = /^(host|user-agent|x-forwarded-(host|proto|port))$/;
  return Object.fromEntries(Object.entries(headers).filter(([name]) => isRouting.test(name)));
}

/** As curl reads the variables, which may leave out the scheme. Empty if there is none. */
function proxyFor(scheme: string): string {
  const name = `${scheme}_proxy`;
  const given = (process.env[name] || process.env[name.toUpperCase()] || '').trim();
  const address = !given || given.includes('://') ? given : `http://${given}`;
  if (!address || /^(https?|socks5?):$/.test(URL.parse(address)?.protocol ?? '')) return address;
  const message = `Write ${name.toUpperCase()} like http://proxy.example:3128.`;
  throw new SeekcacheError('bad-input', message);
}

/** Browsers take the bytes of a `Location` that is not ASCII as they are. */
export function locationOf(response: HttpResponse): URL | undefined {
  const escape = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`;
  const location = headerOf(response, 'location')?.replace(/[\x80-\xff]/g, escape);
  return (location && URL.parse(location, response.url.href)) || undefined;
}

/** A redirect within `base` stays on this server, below `mount`. Any other is made absolute. */
export function locationBelow(mount: string, base: URL, url: URL | undefined): string | undefined {
  if (url?.origin !== base.origin || !url.pathname.startsWith(base.pathname)) return url?.href;
  // Two slashes at its start would name another host.
  const path = (mount + url.pathname.slice(base.pathname.length)).replace(/^\/+/, '/');
  return path + url.search + url.hash;
}

export function headerOf(response: HttpResponse, name: string): string | undefined {
  const value = response.headers[name];
  return Array.isArray(value) ? value.join(', ') : value;
}

/** Reads a short body to its end, which keeps the connection. A long one is cut off. */
export function discard(response: HttpResponse): void {
  response.body.dump({ limit: 64 * 1024 }).catch(() => {});
}

export async function bytesOf({ body, url }: HttpResponse): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of body as AsyncIterable<Buffer>) {
      if ((bytes += chunk.length) > MAX_DOCUMENT_BYTES) {
        throw new SeekcacheError('origin-failed', `An answer of ${url.host} is too long.`);
      }
      chunks.push(chunk);
    }
  } catch (error) {
    throw explainFailure(error, url);
  }
  return Buffer.concat(chunks);
}

export function explainFailure(error: unknown, url: URL): SeekcacheError {
  if (error instanceof SeekcacheError) return error;
  const { code = messageOf(error) } = error as NodeJS.ErrnoException;
  return String(code).includes('TIMEOUT')
    ? new Unreachable('origin-timeout', `The origin ${url.host} did not answer in time.`)
    : new Unreachable('origin-failed', `The origin ${url.host} cannot be reached (${code}).`);
}

class Unreachable extends SeekcacheError {}

/** Whether the server gave no answer, as opposed to a bad one. */
export function isUnreachable(error: unknown): boolean {
  return error instanceof Unreachable;
}

export function explainStatus(status: number, path: string): SeekcacheError {
  if (status === 404 || status === 410) {
    return new SeekcacheError('not-found', `The origin has no file ${path}.`);
  }
  if (status === 401 || status === 403) {
    return new SeekcacheError('forbidden', `The origin refuses access to ${path} (${status}).`);
  }
  if (status === 451) {
    return new HttpError('forbidden', `The origin may not serve ${path} (451).`, 451);
  }
  if (status === 508) return new SeekcacheError('loop-detected', 'These caches form a loop.');
  return new SeekcacheError('origin-failed', `The origin answered ${status} for ${path}.`);
}

/** What a site's no means for the viewer whom it was about. Any other status says nothing of them. */
export function refusalIn(
  { statusCode, headers }: HttpResponse,
  name: string,
  location: string | undefined,
): SeekcacheError {
  const { 'set-cookie': cookies, 'www-authenticate': challenge } = headers;
  const own = cookies ? { 'Set-Cookie': cookies } : undefined;
  if (statusCode < 400 && location)
    return new HttpError('unauthorized', `${name} needs a login.`, statusCode, {
      ...own,
      location,
    });
  if (statusCode === 401) {
    const all = { ...own, ...(challenge && { 'WWW-Authenticate': challenge }) };
    return new HttpError('unauthorized', `${name} needs a login.`, 401, all);
  }
  if (statusCode === 403)
    return new HttpError('forbidden', `This viewer may not have ${name}.`, 403, own);
  return explainStatus(statusCode, name);
}
