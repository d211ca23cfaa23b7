import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { peek, pour, type OpenBody } from './open-body.js';
import { DripWatch } from './drip.js';
import { discard, explainFailure } from './http-client.js';
import { openRange } from './http-range.js';
import type { LinkMeter } from './link-meter.js';
import type { ListingSource, Mount } from './listing/source.js';
import { WebListing } from './listing/web-listing.js';
import { MovingValidators, type Probe } from './moving-validators.js';
import { OpenBodies } from './open-bodies.js';
import {
  Body,
  changedError,
  isSameVersion,
  readAll,
  type Evidence,
  type Origin,
  type OriginAnswer,
  type Pipe,
  type ReadOptions,
  type Site,
} from './origin.js';
import {
  betterSample,
  hasStrongValidator,
  isOneVersion,
  matchesSample,
  sampleOf,
} from './sample.js';
import { readSplit } from './split-read.js';
import { hasTextType, isPage, mustBeMedia, SNIFF_BYTES } from './web-pages.js';
import { WebServer, type WebServerOptions } from './web-server.js';

export interface HttpOriginOptions extends WebServerOptions {
  readonly exclude?: readonly string[] | undefined;
  /** The pause before each further try of a request that brought nothing. */
  readonly retryDelaysMs?: readonly number[] | undefined;
}

const RETRY_DELAYS_MS = [0, 100, 300];
/** How far into a file it is compared, if the server always sends it from its start. */
const CHEAP_BYTES = 1024 * 1024;

/** A web server. Reads resume after a dropped connection for as long as they make progress. */
export class HttpOrigin implements Origin {
  readonly server: WebServer;
  protected source: ListingSource;
  readonly #bodies = new OpenBodies();
  readonly #validators = new MovingValidators();

  constructor(
    base: URL,
    private readonly options: HttpOriginOptions = {},
  ) {
    this.server = new WebServer(base, options);
    this.source = new WebListing(this.server, options.exclude);
  }

  mounts(): readonly Mount[] {
    return [{ prefix: '', source: this.source }];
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

  isPrivileged(): boolean {
    return this.server.hasKey;
  }

  siteOf(path: string): Site | undefined {
    return this.options.isStore && this.server.hasKey ? undefined : { server: this.server, path };
  }

  read(path: string, range: ByteRange, options: ReadOptions = {}): Promise<OriginAnswer> {
    const { connections, meter: link } = this.server;
    const read = this.#readOne.bind(this, path);
    return readSplit({ path, connections, link, read }, range, options);
  }

  async #readOne(path: string, range: ByteRange, options: ReadOptions): Promise<OriginAnswer> {
    const open =
      (await this.#bodies.take(range, options)) ?? (await this.#open(path, range, options));
    const { info, isWholeFile: isRangeIgnored, response } = open;
    const body = Body.within(range, info, this.#pipeOf(path, range, open, options));
    if (body.isOver) this.#bodies.giveBack(open);
    return { info, isRangeIgnored, body, movedTo: this.server.movedTo(response) };
  }

  async close(): Promise<void> {
    this.#bodies.clear();
    await this.server.close();
  }

  /** The body is lent to the caller. */
  async #open(path: string, range: ByteRange, options: ReadOptions): Promise<OpenBody> {
    // A body may be parked and outlive this read, so the read's signal covers only the opening.
    const opening = new AbortController();
    const abort = (): void => opening.abort(options.signal!.reason);
    options.signal?.throwIfAborted();
    options.signal?.addEventListener('abort', abort);
    try {
      for (let attempt = 0; ; attempt++) {
        try {
          const opened = this.#openMedia(path, range, { ...options, signal: opening.signal });
          const open = await this.#verified(path, opened, options);
          this.#bodies.lend(open, range, options);
          return open;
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
  async #openMedia(path: string, range: ByteRange, options: ReadOptions): Promise<OpenBody> {
    const { known, evidence } = options;
    const open = await openRange(this.server.exchange(path, options), range);
    try {
      if (this.options.isPeer) return open;
      const { info } = open;
      const isOdd = known ? info.sizeBytes !== known.sizeBytes : hasTextType(info);
      if (isOdd && mustBeMedia(path, known)) {
        if (isPage(path, info, await this.#headOf(path, open, options))) {
          throw this.server.explainPage(path, open.response, options);
        }
      }
      if (!known) return open;
      const cheap = open.isWholeFile && evidence ? nearStart(evidence) : evidence;
      const middleByte = Math.min(
        Math.floor(info.sizeBytes / 2),
        open.isWholeFile ? CHEAP_BYTES : Infinity,
      );
      open.info = await this.#validators.settle(
        options.spelling ? `${path} ${options.spelling.query} ${options.requester?.id}` : path,
        info,
        known,
        { evidence: cheap, probe: this.#probe(path, options), middleByte },
      );
      return open;
    } catch (error) {
      open.response.body.destroy();
      throw error;
    }
  }

  async #headOf(path: string, open: OpenBody, options: ReadOptions): Promise<Buffer> {
    if (open.position === 0 || open.info.sizeBytes === 0) return peek(open, SNIFF_BYTES);
    const range = { start: 0, end: SNIFF_BYTES };
    const head = await openRange(this.server.exchange(path, options), range);
    return peek(head, SNIFF_BYTES).finally(() => head.response.body.destroy());
  }

  /** Other readers may wait for what it finds, so it goes on when this one leaves. */
  #probe(path: string, given: ReadOptions): Probe {
    const options = { ...given, signal: undefined };
    return async (range) => {
      const open = await openRange(this.server.exchange(path, options), range);
      const end = Math.min(range.end, open.info.sizeBytes);
      let checksum = 0;
      await pour(open, end, (chunk) => {
        given.onSkipped?.(chunk.length);
        const skipped = Math.max(0, range.start + chunk.length - open.position);
        checksum = crc32(chunk.subarray(skipped), checksum);
      });
      discard(open.response);
      return { info: open.info, checksum };
    };
  }

  async #pauseOrThrow(error: Error, attempt: number, signal?: AbortSignal): Promise<void> {
    const delayMs = (this.options.retryDelaysMs ?? RETRY_DELAYS_MS)[attempt];
    if (delayMs === undefined || !hasCode(error, 'origin-failed')) throw error;
    await sleep(delayMs, undefined, { signal });
  }

  /** Checks the sample after the answer has come, or beside it if that would cost a viewer's time. */
  async #verified(
    path: string,
    opening: Promise<OpenBody>,
    options: ReadOptions,
  ): Promise<OpenBody> {
    const { sample } = options;
    if (!sample) return opening;
    const verify = async (): Promise<void> => {
      const own = { ...options, sample: undefined, lineage: undefined, offerSkipped: undefined };
      const { body } = await this.read(path, sample, own);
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

  /** It resumes on a new connection, unless the caller must have all bytes from one answer. */
  #pipeOf(path: string, range: ByteRange, first: OpenBody, options: ReadOptions): Pipe {
    const { info } = first;
    const isUnsure = !hasStrongValidator(info, Date.now());
    const rangeEnd = Math.min(range.end, info.sizeBytes);
    const drips = new DripWatch(this.server.meter, options.onDrip);
    let { sample } = options;
    let [open, at, fruitless] = [first, range.start, 0];
    let last: Buffer | undefined;

    const resume = async (failure: unknown): Promise<void> => {
      options.signal?.throwIfAborted();
      const error = explainFailure(failure, this.server.base);
      if (!isOneVersion(info, Date.now())) throw error;
      if (fruitless++ > 0) await this.#pauseOrThrow(error, fruitless - 2, options.signal);
      const samples = last ? [sampleOf(at - last.length, last)] : [];
      const { evidence = async () => ({ samples, isComplete: false }) } = options;
      const rest = { start: at, end: rangeEnd };
      open = await this.#open(path, rest, { ...options, known: info, sample, evidence });
      if (isSameVersion(open.info, info)) return;
      open.response.body.destroy();
      this.#bodies.giveBack(open);
      throw changedError(path);
    };

    return async (sink, end) => {
      const receive = (chunk: Buffer): void => {
        const start = open.position - chunk.length;
        if (start < at) {
          const skipped = chunk.subarray(0, at - start);
          options.onSkipped?.(skipped.length);
          options.offerSkipped?.(start, skipped);
          chunk = chunk.subarray(skipped.length);
          if (chunk.length === 0) return;
        }
        if (isUnsure) sample = betterSample(sample, at, chunk, info.sizeBytes / 2);
        at += chunk.length;
        fruitless = 0;
        if (!options.evidence) last = chunk;
        sink(chunk);
      };
      while (at < end) {
        // A peer may be waiting for its origin, and has a health check.
        const stopWatching = this.options.isPeer ? undefined : drips.watch(open);
        let failure: unknown;
        await this.server.meter
          .watch((onChunk) => pour(open, end, (chunk) => (onChunk(chunk), receive(chunk))))
          .catch((error: unknown) => (failure = error));
        stopWatching?.();
        if (at < end || at === rangeEnd) this.#bodies.giveBack(open);
        if (at >= end) return;
        await resume(
          failure ?? new SeekcacheError('origin-failed', `The origin cut ${path} short.`),
        );
      }
    };
  }
}

function nearStart(evidence: Evidence): Evidence {
  return async (...limits) => {
    const { samples, isComplete } = await evidence(...limits);
    const near = samples.filter(({ end }) => end <= CHEAP_BYTES);
    return { samples: near, isComplete: isComplete && near.length === samples.length };
  };
}
