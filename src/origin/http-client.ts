import { Agent, buildConnector, request, type Dispatcher } from 'undici';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { SpareSockets } from './spare-sockets.js';

export type Headers = Record<string, string>;
export type HttpResponse = Dispatcher.ResponseData;
export type Method = 'GET' | 'HEAD';

export interface HttpClientOptions {
  /** For connecting, for the answer's headers, and for each silence in its body. */
  readonly timeoutMs?: number | undefined;
  /** Headers that prove who asks. They are sent to the first host only, never after a redirect. */
  credentials?(method: Method, url: URL, headers: Headers): Headers | Promise<Headers>;
}

const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];

/** Keeps connections to origins open, follows redirects, and names what went wrong. */
export class HttpClient {
  readonly #agent: Agent;
  readonly #spares: SpareSockets;

  constructor(private readonly options: HttpClientOptions = {}) {
    const { timeoutMs = 15_000 } = options;
    this.#spares = new SpareSockets(buildConnector({ timeout: timeoutMs }));
    this.#agent = new Agent({
      connect: this.#spares.connect,
      headersTimeout: timeoutMs,
      bodyTimeout: timeoutMs,
      // A new connection costs a viewer round trips, so idle ones are kept for long.
      keepAliveTimeout: 60_000,
    });
  }

  async send(
    method: Method,
    first: URL,
    headers: Headers,
    signal?: AbortSignal,
  ): Promise<HttpResponse> {
    for (let url = first, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const isHome = url.origin === first.origin;
      const credentials = isHome ? await this.options.credentials?.(method, url, headers) : {};
      const response = await request(url, {
        method,
        headers: { 'user-agent': 'seekcache', ...headers, ...credentials },
        signal,
        dispatcher: this.#agent,
        // undici would close the connection after a HEAD.
        reset: false,
      }).catch((error: unknown) => {
        throw signal?.aborted ? error : explainFailure(error, url);
      });
      // Whoever reads the body sees its error. One that nobody reads must not end the process.
      response.body.on('error', () => {});
      const location = headerOf(response, 'location');
      if (!REDIRECTS.includes(response.statusCode) || !location) return response;
      discard(response);
      const next = URL.parse(location, url.href);
      if (!next?.protocol.startsWith('http')) break;
      url = next;
    }
    throw new SeekcacheError('origin-failed', `The redirects of ${first.host} lead nowhere.`);
  }

  /** Opens connections for the requests to come. */
  prepare(): void {
    this.#spares.topUp();
  }

  close(): Promise<void> {
    this.#spares.close();
    return this.#agent.destroy();
  }
}

export function headerOf(response: HttpResponse, name: string): string | undefined {
  const value = response.headers[name];
  return Array.isArray(value) ? value.join(', ') : value;
}

/** Reads a short body to its end, which keeps the connection. A long one is cut off. */
export function discard(response: HttpResponse): void {
  response.body.dump({ limit: 64 * 1024 }).catch(() => {});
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
  if (status === 508) return new SeekcacheError('loop-detected', 'These caches form a loop.');
  return new SeekcacheError('origin-failed', `The origin answered ${status} for ${path}.`);
}
