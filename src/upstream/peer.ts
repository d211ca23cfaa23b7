import { setMaxListeners } from 'node:events';
import { messageOf } from '../common/errors.js';
import { discard, HttpClient } from './http-client.js';
import { HttpOrigin, type HttpOriginOptions } from './http-origin.js';
import { OWN_ROUTE } from './own-route.js';

export interface PeerOptions extends HttpOriginOptions {
  /** A peer whose health check takes longer than this is down. */
  readonly patienceMs: number;
  /** Told the cause when it goes down, and nothing when it is back. */
  onChange(url: string, cause?: string): void;
}

const CHECK_GAP_MS = 250;

/**
 * Another seekcache, and whether it is alive. A slow answer says nothing, since the peer may be
 * waiting for its origin, so its health is checked beside reads that last, and while it is down.
 */
export class Peer {
  readonly media: HttpOrigin;
  readonly #health: HttpClient;
  readonly #timer = setInterval(() => void this.#check(), CHECK_GAP_MS).unref();
  #life = newLife();
  #reads = 0;
  #isChecking = false;
  #isClosed = false;

  constructor(
    readonly url: string,
    private readonly options: PeerOptions,
  ) {
    this.media = new HttpOrigin(new URL(`${url}/media`), {
      ...options,
      headers: { ...options.headers, ...OWN_ROUTE },
      retryDelaysMs: [],
      isPeer: true,
      isDirect: true,
    });
    this.#health = new HttpClient({ timeoutMs: options.timeoutMs, isDirect: true });
  }

  get isUp(): boolean {
    return !this.#life.signal.aborted;
  }

  /** A read's signal, which also aborts when the peer goes down. Call `end` after the read. */
  use(outer: AbortSignal | undefined): { signal: AbortSignal; abort(): void; end(): void } {
    const controller = new AbortController();
    const sources = [outer, this.#life.signal];
    let isOpen = true;
    const end = (): void => {
      if (isOpen) this.#reads--;
      isOpen = false;
      for (const source of sources) source?.removeEventListener('abort', abort);
    };
    const abort = (): void => {
      end();
      controller.abort();
    };
    this.#reads++;
    for (const source of sources) source?.addEventListener('abort', abort);
    if (sources.some((source) => source?.aborted)) abort();
    return { signal: controller.signal, abort, end };
  }

  /** Checks its health now, because a read from it has failed. */
  suspect(): void {
    void this.#check(true);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#timer);
    await Promise.all([this.media.close(), this.#health.close()]);
  }

  async #check(isSuspect = false): Promise<void> {
    if (this.#isChecking || (this.isUp && this.#reads === 0 && !isSuspect)) return;
    this.#isChecking = true;
    const cause = await this.#ask();
    this.#isChecking = false;
    if (this.#isClosed || this.isUp === (cause === undefined)) return;
    if (cause) this.#life.abort();
    else this.#life = newLife();
    this.options.onChange(this.url, cause);
  }

  async #ask(): Promise<string | undefined> {
    const signal = AbortSignal.timeout(this.options.patienceMs);
    try {
      const response = await this.#health.send('GET', new URL(`${this.url}/healthz`), OWN_ROUTE, {
        signal,
      });
      discard(response);
      return response.statusCode === 200 ? undefined : `/healthz answered ${response.statusCode}.`;
    } catch (error) {
      return signal.aborted ? 'It did not answer in time.' : messageOf(error);
    }
  }
}

function newLife(): AbortController {
  const life = new AbortController();
  setMaxListeners(0, life.signal);
  return life;
}
