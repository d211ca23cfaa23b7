import { userInfo } from 'node:os';
import { Agent, request, type Dispatcher } from 'undici';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { OWN_ROUTE } from '../upstream/own-route.js';

export class NoServer extends SeekcacheError {}

/** Who runs the command, for the log. */
export function userName(): string {
  try {
    return (process.env.SUDO_USER ?? userInfo().username).replace(/[^!-~]/g, '?');
  } catch {
    return 'unknown';
  }
}

/** Calls the admin routes of one running server. */
export class AdminClient {
  // Warming a library can take hours.
  readonly #dispatcher = new Agent({ headersTimeout: 0 });

  constructor(
    readonly url: string,
    private readonly token: string | undefined,
  ) {
    if (!/^https?:$/.test(URL.parse(url)?.protocol ?? '')) {
      throw new SeekcacheError('bad-input', 'Write --server like http://127.0.0.1:8080.');
    }
  }

  /** The report of an action that only some nodes did is an answer too. */
  async json<Answer = Record<string, unknown>>(path: string, body?: object): Promise<Answer> {
    const response = await this.#send(path, body);
    const answer = await jsonOf(response);
    if (answer && (response.statusCode === 200 || answer.nodes)) return answer as Answer;
    throw this.#failure(response, answer);
  }

  async stream(path: string): Promise<Dispatcher.ResponseData['body']> {
    const response = await this.#send(path);
    if (response.statusCode === 200) return response.body;
    throw this.#failure(response, await jsonOf(response));
  }

  close(): Promise<void> {
    return this.#dispatcher.destroy();
  }

  #send(path: string, body?: object): Promise<Dispatcher.ResponseData> {
    const proof = this.token ? { authorization: `Bearer ${this.token}` } : {};
    return request(this.url + path, {
      method: body ? 'POST' : 'GET',
      headers: { ...OWN_ROUTE, ...proof, 'seekcache-user': userName() },
      body: JSON.stringify(body),
      dispatcher: this.#dispatcher,
    }).catch((error: NodeJS.ErrnoException) => {
      const cause = error.code ?? messageOf(error);
      const advice = 'Name it with --server, or give --origin and --data to work without one';
      throw new NoServer('unavailable', `No server at ${this.url} (${cause}). ${advice}.`);
    });
  }

  #failure({ statusCode }: Dispatcher.ResponseData, answer?: Record<string, unknown>): Error {
    const advice =
      statusCode === 401
        ? " Name the server's data folder with --data, or give it in SEEKCACHE_ADMIN_TOKEN."
        : '';
    const message =
      answer?.error ?? `${this.url} answered ${statusCode}, and not as seekcache does.`;
    return new SeekcacheError(statusCode === 400 ? 'bad-input' : 'unavailable', message + advice);
  }
}

async function jsonOf({
  body,
}: Dispatcher.ResponseData): Promise<Record<string, unknown> | undefined> {
  return (await body.json().catch(() => undefined)) as Record<string, unknown> | undefined;
}
