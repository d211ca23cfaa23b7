import { createHmac, randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { openSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { destination, type Logger } from 'pino';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { within } from '../common/within.js';
import { splitName } from '../upstream/names.js';
import type { Handler } from './chain.js';
import { outcomeOf, startNotes } from './outcome.js';
import { clientOf, pathOf, videoOf } from './request.js';

export const STANDARD_OUTPUT = '-';

/** Lines wait in memory for a slow disk up to this size. Further ones are dropped. */
const MAX_WAITING_BYTES = 8 * 1024 * 1024;
const CLOSE_PATIENCE_MS = 1000;
const REQUEST_ID = /^[\w.:@=+/-]{1,128}$/;
/** nginx's status for a client that left before the answer began. */
const CLIENT_LEFT = 499;

/** One JSON line for each request. It holds no query, address or header that could be a credential. */
export class AccessLog {
  /** Nobody can work out an address from a pseudonym, since the key ends with the process. */
  readonly #key = randomBytes(16);
  #stream: ReturnType<typeof destination> | undefined;

  constructor(private readonly log: Logger) {}

  /** Goes on in this file, or in none. If it cannot be opened, the old one stays in use. */
  open(path: string | undefined): void {
    const fd = path === STANDARD_OUTPUT ? process.stdout.fd : path && openLog(path);
    void this.close();
    if (!fd) return;
    let hasWarned = false;
    const warn = (cause: string): void => {
      if (!hasWarned) this.log.warn({ path, cause }, 'Lines of the access log are being lost');
      hasWarned = true;
    };
    this.#stream = destination({ fd, sync: false, maxLength: MAX_WAITING_BYTES })
      .on('error', (error) => warn(messageOf(error)))
      .on('drop', () => warn('The disk is too slow.'));
  }

  async close(): Promise<void> {
    const stream = this.#stream;
    this.#stream = undefined;
    if (!stream) return;
    const closed = once(stream, 'close').catch(() => stream.destroy());
    stream.end();
    await within<unknown>(CLOSE_PATIENCE_MS, closed, undefined);
  }

  readonly handler: Handler = (request, response, next) => {
    const startedMs = performance.now();
    const given = String(request.headers['x-request-id'] ?? '');
    const requestId = REQUEST_ID.test(given) ? given : randomUUID();
    response.setHeader('X-Request-Id', requestId);
    const asked = {
      requestId,
      client: this.#pseudonymOf(request),
      method: request.method,
      // Some sites put a session after a semicolon.
      path: pathOf(request).replace(/;\w+=[^/]*/g, ''),
      range: request.headers.range,
    };
    const notes = startNotes(response);
    const sent = watchBody(response);
    response.once('close', () => {
      const { usage, ...more } = notes;
      const name: string | undefined = videoOf(request);
      const line = {
        ...asked,
        status: sent.firstMs ? response.statusCode : CLIENT_LEFT,
        cache: outcomeOf(response) ?? null,
        bytes: request.method === 'HEAD' ? 0 : sent.bytes,
        cacheBytes: usage.cacheBytes,
        originBytes: usage.originBytes,
        originMs: rounded(usage.originMs),
        firstByteMs: sent.firstMs && rounded(sent.firstMs - startedMs),
        ms: rounded(performance.now() - startedMs),
        complete: response.writableFinished,
        title: name && splitName(name).path,
        ...more,
      };
      this.#stream?.write(`${JSON.stringify({ time: new Date().toISOString(), ...line })}\n`);
      this.log.debug(line, 'Request');
    });
    next();
  };

  #pseudonymOf(request: IncomingMessage): string {
    const { address, agent } = clientOf(request);
    return createHmac('sha256', this.#key).update(`${address} ${agent}`).digest('hex').slice(0, 16);
  }
}

function openLog(path: string): number {
  try {
    return openSync(path, 'a', 0o640);
  } catch (error) {
    throw new SeekcacheError('bad-input', `Cannot open the access log: ${messageOf(error)}.`);
  }
}

/** Counts what is written to a response, and notes when that began. */
function watchBody(response: ServerResponse): { bytes: number; firstMs?: number } {
  const sent: ReturnType<typeof watchBody> = { bytes: 0 };
  for (const method of ['write', 'end'] as const) {
    const send = response[method].bind(response) as (...args: unknown[]) => never;
    response[method] = (...args: unknown[]) => {
      const [chunk] = args;
      sent.firstMs ??= performance.now();
      if (typeof chunk === 'string' || chunk instanceof Uint8Array) {
        sent.bytes += Buffer.byteLength(chunk);
      }
      return send(...args);
    };
  }
  return sent;
}

function rounded(ms: number): number {
  return Math.round(10 * ms) / 10;
}
