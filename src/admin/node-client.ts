import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, request } from 'undici';
import { messageOf } from '../common/errors.js';
import { OWN_ROUTE } from '../upstream/own-route.js';

const LIVENESS_GAP_MS = 1000;

/** Calls the admin routes of other nodes. A failure's message is its cause, in a few words. */
export class NodeClient {
  // Warming a library can take hours.
  readonly #agent = new Agent({ headersTimeout: 0 });

  constructor(private readonly settings: () => { token?: string; patienceMs: number }) {}

  /** The node must begin to answer in time. */
  async call(url: string, route: string, body: object): Promise<unknown> {
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(), this.settings().patienceMs);
    return this.#post(url, route, body, late.signal).finally(() => clearTimeout(timer));
  }

  /** The node may take as long as it likes, while it shows that it is alive. */
  async callPatiently(
    url: string,
    route: string,
    body: object,
    given: AbortSignal,
  ): Promise<unknown> {
    const over = new AbortController();
    const signal = AbortSignal.any([given, over.signal]);
    const watch = async (): Promise<void> => {
      for (;;) {
        await sleep(LIVENESS_GAP_MS, undefined, { signal });
        const options = { dispatcher: this.#agent, headersTimeout: this.settings().patienceMs };
        await (
          await request(`${url}/healthz`, { ...options, headers: OWN_ROUTE, signal })
        ).body.dump();
      }
    };
    watch().catch(() => over.abort());
    return this.#post(url, route, body, signal).finally(() => over.abort());
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  async #post(url: string, route: string, body: object, signal: AbortSignal): Promise<unknown> {
    const { token } = this.settings();
    const { statusCode, body: stream } = await request(`${url}/api/admin/${route}`, {
      method: 'POST',
      headers: { ...OWN_ROUTE, ...(token && { authorization: `Bearer ${token}` }) },
      body: JSON.stringify(body),
      dispatcher: this.#agent,
      signal,
    }).catch((error: NodeJS.ErrnoException) => {
      if (signal.aborted) throw new Error('It does not answer.');
      throw new Error(`It cannot be reached (${error.code ?? messageOf(error)}).`);
    });
    const answer = (await stream.json().catch(() => undefined)) as { error?: unknown } | undefined;
    if (statusCode === 200 && answer) return answer;
    if (statusCode === 401 || statusCode === 403) {
      throw new Error('It refuses this node. Give both the same --admin-token or --group-token.');
    }
    throw new Error(String(answer?.error ?? `It answered ${statusCode}.`));
  }
}
