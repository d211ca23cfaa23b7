import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { peek, take, type Cursor } from './cursor.js';
import { DripWatch } from './drip.js';
import { explainFailure } from './http-client.js';
import { openRange } from './http-range.js';
import type { LinkMeter } from './link-meter.js';
import { isMediaType, isVagueType, showsMedia } from './media-types.js';
import { hasMediaExtension, splitName } from './names.js';
import { MovingValidators, type Probe } from './moving-validators.js';
import { OpenBodies } from './open-bodies.js';
import {
  changedError,
  isSameVersion,
  readAll,
  type Evidence,
  type Origin,
  type OriginAnswer,
  type ReadOptions,
  type Site,
} from './origin.js';
import { betterSample, hasStrongValidator, matchesSample, sampleOf } from './sample.js';
import { hasTextType, isPage, mustBeMedia, SNIFF_BYTES } from './web-pages.js';
import { WebServer, type WebServerOptions } from './web-server.js';

export interface HttpOriginOptions extends WebServerOptions {
  /** The pause before each further try of a request that brought nothing. */
  readonly retryDelaysMs?: readonly number[] | undefined;
}

const RETRY_DELAYS_MS = [0, 100, 300];
/** How far into a file it is compared, if the server always sends it from its start. */
const CHEAP_BYTES = 1024 * 1024;

/** A web server. Reads resume after a dropped connection for as long as they make progress. */
export class HttpOrigin implements Origin {
  readonly server: WebServer;
  readonly #bodies = new OpenBodies();
  readonly #validators = new MovingValidators();

  constructor(
    base: URL,
    private readonly options: HttpOriginOptions = {},
  ) {
    this.server = new WebServer(base, options);
  }

  link(): LinkMeter {
    return this.server.meter;
  }

  locate(path: string): string {
    return this.server.locate(path);
  }

  isLocal(): boolean {
    return false;
  }

  siteOf(path: string): Site | undefined {
    return this.options.isStore ? undefined : { server: this.server, path };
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
    await this.server.close();
  }

  /** The body is lent to the caller. */
  async #open(path: string, range: ByteRange, options: ReadOptions): Promise<Cursor> {
    // A body may be parked and outlive this read, so the read's signal covers only the opening.
    const opening = new AbortController();
    const abort = (): void => opening.abort(options.signal!.reason);
    options.signal?.throwIfAborted();
    options.signal?.addEventListener('abort', abort);
    try {
      for (let attempt = 0; ; attempt++) {
        try {
          const opened = this.#openMedia(path, range, { ...options, signal: opening.signal });
          const cursor = await this.#verified(path, opened, options);
          this.#bodies.lend(cursor, range, options);
          return cursor;
        } catch (error) {
          opening.signal.throwIfAborted();
          await this.#pauseOrThrow(
            explainFailure(error, this.server.base),
            attempt,
            opening.signal,
          );
        }
      }
    } finally {
      options.signal?.removeEventListener('abort', abort);
    }
  }

  /** Refuses a page in a video's place, and sees through validators that move while the bytes stay. */
  async #openMedia(path: string, range: ByteRange, options: ReadOptions): Promise<Cursor> {
    const { known, evidence } = options;
    const cursor = await openRange(this.server.exchange(path, options), range);
    try {
      if (!known && (await this.#isForeign(path, cursor, options)))
        cursor.info = { ...cursor.info, isForeign: true };
      if (this.options.isPeer) return cursor;
      const { info } = cursor;
      const isOdd = known ? info.sizeBytes !== known.sizeBytes : hasTextType(info);
      if (isOdd && mustBeMedia(path, known)) {
        if (isPage(path, info, await this.#headOf(path, cursor, options))) {
          throw this.server.explainPage(path, cursor.response, options.login);
        }
      }
      if (!known) return cursor;
      const cheap = cursor.isWholeFile && evidence ? nearStart(evidence) : evidence;
      cursor.info = await this.#validators.settle(
        path,
        info,
        known,
        cheap,
        this.#probe(path, options),
      );
      return cursor;
    } catch (error) {
      cursor.response.body.destroy();
      throw error;
    }
  }

  /** A type that says nothing is given the benefit of the doubt, since it is how most files come. */
  async #isForeign(path: string, cursor: Cursor, options: ReadOptions): Promise<boolean> {
    const { contentType: type = '' } = cursor.info;
    if (this.options.isStore || hasMediaExtension(splitName(path).path)) return false;
    if (!type || isMediaType(type) || isVagueType(type)) return false;
    return !showsMedia(type, await this.#headOf(path, cursor, options));
  }

  async #headOf(path: string, cursor: Cursor, options: ReadOptions): Promise<Buffer> {
    if (cursor.info.sizeBytes === 0) return Buffer.alloc(0);
    if (cursor.position === 0) return (await peek(cursor)) ?? Buffer.alloc(0);
    const range = { start: 0, end: SNIFF_BYTES };
    const head = await openRange(this.server.exchange(path, options), range);
    return readAll(take(head, SNIFF_BYTES)).finally(() => head.response.body.destroy());
  }

  /** Other readers may wait for what it finds, so it goes on when this one leaves. */
  #probe(path: string, given: ReadOptions): Probe {
    const options = { ...given, signal: undefined };
    return async (range) => {
      const cursor = await openRange(this.server.exchange(path, options), range);
      const end = Math.min(range.end, cursor.info.sizeBytes);
      let checksum = 0;
      for await (const chunk of take(cursor, end)) {
        given.onSkipped?.(chunk.length);
        checksum = crc32(
          chunk.subarray(Math.max(0, range.start + chunk.length - cursor.position)),
          checksum,
        );
      }
      if (cursor.position < cursor.end) cursor.response.body.destroy();
      else await peek(cursor);
      return { info: cursor.info, checksum };
    };
  }

  async #pauseOrThrow(error: Error, attempt: number, signal?: AbortSignal): Promise<void> {
    const delayMs = (this.options.retryDelaysMs ?? RETRY_DELAYS_MS)[attempt];
    if (delayMs === undefined || !hasCode(error, 'origin-failed')) throw error;
    await sleep(delayMs, undefined, { signal });
  }

  /** Checks the sample after the answer has come, or beside it if that would cost a viewer's time. */
  async #verified(path: string, opening: Promise<Cursor>, options: ReadOptions): Promise<Cursor> {
    const { sample, known, evidence, login, signal, via, onSkipped } = options;
    if (!sample) return opening;
    const verify = async (): Promise<void> => {
      const { body } = await this.read(path, sample, {
        known,
        evidence,
        login,
        signal,
        via,
        onSkipped,
      });
      if (!matchesSample(await readAll(body), sample)) throw changedError(path);
    };
    const verifying = this.server.isFar ? verify() : opening.then(verify);
    try {
      return (await Promise.all([opening, verifying]))[0];
    } catch (error) {
      opening.then(({ response }) => response.body.destroy()).catch(() => {});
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
    let last: Buffer | undefined;
    const drips = new DripWatch(this.server.meter, options.onDrip);
    for (let cursor = first, fruitless = 0; at < range.end;) {
      const before = at;
      let failure: unknown;
      try {
        const chunks = this.server.meter.watch(take(cursor, range.end));
        // A peer may be waiting for its origin, and has a health check.
        for await (const chunk of this.options.isPeer ? chunks : drips.watch(cursor, chunks)) {
          const start = cursor.position - chunk.length;
          const wanted = chunk.subarray(Math.max(0, at - start));
          if (wanted.length < chunk.length) {
            options.onSkipped?.(chunk.length - wanted.length);
            await options.offerSkipped?.(start, chunk.subarray(0, at - start));
          }
          if (wanted.length === 0) continue;
          if (isUnsure) sample = betterSample(sample, sampleOf(at, wanted), info.sizeBytes / 2);
          at += wanted.length;
          yield (last = wanted);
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
        await this.#pauseOrThrow(
          explainFailure(failure, this.server.base),
          fruitless++,
          options.signal,
        );

      const rest = { start: at, end: range.end };
      const samples = last ? [sampleOf(at - last.length, last)] : [];
      const { evidence = async () => ({ samples, isComplete: false }) } = options;
      cursor = await this.#open(path, rest, { ...options, known: info, sample, evidence });
      if (!isSameVersion(cursor.info, info)) {
        cursor.response.body.destroy();
        this.#bodies.giveBack(cursor);
        throw changedError(path);
      }
    }
  }
}

function nearStart(evidence: Evidence): Evidence {
  return async (...limits) => {
    const { samples, isComplete } = await evidence(...limits);
    const near = samples.filter(({ end }) => end <= CHEAP_BYTES);
    return { samples: near, isComplete: isComplete && near.length === samples.length };
  };
}
