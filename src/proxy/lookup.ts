import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { steadyNowMs } from '../common/clock.js';
import { HttpError, messageOf, SeekcacheError } from '../common/errors.js';
import { within } from '../common/within.js';
import type { Address } from '../upstream/address.js';
import { isOutage } from '../upstream/live-origin.js';
import { familyOf, splitName } from '../upstream/names.js';
import type { Binding, CachedFile, Metadata } from './cached-file.js';
import { REFUSAL_MS, startsSession, type Decisions } from './decisions.js';
import { freshnessOf } from './freshness.js';
import type { Members } from '../titles/ladders/members.js';
import { waitingForOrigin, type CacheOutcome, type Usage } from './metrics.js';
import {
  FIRST_BYTES_LINGER_MS,
  Moved,
  type Opener,
  type OpenerParts,
  type Opening,
} from './opener.js';
import { isRefusal } from './validation.js';

export interface LookupParts extends OpenerParts {
  readonly opener: Opener;
  readonly decisions: Decisions;
  readonly members: Members;
  readonly settings: OpenerParts['settings'] & { readonly loginMs: number };
}

export interface OpenOptions extends Opening {
  readonly onlyIfCached?: boolean | undefined;
  /** None of its bytes will be sent, so a check that is due runs behind whatever the origin asks. */
  readonly mayBeStale?: boolean | undefined;
  /** It is part of a viewing that has begun, which waits for no check that the origin does not demand. */
  readonly isUnderWay?: boolean | undefined;
  /** The request for a new file is cancelled once all who wait for it have aborted. */
  readonly signal?: AbortSignal | undefined;
  readonly usage?: Usage | undefined;
}

export interface Opened {
  readonly file: CachedFile;
  readonly binding: Binding;
  /** As far as the file goes. A request for bytes that it lacks is a miss all the same. */
  readonly outcome: CacheOutcome;
}

interface Finding {
  readonly found: Promise<Binding>;
  readonly controller: AbortController;
  waiting: number;
}

/** A viewer waits this long for a nearby origin to confirm a stale file, and no longer. */
const QUICK_CHECK_MS = 100;
/** A file that has to be checked is served all the same once the origin is this late. */
const LATE_CHECK_MS = 2000;
/** For this long after a failed check, nobody waits for the next one. */
const OUTAGE_MS = 30_000;

/** Finds the file that an address leads to, asking the origin only when it must. */
export class Lookup {
  /** By address, and the first of each family by that family. */
  readonly #finding = new Map<string, Finding>();
  readonly #first = new Map<string, Promise<CachedFile | undefined>>();
  /** What the origin lately said in place of a file: a playlist's redirect, or a no to a login. */
  readonly #answers = new LRUCache<string, { error: Error; untilMs: number }>(atMost(20_000));
  /** When the origin last took a write for a path. */
  readonly #written = new LRUCache<string, number>(atMost(10_000));
  #hasAdvised = false;

  constructor(private readonly parts: LookupParts) {
    parts.metrics.on('refusal', ({ address, failure }) => this.#remember(address, failure!.error));
  }

  /** The answer of `at`, if that needs no waiting. */
  fresh(address: Address): Opened | undefined {
    const binding = this.parts.bindings.get(address);
    const isFresh = binding?.file.stored && this.#isFresh(binding);
    return isFresh ? { file: binding.file, binding, outcome: 'hit' } : undefined;
  }

  async at(address: Address, options: OpenOptions = {}): Promise<Opened> {
    const { bindings, opener } = this.parts;
    const known = bindings.get(address) ?? (await this.#load(address));
    if (known && opener.isVetted(known.file) && (known.file.stored || options.mayBeStale)) {
      const outcome = this.#isFresh(known)
        ? 'hit'
        : await waitingForOrigin(options.usage, this.#confirm(known, options));
      if (!known.file.isDiscarded) return { file: known.file, binding: known, outcome };
    }
    if (options.onlyIfCached)
      throw new SeekcacheError('not-cached', `${address.name} is not cached.`);
    return waitingForOrigin(options.usage, this.#openNew(address, options));
  }

  /** The refusal that a login has lately met. It keeps a viewer who is still reading from seeming idle. */
  refusalOf(address: Address): Error | undefined {
    const binding = this.parts.bindings.get(address);
    if (binding?.watchedMs) binding.watchedMs = steadyNowMs();
    const answer = binding ? undefined : this.#answers.get(address.key);
    return isRefusal(answer?.error) && !(answer.error instanceof Moved) ? answer.error : undefined;
  }

  /** How long a request for its bytes would now wait for the origin to confirm them. */
  checkWaitMs(binding: Binding): number {
    const { file } = binding;
    const isDue =
      this.#uncheckedMs(binding) >= this.parts.validation.lifetimeOf(file.metadata).servableMs;
    return isDue && !isInOutage(binding) ? file.video.link.roundTripMs : 0;
  }

  /** When a file of a viewing that is under way has to be checked before it is served. */
  dueMsOf(metadata: Metadata): number {
    return metadata.checkedMs + this.parts.validation.lifetimeOf(metadata).servableMs;
  }

  /** The origin has taken a write for this path, so nothing of it is served unchecked (RFC 9111, 4.4). */
  async invalidate(name: string, isFolder: boolean): Promise<void> {
    const { files } = this.parts;
    const { path } = splitName(name);
    const writtenMs = Date.now();
    this.#written.set(path, writtenMs);
    this.#answers.clear();
    for (const own of [
      path,
      ...files.names(`${path}?`),
      ...(isFolder ? files.names(`${path.replace(/\/$/, '')}/`) : []),
    ]) {
      const file = await files.load(own);
      if (!file) continue;
      file.metadata.writtenMs = writtenMs;
      // A sample could miss the change.
      if (file.needsSample) files.discard(file);
      else files.save(file);
    }
  }

  async #load(address: Address): Promise<Binding | undefined> {
    const { bindings, files, passes } = this.parts;
    const known = await bindings.load(address);
    const file = known || !address.isPersonal ? undefined : files.peek(address.name);
    const pass = file && !file.metadata.denial && (await passes.find(address, file));
    if (!pass || file.isDiscarded) return known;
    return bindings.add(address, file, file.metadata.checkedMs, pass);
  }

  async #openNew(address: Address, options: OpenOptions): Promise<Opened> {
    const { files, fills, origin, opener, passes, members } = this.parts;
    const { key, name } = address;
    const answer = this.#answers.get(key);
    const isCurrent =
      answer &&
      (answer.untilMs > steadyNowMs() || (options.mayBeStale && answer.error instanceof Moved));
    if (isCurrent && !startsSession(answer.error)) throw answer.error;
    const shared = this.#finding.get(key);
    const other = await (shared && this.#await(key, shared, options.signal))?.catch(
      (error: unknown) => {
        if (!startsSession(error)) throw error;
      },
    );
    // A file that may not be kept may not be shared either.
    if (other?.file.stored) return { file: other.file, binding: other, outcome: 'miss' };
    // Viewers who come together with different tokens need only compare theirs with the first's.
    const family = familyOf(name);
    const likely = shared || !this.#first.has(family) ? undefined : await this.#first.get(family);
    const current = this.fresh(address);
    if (current) return current;
    if (!shared && this.#finding.has(key)) return this.#openNew(address, options);
    const controller = new AbortController();
    const find = (): Promise<Binding> => opener.open(address, { ...options, likely }, controller);
    const found = options.isBackground ? find() : fills.loadOn(origin.link(name)).openFor(find);
    const named = files.peek(name);
    if (!named && !this.#first.has(family)) {
      const first = found.then(
        ({ file }) => (file.stored ? file : undefined),
        () => undefined,
      );
      this.#first.set(
        family,
        first.finally(() => this.#first.delete(family)),
      );
    }
    const finding = { found, controller, waiting: 0 };
    this.#finding.set(key, finding);
    try {
      const binding = await this.#await(key, finding, options.signal);
      const { file } = binding;
      this.#answers.delete(key);
      file.metadata.writtenMs ??= this.#written.get(splitName(name).path);
      passes.grant(address, file);
      if (!file.stored) this.#advise(file);
      const isKnown = file.bindings.size > 1 || file === named;
      return { file, binding, outcome: !file.stored ? 'bypass' : isKnown ? 'revalidated' : 'miss' };
    } catch (error) {
      this.#remember(address, error);
      if (!isOutage(error)) throw error;
      if (answer?.error instanceof Moved) throw answer.error;
      // Format 2 served every spelling, and a playlist's files whatever their query, from one file.
      const isOld =
        named?.home && !named.metadata.addresses && !named.isDiscarded && opener.isVetted(named);
      if (!isOld || address.requester || (address.query && !members.isListed(name))) throw error;
      return this.at(named.home!.address, options);
    }
  }

  #remember({ key, requester }: Address, error: unknown): void {
    const ms = error instanceof Moved ? 1000 * this.parts.settings.revalidateSeconds : REFUSAL_MS;
    if (error instanceof Moved || (requester?.isLogin && isRefusal(error)))
      this.#answers.set(key, { error, untilMs: steadyNowMs() + ms });
  }

  async #await(key: string, finding: Finding, signal?: AbortSignal): Promise<Binding> {
    const forget = (): unknown => this.#finding.get(key) === finding && this.#finding.delete(key);
    const leave = (): void => {
      if (--finding.waiting > 0) return;
      forget();
      finding.controller.abort(signal!.reason);
    };
    finding.waiting++;
    if (signal?.aborted) leave();
    else signal?.addEventListener('abort', leave);
    try {
      return await finding.found;
    } finally {
      signal?.removeEventListener('abort', leave);
      forget();
    }
  }

  /** Infinity if its last check is void: the origin, its playlist or the clock has changed since. */
  #uncheckedMs({ file, checkedMs, address }: Binding): number {
    const { metadata } = file;
    if (!this.parts.validation.isLocated(file)) return Infinity;
    const ms = Date.now() - checkedMs;
    const isVoid =
      checkedMs <= (metadata.writtenMs ?? -1) ||
      checkedMs < this.parts.members.sinceMs(address.name);
    return ms >= 0 && !isVoid ? ms : Infinity;
  }

  /** A login is never taken on trust for longer than its lifetime, not even during an outage. */
  #isAdmitted({ address, pass, checkedMs }: Binding): boolean {
    if (pass) return this.parts.decisions.isAdmitted(pass);
    return !address.requester?.isLogin || Date.now() - checkedMs < this.parts.settings.loginMs;
  }

  #isCheckedAlways(file: CachedFile): boolean {
    return this.parts.origin.isLocal(file.name) && isNear(file);
  }

  #isFresh(binding: Binding): boolean {
    const { file } = binding;
    const { metadata } = file;
    if (file.isGone || metadata.denial || this.#isCheckedAlways(file)) return false;
    if (!this.#isAdmitted(binding) || !this.parts.opener.isVetted(file)) return false;
    return (
      this.#uncheckedMs(binding) < this.parts.validation.lifetimeOf(metadata).freshMs ||
      !file.stored
    );
  }

  /** Returns when the file may be served, or has been discarded. */
  async #confirm(binding: Binding, options: OpenOptions): Promise<CacheOutcome> {
    const { validation, passes, origin } = this.parts;
    const { file, address } = binding;
    const { metadata } = file;
    const { openableMs, servableMs, outageMs = Infinity } = validation.lifetimeOf(metadata);
    const uncheckedMs = this.#uncheckedMs(binding);
    const needsLogin = !this.#isAdmitted(binding);
    const isDown = file.isGone || metadata.denial;
    const mustWait =
      uncheckedMs >= (options.isUnderWay ? servableMs : openableMs) && !options.mayBeStale;
    if (options.onlyIfCached) {
      if (!mustWait && !isDown && !needsLogin) return 'stale';
      throw new SeekcacheError('not-cached', `The cached ${file.name} is stale.`);
    }
    const isWritten = binding.checkedMs <= (metadata.writtenMs ?? -1);
    const isStrict =
      needsLogin || (mustWait && (isWritten || (outageMs < Infinity && uncheckedMs >= outageMs)));
    const check = validation.check(binding, options.via);
    if (check && mustWait && !isDown && !isNear(file) && !isInOutage(binding)) {
      this.#fetchBeside(check.done, file, options);
      this.#advise(file);
    }
    if (isStrict || isDown || isRefusal(binding.failure?.error)) await check?.done;
    else if (check && !isInOutage(binding)) {
      const lateMs = LATE_CHECK_MS + 4 * file.video.link.roundTripMs;
      const quickMs = isNear(file) ? QUICK_CHECK_MS : 0;
      const patienceMs = mustWait || this.#isCheckedAlways(file) ? lateMs : quickMs;
      await within(check.startedMs + patienceMs - steadyNowMs(), check.done, undefined);
    }
    // The check that was joined may have been sent before the write.
    if (
      isWritten &&
      !binding.failure &&
      binding.checkedMs <= metadata.writtenMs! &&
      !file.isDiscarded
    )
      await validation.check(binding, options.via)?.done;
    const { failure } = binding;
    if (file.isDiscarded) return 'miss';
    if (binding === file.home) {
      if (file.isGone)
        throw new SeekcacheError('not-found', `The origin has no file ${file.name}.`);
      if (metadata.denial)
        throw new HttpError('forbidden', metadata.denial.message, metadata.denial.status);
    }
    if (!failure && needsLogin) passes.grant(address, file);
    if (!failure && origin.isLocal(file.name)) return 'hit';
    if (!failure) return binding.check ? 'stale' : 'revalidated';
    if (isRefusal(failure.error)) throw failure.error;
    if (needsLogin && address.requester?.isLogin) throw failure.error;
    if (!isStrict && !isDown) return 'stale';
    const message = `${file.name} may not be served unchecked. ${messageOf(failure.error)}`;
    throw new SeekcacheError('not-cached', message);
  }

  /** Asks for the first missing bytes during a check, so that a miss costs one round trip, not two. */
  #fetchBeside(check: Promise<void>, file: CachedFile, { range, via, signal }: OpenOptions): void {
    const { fills } = this.parts;
    const subscriber = { isBackground: false };
    const fill = range && fills.startEarly(file, range, subscriber, via);
    if (!fill) return;
    void check.then(() => {
      if (!signal?.aborted) fills.linger(fill, FIRST_BYTES_LINGER_MS);
      fills.release(fill, subscriber);
    });
  }

  /** Many servers send `max-age=0` by default, and their operators would only see slow seeks. */
  #advise({ name, metadata: { info } }: CachedFile): void {
    const { log, settings } = this.parts;
    const { isStorable, freshMs } = freshnessOf(info, settings);
    if (this.#hasAdvised || (isStorable && (freshMs > 0 || settings.revalidateSeconds === 0)))
      return;
    const effect = isStorable ? 'makes every request wait for it' : 'forbids caching';
    this.#hasAdvised = true;
    log.warn(
      { video: name, cacheControl: info.cacheControl },
      `The origin's Cache-Control ${effect}. See --ignore-cache-control`,
    );
  }
}

function isNear(file: CachedFile): boolean {
  return file.video.link.roundTripMs < QUICK_CHECK_MS / 2;
}

function isInOutage({ failure }: Binding): boolean {
  return steadyNowMs() - (failure?.atMs ?? -Infinity) < OUTAGE_MS;
}
