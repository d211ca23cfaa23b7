import type { Logger } from 'pino';
import { steadyNowMs } from '../common/clock.js';
import { hasCode, HttpError, messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { isOutage } from '../origin/live-origin.js';
import { isSameVersion, readAll, type FileInfo, type Origin } from '../origin/origin.js';
import { hasStrongValidator, matchesSample, sampleOf } from '../origin/sample.js';
import type { CachedFile, FileFacts } from './cached-file.js';
import { evidenceOf } from './evidence.js';
import { Fetch } from './fetch.js';
import { EARLY_BYTES, type Fetcher } from './fetcher.js';
import type { FreshnessSettings } from './freshness.js';
import type { CachedFiles } from './cached-files.js';
import { waitingForOrigin, type CacheOutcome, type Metrics, type Usage } from './metrics.js';
import { peek } from './peek.js';
import { denialIn, isRefusal } from './refusals.js';
import { Lifetimes } from './lifetimes.js';
import type { BlockStore } from '../store/block-store.js';
import { within } from '../common/within.js';

export interface LookupParts {
  readonly origin: Origin;
  readonly files: CachedFiles;
  readonly fetcher: Fetcher;
  readonly store: Pick<BlockStore, 'read'>;
  readonly metrics: Metrics;
  readonly log: Logger;
  readonly settings: FreshnessSettings;
}

export interface OpenOptions {
  /** What the caller will read first. The request that finds a new file then brings those bytes. */
  readonly range?: ByteRange | undefined;
  readonly via?: string | undefined;
  readonly onlyIfCached?: boolean | undefined;
  /** None of its bytes will be sent, so a check that is due runs behind whatever the origin asks. */
  readonly mayBeStale?: boolean | undefined;
  /** The request for a new file is cancelled once all who wait for it have aborted. */
  readonly signal?: AbortSignal | undefined;
  readonly usage?: Usage | undefined;
  /** No viewer has asked for it. */
  readonly isBackground?: boolean | undefined;
}

export interface Opened {
  readonly file: CachedFile;
  /** As far as the file goes. A request for bytes that it lacks is a miss all the same. */
  readonly outcome: CacheOutcome;
}

interface Check {
  readonly done: Promise<void>;
  readonly startedMs: number;
  isDone: boolean;
}

interface Finding {
  readonly found: Promise<CachedFile>;
  readonly controller: AbortController;
  waiting: number;
}

const FIRST_BYTES = 64 * 1024;
/** First bytes are kept at hand this long for the reader about to come. */
const FIRST_BYTES_LINGER_MS = 1000;
/** A viewer waits this long for a nearby origin to confirm a stale file, and no longer. */
const QUICK_CHECK_MS = 100;
/** A file that has to be checked is served all the same once the origin is this late. */
const LATE_CHECK_MS = 2000;
const RECHECK_AFTER_FAILURE_MS = 1000;
/** For this long after a failed check, nobody waits for the next one. */
const OUTAGE_MS = 30_000;

/** Finds the current version of a file, asking the origin only when it must. */
export class Lookup {
  readonly #finding = new Map<string, Finding>();
  readonly #checks = new WeakMap<CachedFile, Check>();
  /** The last check of a file, if the origin could not say. */
  readonly #failures = new WeakMap<CachedFile, { error: unknown; atMs: number }>();
  #lifetimes = new Lifetimes(() => this.parts.settings);
  /** The files that are known to be at the address where they were last checked. */
  #located = new WeakSet<CachedFile>();
  #hasAdvised = false;

  constructor(private readonly parts: LookupParts) {}

  /** Call it when the settings have changed. */
  reconsider(): void {
    this.#located = new WeakSet();
    this.#lifetimes = new Lifetimes(() => this.parts.settings);
  }

  /** The answer of `open`, if that needs no waiting. */
  openFresh(name: string): Opened | undefined {
    const file = this.parts.files.use(name);
    return file && this.#isFresh(file) ? { file, outcome: 'hit' } : undefined;
  }

  /** `name` must be a clean path. */
  async open(name: string, options: OpenOptions = {}): Promise<Opened> {
    const { files } = this.parts;
    const known = files.use(name) ?? ((await files.load(name)) && files.use(name));
    const outcome =
      known &&
      (this.#isFresh(known)
        ? 'hit'
        : await waitingForOrigin(options.usage, this.#confirm(known, options)));
    if (outcome && !known.isDiscarded) return { file: known, outcome };
    const file = await waitingForOrigin(options.usage, this.#openNew(name, options));
    if (!file.stored) this.#advise(file);
    return { file, outcome: file.stored ? 'miss' : 'bypass' };
  }

  async #openNew(name: string, options: OpenOptions): Promise<CachedFile> {
    if (options.onlyIfCached) throw new SeekcacheError('not-cached', `${name} is not cached.`);
    const shared = this.#finding.get(name);
    const other = shared && (await this.#await(name, shared, options.signal));
    // A file that may not be kept may not be shared either.
    if (other?.stored) return other;
    const current = this.parts.files.get(name);
    if (current) return current;
    const controller = new AbortController();
    const find = (): Promise<CachedFile> => this.#find(name, options, controller);
    const load = this.parts.fetcher.loadOn(this.parts.origin.link(name));
    const found = options.isBackground ? find() : load.openFor(find);
    const finding = { found, controller, waiting: 0 };
    this.#finding.set(name, finding);
    return this.#await(name, finding, options.signal);
  }

  /** How long a request for its bytes would now wait for the origin to confirm them. */
  checkWaitMs(file: CachedFile): number {
    const isDue = this.#uncheckedMs(file) >= this.#lifetimes.of(file.facts).servableMs;
    return isDue && !this.#isInOutage(file) ? file.video.link.roundTripMs : 0;
  }

  /** The origin has shown somebody a file of another size. The cached one goes, unless it is confirmed. */
  async doubt(name: string): Promise<void> {
    const file = this.parts.files.get(name);
    if (!file) return;
    await this.#ask(file, undefined).catch((error: unknown) => {
      if (!hasCode(error, 'unauthorized', 'not-found', 'origin-changed')) throw error;
      this.noteAnswer(file, 'origin-changed');
    });
  }

  /** From when a request for a file waits for the origin to confirm it. */
  dueMsOf({ info, checkedMs }: FileFacts): number {
    return checkedMs + this.#lifetimes.allowedBy(info).servableMs;
  }

  /** Has the origin confirm a file now. It never rejects. */
  async refresh(file: CachedFile): Promise<void> {
    await this.#check(file, undefined)?.done;
  }

  /** Takes note of what the origin has just said. */
  noteAnswer(file: CachedFile, answer: FileInfo | 'not-found' | 'origin-changed'): void {
    const { files, log, settings } = this.parts;
    const { facts, isGone } = file;
    if (file.isDiscarded || !file.stored) return;
    // A proxy whose back end is down answers 404 too, so the bytes stay for a while.
    if (
      answer === 'not-found' &&
      Date.now() - (facts.goneMs ?? Date.now()) < 1000 * settings.graceSeconds
    ) {
      if (isGone) return;
      log.info({ video: file.name }, 'The origin no longer has the file');
      return files.renew(file, () => (facts.goneMs = Date.now()));
    }
    const info = typeof answer === 'object' ? answer : undefined;
    if (info && isSameVersion(info, facts.info) && this.#lifetimes.allowedBy(info).isStorable) {
      this.#failures.delete(file);
      // The very same object comes from a body that was opened earlier, and is no news.
      if (info === facts.info) return;
      Object.assign(facts, { info, checkedMs: Date.now() });
      if (!isGone && !facts.denial) return;
      log.info({ video: file.name }, 'The origin serves the file again');
      files.renew(file, () => (facts.goneMs = facts.denial = undefined));
      return;
    }
    log.info({ video: file.name }, 'The file changed or left at the origin');
    files.discard(file);
  }

  /** Takes note of a read that failed. Returns whether that told something about the file. */
  noteFailure(file: CachedFile, error: unknown): boolean {
    const { files, log, metrics } = this.parts;
    if (hasCode(error, 'not-found', 'origin-changed')) {
      this.noteAnswer(file, error.code === 'not-found' ? 'not-found' : 'origin-changed');
      return true;
    }
    const denial = denialIn(error);
    if (!denial || !file.stored) return false;
    this.#failures.set(file, { error, atMs: steadyNowMs() });
    if (file.isDiscarded || file.facts.denial?.status === denial.status) return true;
    log.warn({ video: file.name, cause: denial.message }, 'The origin refuses the file');
    files.renew(file, () => Object.assign(file.facts, { denial, goneMs: undefined }));
    metrics.emit('refusal');
    return true;
  }

  async #await(name: string, finding: Finding, signal?: AbortSignal): Promise<CachedFile> {
    const forget = (): unknown => this.#finding.get(name) === finding && this.#finding.delete(name);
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

  /** Infinity if it was last checked at another address, or by a clock that has been set back. */
  #uncheckedMs(file: CachedFile): number {
    const { name, facts } = file;
    const ms = Date.now() - facts.checkedMs;
    if (!this.#located.has(file)) {
      if (facts.location !== this.parts.origin.locate(name)) return Infinity;
      this.#located.add(file);
    }
    return ms >= 0 ? ms : Infinity;
  }

  #isNear(file: CachedFile): boolean {
    return file.video.link.roundTripMs < QUICK_CHECK_MS / 2;
  }

  #isCheckedAlways(file: CachedFile): boolean {
    return this.parts.origin.isLocal(file.name) && this.#isNear(file);
  }

  #isFresh(file: CachedFile): boolean {
    if (file.isGone || file.facts.denial || this.#isCheckedAlways(file)) return false;
    return this.#uncheckedMs(file) < this.#lifetimes.of(file.facts).freshMs;
  }

  #isInOutage(file: CachedFile): boolean {
    return steadyNowMs() - (this.#failures.get(file)?.atMs ?? -Infinity) < OUTAGE_MS;
  }

  /** Returns when the file may be served, or has been discarded. */
  async #confirm(file: CachedFile, options: OpenOptions): Promise<CacheOutcome> {
    const { servableMs, outageMs } = this.#lifetimes.of(file.facts);
    const uncheckedMs = this.#uncheckedMs(file);
    const mustWait = uncheckedMs >= servableMs && !options.mayBeStale;
    if (options.onlyIfCached) {
      if (!mustWait && !file.isGone && !file.facts.denial) return 'stale';
      throw new SeekcacheError('not-cached', `The cached ${file.name} is stale.`);
    }
    const isStrict = mustWait && outageMs !== undefined && uncheckedMs >= outageMs;
    const check = this.#check(file, options.via);
    if (check && mustWait && !file.isGone && !this.#isNear(file) && !this.#isInOutage(file)) {
      this.#fetchBeside(check, file, options);
      this.#advise(file);
    }
    const isRefused = file.facts.denial || isRefusal(this.#failures.get(file)?.error);
    if (isStrict || file.isGone || isRefused) await check?.done;
    else if (check && !this.#isInOutage(file)) {
      const lateMs = LATE_CHECK_MS + 4 * file.video.link.roundTripMs;
      const quickMs = this.#isNear(file) ? QUICK_CHECK_MS : 0;
      const patienceMs = mustWait || this.#isCheckedAlways(file) ? lateMs : quickMs;
      await within(check.startedMs + patienceMs - steadyNowMs(), check.done, undefined);
    }
    const failure = this.#failures.get(file);
    if (file.isDiscarded) return 'miss';
    if (file.isGone) throw new SeekcacheError('not-found', `The origin has no file ${file.name}.`);
    const { denial } = file.facts;
    if (denial) throw new HttpError('forbidden', denial.message, denial.status);
    if (!failure && this.parts.origin.isLocal(file.name)) return 'hit';
    if (!failure) return check?.isDone ? 'revalidated' : 'stale';
    if (isRefusal(failure.error)) throw failure.error;
    if (!isStrict) return 'stale';
    const message = `${file.name} may not be served unchecked. ${messageOf(failure.error)}`;
    throw new SeekcacheError('not-cached', message);
  }

  /** Asks for the first missing bytes during a check, so that a miss costs one round trip, not two. */
  #fetchBeside(check: Check, file: CachedFile, { range, via, signal }: OpenOptions): void {
    if (!range) return;
    const { fetcher } = this.parts;
    const holder = { isBackground: false };
    const fetch = fetcher.startEarly(file, range, holder, via);
    if (!fetch) return;
    void check.done.then(() => {
      if (!signal?.aborted) fetcher.linger(fetch, FIRST_BYTES_LINGER_MS);
      fetcher.release(fetch, holder);
    });
  }

  /** Many servers send `max-age=0` by default, and their operators would only see slow seeks. */
  #advise({ name, facts: { info } }: CachedFile): void {
    const { log, settings } = this.parts;
    const { isStorable, freshMs } = this.#lifetimes.allowedBy(info);
    if (this.#hasAdvised || info.isForeign) return;
    if (isStorable && (freshMs > 0 || settings.revalidateSeconds === 0)) return;
    const effect = isStorable ? 'makes every request wait for it' : 'forbids caching';
    this.#hasAdvised = true;
    log.warn(
      { video: name, cacheControl: info.cacheControl },
      `The origin's Cache-Control ${effect}. See --ignore-cache-control`,
    );
  }

  /** Undefined if one has only just failed. */
  #check(file: CachedFile, via: string | undefined): Check | undefined {
    const startedMs = steadyNowMs();
    if (this.#checks.has(file)) return this.#checks.get(file);
    const failedMs = this.#failures.get(file)?.atMs ?? -Infinity;
    if (Math.abs(startedMs - failedMs) < RECHECK_AFTER_FAILURE_MS) return undefined;
    const done = this.#ask(file, via)
      .catch((error: unknown) => {
        // The next viewer brings a login, and is checked with it.
        if (this.noteFailure(file, error) || hasCode(error, 'unauthorized')) return;
        if (!isOutage(error) && !this.#failures.has(file)) {
          this.parts.log.warn(
            { video: file.name, cause: messageOf(error) },
            'Cannot check the file',
          );
        }
        this.#failures.set(file, { error, atMs: steadyNowMs() });
        this.parts.metrics.counts.originErrors++;
      })
      .finally(() => (check.isDone = this.#checks.delete(file)));
    const check: Check = { done, startedMs, isDone: false };
    this.#checks.set(file, check);
    return check;
  }

  async #ask(file: CachedFile, via: string | undefined): Promise<void> {
    const { origin, metrics } = this.parts;
    const { facts, name, needsSample } = file;
    const sample = needsSample ? facts.sample : undefined;
    const range = sample ?? { start: 0, end: origin.isLocal(name) ? 0 : 1 };
    if (range.end > 0) metrics.counts.originRequests++;
    const { info, body } = await origin.read(name, range, {
      via,
      known: facts.info,
      evidence: evidenceOf(file, this.parts.store),
      purpose: 'check',
    });
    const data = await readAll(body);
    metrics.counts.originBytes += data.length;
    const isSame = sample ? matchesSample(data, sample) : !needsSample;
    facts.location = origin.locate(name);
    this.noteAnswer(file, isSame ? info : 'origin-changed');
  }

  async #find(
    name: string,
    { range, via, isBackground }: OpenOptions,
    controller: AbortController,
  ): Promise<CachedFile> {
    const { origin, files, fetcher, metrics } = this.parts;
    const start = range?.start ?? 0;
    const length = Math.min(EARLY_BYTES, Math.max(FIRST_BYTES, (range?.end ?? 0) - start));
    const { signal } = controller;
    const lineage = {};
    const onSkipped = (bytes: number): void => void (metrics.counts.originBytes += bytes);
    try {
      metrics.counts.originRequests++;
      const purpose = isBackground ? ('background' as const) : undefined;
      const options = { signal, via, lineage, onSkipped, purpose };
      let answer = await origin.read(name, { start, end: start + length }, options);
      const { info } = answer;
      const facts: FileFacts = { info, location: origin.locate(name), checkedMs: Date.now() };
      if (!hasStrongValidator(info, facts.checkedMs)) {
        const { first, all } = await peek(answer.body);
        facts.sample = first && sampleOf(start, first);
        answer = { ...answer, body: all };
      }
      signal.throwIfAborted();
      const isToKeep = info.sizeBytes > 0 && this.#lifetimes.allowedBy(info).isStorable;
      const file = files.create(name, facts, isToKeep && !files.get(name));
      file.lineage = lineage;
      const end = Math.min(start + length, info.sizeBytes);
      if (start < end) fetcher.adopt(new Fetch(file, { start, end }, controller), answer);
      return file;
    } catch (error) {
      if (!signal.aborted && !hasCode(error, 'not-found')) metrics.counts.originErrors++;
      controller.abort();
      throw error;
    }
  }
}
