// Every request for a known file goes through here, and what the origin answers is taken note of.
import type { Logger } from 'pino';
import { steadyNowMs } from '../common/clock.js';
import { hasCode, HttpError, messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { meanBytesPerSecond } from '../frames/seek-map.js';
import { isOutage } from '../upstream/live-origin.js';
import {
  Body,
  changedError,
  isSameVersion,
  readAll,
  type FileInfo,
  type Origin,
  type OriginAnswer,
  type ReadOptions,
} from '../upstream/origin.js';
import { matchesSample } from '../upstream/sample.js';
import type { BlockStore } from '../storage/block-store.js';
import type { Bindings } from './bindings.js';
import type { Binding, CachedFile, Metadata } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';
import { evidenceOf } from './evidence.js';
import { freshnessOf, lifetimeOf, type Freshness, type FreshnessSettings } from './freshness.js';
import type { Metrics } from './metrics.js';

export interface ValidationParts {
  readonly origin: Origin;
  readonly files: CachedFiles;
  readonly bindings: Bindings;
  readonly store: Pick<BlockStore, 'read'>;
  readonly metrics: Metrics;
  readonly log: Logger;
  readonly settings: FreshnessSettings & { readonly hasLogins: boolean };
}

const RECHECK_AFTER_FAILURE_MS = 1000;
const MAX_ADDRESSES_TRIED = 3;

/** None of the addresses at hand opens the file. It says nothing of whoever is reading it. */
export class NoAddress extends SeekcacheError {
  constructor(name: string) {
    super('unauthorized', `The origin wants a login or a token for ${name}, and none is at hand.`);
  }
}

/** The origin is up and says no. That is no outage to serve through. */
export function isRefusal(error: unknown): error is SeekcacheError {
  return hasCode(error, 'forbidden', 'unauthorized', 'not-found', 'loop-detected');
}

export class Validation {
  /** Worked out once for each answer of the origin, not for each hit. */
  #lifetimes = new WeakMap<FileInfo, Freshness & Pick<Metadata, 'cutShortMs'>>();
  #located = new WeakSet<CachedFile>();

  constructor(private readonly parts: ValidationParts) {}

  /** Call it when the settings have changed. */
  reconsider(): void {
    this.#lifetimes = new WeakMap();
    this.#located = new WeakSet();
  }

  /** Whether its origin is still the one at which it was last checked. */
  isLocated(file: CachedFile): boolean {
    if (this.#located.has(file)) return true;
    return (
      file.metadata.location === this.parts.origin.locate(file.name) && !!this.#located.add(file)
    );
  }

  lifetimeOf(metadata: Metadata): Freshness {
    const { info, cutShortMs } = metadata;
    let known = this.#lifetimes.get(info);
    if (!known || known.cutShortMs !== cutShortMs)
      this.#lifetimes.set(
        info,
        (known = { ...lifetimeOf(metadata, this.parts.settings), cutShortMs }),
      );
    return known;
  }

  /** More of a file. If the origin turns one viewer's address down, another's is tried. */
  async read(file: CachedFile, range: ByteRange, options: ReadOptions): Promise<OriginAnswer> {
    const sample = file.needsSample ? file.metadata.sample : undefined;
    const playBytesPerSecond = meanBytesPerSecond(file.video);
    for (let tried = 0, binding; tried < MAX_ADDRESSES_TRIED && (binding = file.source); tried++) {
      try {
        return await this.#ask(binding, range, { ...options, sample, playBytesPerSecond });
      } catch (error) {
        if (!(error instanceof NoAddress)) throw error;
      }
    }
    throw new NoAddress(file.name);
  }

  /** Has the origin confirm a binding. It never rejects. Undefined if a check has only just failed. */
  check(binding: Binding, via?: string): Binding['check'] {
    const startedMs = steadyNowMs();
    const failedMs = binding.failure?.atMs ?? -Infinity;
    if (binding.check || Math.abs(startedMs - failedMs) < RECHECK_AFTER_FAILURE_MS)
      return binding.check;
    const done = this.#check(binding, via)
      .catch((error: unknown) => {
        if (error instanceof NoAddress || hasCode(error, 'not-found', 'origin-changed')) return;
        if (!isOutage(error) && !isRefusal(error) && !binding.failure) {
          const about = { video: binding.file.name, cause: messageOf(error) };
          this.parts.log.warn(about, 'Cannot check the file');
        }
        binding.failure = { error, atMs: steadyNowMs() };
      })
      .finally(() => (binding.check = undefined));
    return (binding.check = { done, startedMs });
  }

  /** The origin has just shown this version at this address, to a request that was sent at that time. */
  confirm(binding: Binding, info: FileInfo, askedMs: number): void {
    const { files, bindings, origin, log } = this.parts;
    const { file } = binding;
    const { metadata, home } = file;
    // New validators on the same text are how a title that was packaged again often shows.
    if (file.isPlaylist && String(info.aliases) !== String(metadata.info.aliases))
      metadata.sinceMs = askedMs;
    // A query or a login may choose the name to save it under, and not the bytes.
    const { contentDisposition } = metadata.info;
    binding.shown = { contentDisposition: info.contentDisposition };
    const isShared = binding === home || contentDisposition === info.contentDisposition;
    metadata.info = isShared ? info : { ...info, contentDisposition };
    if (!this.#located.has(file)) metadata.location = origin.locate(file.name);
    this.#located.add(file);
    bindings.confirm(binding, askedMs);
    if (!file.isGone && !metadata.denial) return;
    log.info({ video: file.name }, 'The origin serves the file again');
    if (home && home !== binding) bindings.remove(home);
    files.renew(file, () => (metadata.goneMs = metadata.denial = undefined));
  }

  async #check(binding: Binding, via: string | undefined): Promise<void> {
    const { origin, metrics } = this.parts;
    const { file } = binding;
    const { needsSample } = file;
    const sample = needsSample ? file.metadata.sample : undefined;
    const range = sample ?? { start: 0, end: origin.isLocal(file.name) ? 0 : 1 };
    const onBody = async (body: Body): Promise<boolean> => {
      const data = await readAll(body);
      metrics.counts.originBytes += data.length;
      return sample ? matchesSample(data, sample) : !needsSample;
    };
    await this.#ask(binding, range, { via, purpose: 'check' }, onBody);
  }

  async #ask(
    binding: Binding,
    range: ByteRange,
    options: ReadOptions,
    isSame?: (body: Body) => Promise<boolean>,
  ): Promise<OriginAnswer> {
    const { origin, store, settings } = this.parts;
    const { address, file } = binding;
    const known = file.metadata.info;
    const askedMs = Date.now();
    // What is not kept is checked only for whether its viewer may still have it.
    const isCompared = file.stored || !isSame;
    const fail = (error: unknown): never => {
      throw options.signal?.aborted ? error : this.#noteFailure(binding, error);
    };
    try {
      const answer = await origin.read(address.name, range, {
        ...options,
        spelling: address,
        requester: address.requester,
        ...(isCompared && { known, evidence: evidenceOf(file, store) }),
      });
      const { info, body, isSecondHand, isRangeIgnored } = answer;
      const hasSameBytes = !isSame || (await isSame(body));
      if (!isCompared) this.parts.bindings.confirm(binding, askedMs);
      else if (!hasSameBytes || !isSameVersion(info, known)) throw changedError(file.name);
      // The very same object comes from a body that was opened earlier, and is no news.
      else if (!isSecondHand && info !== known && !file.isDiscarded) {
        file.isRangeIgnored = isRangeIgnored === true;
        if (file.stored && !freshnessOf(info, settings).isStorable) this.parts.files.discard(file);
        else this.confirm(binding, info, askedMs);
      }
      const failLate = async (error: unknown): Promise<never> => {
        // A body that is resumed asks again. One that cannot be may have been cut by a replacement.
        if (!file.isOneVersion && !options.signal?.aborted) await this.check(binding)?.done;
        return fail(error);
      };
      return {
        ...answer,
        body: new Body(body.range, (sink, end) => body.pipe(sink, end).catch(failLate)),
      };
    } catch (error) {
      return fail(error);
    }
  }

  /** Returns the error that those who were waiting may be shown. */
  #noteFailure(binding: Binding, error: unknown): unknown {
    const { files, bindings, log, metrics, settings } = this.parts;
    const { file } = binding;
    const { metadata } = file;
    const isOwn = binding !== file.home;
    const status = error instanceof HttpError ? error.status : 403;
    const needsLogin = settings.hasLogins && hasCode(error, 'forbidden') && status !== 451;
    if (isRefusal(error) && error.code !== 'loop-detected' && (isOwn || needsLogin)) {
      binding.failure = { error, atMs: steadyNowMs() };
      bindings.remove(binding);
      metrics.emit('refusal', binding);
      return new NoAddress(file.name);
    }
    if (!hasCode(error, 'not-found')) metrics.counts.originErrors++;
    if (file.isDiscarded || !file.stored) return error;
    const goneMs = metadata.goneMs ?? Date.now();
    const isInGrace = Date.now() - goneMs < 1000 * settings.graceSeconds;
    if (hasCode(error, 'not-found') && isInGrace) {
      // A proxy whose back end is down answers 404 too, so the bytes stay for a while.
      if (file.isGone) return error;
      log.info({ video: file.name }, 'The origin no longer has the file');
      files.renew(file, () => (metadata.goneMs = goneMs));
    } else if (hasCode(error, 'not-found', 'origin-changed')) {
      log.info({ video: file.name }, 'The file changed or left at the origin');
      files.discard(file);
    } else if (hasCode(error, 'forbidden') && status >= 400) {
      // A redirect to a login has a status of its own, and does not take the file down.
      binding.failure = { error, atMs: steadyNowMs() };
      if (metadata.denial?.status === status) return error;
      const denial = { status, message: error.message };
      log.warn({ video: file.name, cause: denial.message }, 'The origin refuses the file');
      files.renew(file, () => Object.assign(metadata, { denial, goneMs: undefined }));
      metrics.emit('refusal', binding);
    }
    return error;
  }
}
