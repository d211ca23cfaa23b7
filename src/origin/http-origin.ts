import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Link } from '../cache/link.js';
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { encodePath } from './clean-path.js';
import { discard, explainFailure, HttpClient, type HttpClientOptions } from './http-client.js';
import { openRange, type Cursor, type Exchange } from './http-range.js';
import { LinkMeter } from './link-meter.js';
import {
  changedError,
  isSameVersion,
  readAll,
  type Origin,
  type OriginAnswer,
  type ReadOptions,
} from './origin.js';
import { OpenBodies } from './open-bodies.js';
import { betterSample, hasStrongValidator, matchesSample, sampleOf } from './sample.js';

export interface HttpOriginOptions extends HttpClientOptions {
  readonly fixedLink?: Partial<Link> | undefined;
  /** Sent with every request. Secrets belong in `credentials`. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
  /** The pause before each further try of a request that brought nothing. */
  readonly retryDelaysMs?: readonly number[] | undefined;
}

/** Beyond this round trip, it pays to have connections ready. */
const FAR_MS = 30;
const RETRY_DELAYS_MS = [0, 100, 300];
/** A gateway must name itself in Via (RFC 9110, section 7.6.3). */
const OWN_HEADERS = { 'accept-encoding': 'identity', via: '1.1 seekcache' };

/** A web server. Reads resume after a dropped connection for as long as they make progress. */
export class HttpOrigin implements Origin {
  readonly #base: URL;
  readonly #client: HttpClient;
  readonly #meter: LinkMeter;
  readonly #bodies = new OpenBodies();

  constructor(
    base: URL,
    private readonly options: HttpOriginOptions = {},
  ) {
    this.#base = new URL(base.pathname.replace(/\/*$/, '/').replace(/^\/+/, '/'), base.origin);
    this.#base.search = base.search;
    const login = `${decodeURIComponent(base.username)}:${decodeURIComponent(base.password)}`;
    const basic = { authorization: `Basic ${Buffer.from(login).toString('base64')}` };
    this.#client = new HttpClient({
      timeoutMs: options.timeoutMs,
      credentials: async (...request) => ({
        ...(base.username ? basic : {}),
        ...(await options.credentials?.(...request)),
      }),
    });
    this.#meter = new LinkMeter(options.fixedLink);
  }

  link(): LinkMeter {
    return this.#meter;
  }

  locate(path: string): string {
    return this.#base.origin + this.#base.pathname + encodePath(path);
  }

  isLocal(): boolean {
    return false;
  }

  async read(path: string, range: ByteRange, options: ReadOptions = {}): Promise<OriginAnswer> {
    const cursor =
      (await this.#bodies.take(range, options)) ?? (await this.#open(path, range, options));
    const { info, isWholeFile: isRangeIgnored } = cursor;
    const inFile = { start: range.start, end: Math.min(range.end, info.sizeBytes) };
    if (inFile.start >= inFile.end) this.#bodies.giveBack(cursor);
    return { info, isRangeIgnored, body: this.#chunks(path, inFile, cursor, options) };
  }

  async close(): Promise<void> {
    this.#bodies.clear();
    await this.#client.close();
  }

  /** The body is lent to the caller. */
  async #open(path: string, range: ByteRange, options: ReadOptions): Promise<Cursor> {
    const url = new URL(this.locate(path) + this.#base.search);
    // A body may be parked and outlive this read, so the read's signal covers only the opening.
    const opening = new AbortController();
    const abort = (): void => opening.abort(options.signal!.reason);
    const exchange: Exchange = {
      path,
      known: options.known,
      send: async (method, headers) => {
        const common = { ...OWN_HEADERS, ...this.options.headers, ...headers };
        const all = options.via ? { ...common, 'cdn-loop': options.via } : common;
        const sentMs = performance.now();
        const response = await this.#client.send(method, url, all, opening.signal);
        if (response.statusCode < 300) this.#meter.addRoundTrip(performance.now() - sentMs);
        if (this.#meter.roundTripMs > FAR_MS) this.#client.prepare();
        return response;
      },
    };
    options.signal?.throwIfAborted();
    options.signal?.addEventListener('abort', abort);
    try {
      for (let attempt = 0; ; attempt++) {
        try {
          const cursor = await this.#verified(path, openRange(exchange, range), options);
          this.#bodies.lend(cursor, range, options);
          return cursor;
        } catch (error) {
          opening.signal.throwIfAborted();
          await this.#pauseOrThrow(explainFailure(error, url), attempt, opening.signal);
        }
      }
    } finally {
      options.signal?.removeEventListener('abort', abort);
    }
  }

  async #pauseOrThrow(error: Error, attempt: number, signal?: AbortSignal): Promise<void> {
    const delayMs = (this.options.retryDelaysMs ?? RETRY_DELAYS_MS)[attempt];
    if (delayMs === undefined || !hasCode(error, 'origin-failed')) throw error;
    await sleep(delayMs, undefined, { signal });
  }

  /** Checks the sample after the answer has come, or beside it if that would cost a viewer's time. */
  async #verified(path: string, opening: Promise<Cursor>, options: ReadOptions): Promise<Cursor> {
    const { sample, known, signal, via, onSkipped } = options;
    if (!sample) return opening;
    const verify = async (): Promise<void> => {
      const { body } = await this.read(path, sample, { known, signal, via, onSkipped });
      if (!matchesSample(await readAll(body), sample)) throw changedError(path);
    };
    const verifying = this.#meter.roundTripMs > FAR_MS ? verify() : opening.then(verify);
    try {
      return (await Promise.all([opening, verifying]))[0];
    } catch (error) {
      opening.then(({ response }) => discard(response)).catch(() => {});
      throw error;
    }
  }

  async *#chunks(
    path: string,
    range: ByteRange,
    first: Cursor,
    options: ReadOptions,
  ): AsyncGenerator<Buffer> {
    const { info } = first;
    const isUnsure = !hasStrongValidator(info, Date.now());
    let { sample } = options;
    let at = range.start;
    for (let cursor = first, fruitless = 0; at < range.end;) {
      const before = at;
      let failure: unknown;
      try {
        for await (const chunk of this.#meter.watch(take(cursor, range.end))) {
          const start = cursor.position - chunk.length;
          const wanted = chunk.subarray(Math.max(0, at - start));
          if (wanted.length < chunk.length) {
            options.onSkipped?.(chunk.length - wanted.length);
            await options.offerSkipped?.(start, chunk.subarray(0, at - start));
          }
          if (wanted.length === 0) continue;
          if (isUnsure) sample = betterSample(sample, sampleOf(at, wanted), info.sizeBytes / 2);
          at += wanted.length;
          yield wanted;
        }
      } catch (error) {
        failure = error;
      } finally {
        this.#bodies.giveBack(cursor);
      }
      if (at >= range.end) return;
      options.signal?.throwIfAborted();
      failure ??= new SeekcacheError('origin-failed', `The origin cut ${path} short.`);
      if (at > before) fruitless = 0;
      else
        await this.#pauseOrThrow(explainFailure(failure, this.#base), fruitless++, options.signal);

      const rest = { start: at, end: range.end };
      cursor = await this.#open(path, rest, { ...options, known: info, sample });
      if (!isSameVersion(cursor.info, info)) {
        cursor.response.body.destroy();
        this.#bodies.giveBack(cursor);
        throw changedError(path);
      }
    }
  }
}

/** Reads a body up to a position in the file, and leaves the rest of it readable. */
async function* take(cursor: Cursor, end: number): AsyncGenerator<Buffer> {
  const limit = Math.min(end, cursor.end);
  cursor.chunks ??= chunksOf(cursor.response.body);
  while (cursor.position < limit) {
    const chunk = cursor.leftOver ?? ((await cursor.chunks.next()).value as Buffer | undefined);
    if (!chunk) return;
    const part = chunk.subarray(0, limit - cursor.position);
    cursor.leftOver = part.length < chunk.length ? chunk.subarray(part.length) : undefined;
    cursor.position += part.length;
    yield part;
  }
}

/** A stream that fails holds back what had already arrived, which may be all the progress there is. */
async function* chunksOf(body: Readable): AsyncGenerator<Buffer> {
  try {
    yield* body;
  } catch (error) {
    const arrived = body.read() as Buffer | null;
    if (arrived) yield arrived;
    throw error;
  }
}
