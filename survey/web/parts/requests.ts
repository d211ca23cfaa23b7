import { setText, sleep } from './dom.js';

const MAX_RETRY_MS = 4000;
const NOTICE_AFTER_MS = 4000;
/** An attempt that hears nothing for this long is dropped. Each further one gets longer, for slow links. */
const PATIENCE_MS = { first: 8000, most: 60_000 };

/** The server understood and said no, so trying again cannot help. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

interface RequestOptions {
  readonly token?: string;
  /** It makes the request a POST. */
  readonly body?: object;
  readonly method?: string;
  readonly headers?: Record<string, string>;
  readonly signal?: AbortSignal;
}

/** A successful response, or an error with the server's reason. */
export async function request(
  url: string,
  { token, body, headers, ...rest }: RequestOptions,
): Promise<Response> {
  const response = await fetch(url, {
    headers: {
      ...headers,
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(body && { 'Content-Type': 'application/json' }),
    },
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
    ...rest,
  });
  if (response.ok) return response;
  const { status } = response;
  const reply = (await response.json().catch(() => ({}))) as { error?: string };
  const message = reply.error ?? `The server answered ${status}.`;
  throw status >= 500 || status === 408 || status === 429
    ? new Error(message)
    : new Refusal(status, message);
}

/**
 * Repeats work until the server answers, with a notice meanwhile. That carries a participant over a
 * restart or a request that hangs. Long work calls `heard` whenever it gets on.
 */
export async function persistently<Result>(
  notice: string,
  work: (signal: AbortSignal, heard: () => void) => Promise<Result>,
): Promise<Result> {
  let timers: ReturnType<typeof setTimeout>[] = [];
  const watch = (attempt: AbortController, patienceMs: number): void => {
    timers.forEach(clearTimeout);
    timers = [
      setTimeout(() => setText('notice', notice), NOTICE_AFTER_MS),
      setTimeout(() => attempt.abort(), patienceMs),
    ];
  };
  try {
    let patienceMs = PATIENCE_MS.first;
    for (let waitMs = 250; ; waitMs = Math.min(2 * waitMs, MAX_RETRY_MS)) {
      const attempt = new AbortController();
      watch(attempt, patienceMs);
      try {
        return await work(attempt.signal, () => {
          setText('notice', '');
          watch(attempt, patienceMs);
        });
      } catch (error) {
        if (error instanceof Refusal) throw error;
        if (attempt.signal.aborted) patienceMs = Math.min(1.5 * patienceMs, PATIENCE_MS.most);
        setText('notice', notice);
        await sleep(waitMs);
      }
    }
  } finally {
    timers.forEach(clearTimeout);
    setText('notice', '');
  }
}
