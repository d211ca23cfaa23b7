import type { Clock } from '../common/clock.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import type { Cache } from './cache.js';
import type { DailyBudget } from './daily-budget.js';
import { MAX_PREFETCH_BYTES } from './fetch-plan.js';
import { LinkGate, PREFETCH_SHARE, type LinkTraffic } from './link-gate.js';
import type { Wanted } from './policy.js';
import { missingToPlay } from './seek.js';
import type { Viewing } from './video.js';
import type { LadderSeek } from './ladder.js';
import { fetchMs } from './link.js';
import { meanBytesPerSecond } from '../frames/seek-map.js';

export interface PrefetchJob extends Wanted {
  /** A spot that a viewer may be about to seek to. It stays at hand even if the policy declines it. */
  readonly isHint?: boolean;
  /** Aborts when the hint is taken back. Until then a viewer is pointing at it, and it gives way to nobody. */
  readonly signal?: AbortSignal | undefined;
  /** It is for one viewer's next seek. */
  readonly isGuess?: boolean;
}

export interface PrefetchResult {
  readonly bytes: number;
  readonly isKept: boolean;
  /** It ended early, because a viewer took the link or because of the failure. */
  readonly isCut: boolean;
  readonly failure?: unknown;
}

/** Whether a prefetch goes on when this viewing asks the origin for something. */
export type Outlasts = (viewing: Viewing | undefined) => boolean;

/** When the bytes that have been prefetched are paid for. Prefetchers may share one. */
export interface PrefetchBudget {
  spentUntilMs: number;
}

export interface PrefetcherParts {
  readonly clock: Clock;
  readonly cache: Pick<Cache, 'settings' | 'wantedNext' | 'isPlanning'>;
  readonly traffic: LinkTraffic;
  readonly budget: PrefetchBudget;
  readonly daily: DailyBudget;
  /** By default a quarter of the link's rate, up to 8 Mbit/s. Zero leaves only `fetchAll`. */
  readonly bytesPerSecond: number | undefined;
  /** Pauses double up to this while there is nothing to do. */
  readonly longestIdleMs: number;
  wanted(budgetBytes: number): PrefetchJob[];
  /** The requests that a job takes. */
  plan(job: PrefetchJob): ByteRange[];
  /** `done` is called later, and once. */
  fetch(job: PrefetchJob, outlasts: Outlasts, done: (result: PrefetchResult) => void): void;
  onError?(error: unknown): void;
}

const MAX_RUNNING = 8;
const MAX_HINTS = 8;
const LEAST_BUDGET_BYTES = 256 * 1024;
const PAUSE_MS = { batch: 10, busy: 250, idle: 1000, longestAfterFailure: 60_000 };
/** Choosing what to fetch holds up requests, so it takes no more than this share of the time. */
const PLANNING_SHARE = 0.05;
/** A policy that fetches its cache this many times over with no new seek is going in circles. */
const MAX_REFILLS = 2;
/** A viewer gets this much to play before a guess at the next seek may share the link. */
const HEAD_START_SECONDS = 1;
/** Guesses cannot wait, so they may spend the budget this far ahead. */
const GUESS_CREDIT_MS = 2000;

/** Fetches what the policy wants of one origin, within a budget, while no viewer needs its link. */
export class Prefetcher {
  readonly #gate: LinkGate;
  #hints: PrefetchJob[] = [];
  #state: 'idle' | 'due' | 'fetching' = 'idle';
  #idlePauseMs = PAUSE_MS.idle;
  #failures = 0;
  #bytesSinceRoused = 0;
  #plansFromMs = 0;

  constructor(private readonly parts: PrefetcherParts) {
    this.#gate = new LinkGate(parts.traffic);
  }

  /** Whether it has nothing to fetch, and could fetch something at once. */
  get hasSpareTime(): boolean {
    const { clock, budget, traffic } = this.parts;
    const isPaid = clock.nowMs >= budget.spentUntilMs && this.mayPrefetch;
    return this.#state === 'idle' && isPaid && !traffic.isBusy();
  }

  /** Whether it is on, and the day's budget has a request left in it. */
  get mayPrefetch(): boolean {
    const { clock, daily } = this.parts;
    return this.#bytesPerSecond > 0 && daily.leftBytes(clock.nowMs) >= LEAST_BUDGET_BYTES;
  }

  /** Whether the budget has room for something that cannot wait. */
  get mayGuess(): boolean {
    const { clock, budget } = this.parts;
    return this.mayPrefetch && budget.spentUntilMs <= clock.nowMs + GUESS_CREDIT_MS;
  }

  get isLinkTaken(): boolean {
    return this.#gate.stateAt(this.parts.clock.nowMs) === 'taken';
  }

  /** Something has happened that may change what is wanted. */
  rouse(delayMs = PAUSE_MS.idle / 2): void {
    this.#bytesSinceRoused = 0;
    this.#idlePauseMs = PAUSE_MS.idle;
    if (this.#state === 'idle' && this.#bytesPerSecond > 0) this.#stepAfter(delayMs);
  }

  /** Asks for these bytes ahead of all else. The latest hints win. */
  hint(jobs: readonly Wanted[], signal?: AbortSignal): void {
    const hints = jobs.map((job) => ({ ...job, isHint: true, signal }));
    // Its seek is a moment away, so like a guess it does not wait for the batch that is running.
    // A pointing viewer is mostly filling their own buffer, with bytes that the seek will throw away.
    if (this.mayGuess && (signal || !this.isLinkTaken))
      return this.#takeTime(
        this.parts.clock.nowMs,
        this.#fetchAffordable(hints, () => {}),
      );
    this.#hints = [...hints, ...this.#hints];
    this.#hints.splice(MAX_HINTS);
    if (this.#state !== 'fetching' && this.#bytesPerSecond > 0) this.#stepAfter(0);
  }

  /** Fetches what a viewer's next seek may need, once that viewer has had a head start. */
  prepareNext(viewing: Viewing): void {
    const { video, startSeconds } = viewing;
    const aheadSeconds = HEAD_START_SECONDS + video.link.roundTripMs / 1000;
    const firstBytes = missingToPlay(
      video,
      startSeconds,
      aheadSeconds,
      this.parts.cache.settings.blockBytes,
    );
    this.prepareAfter(viewing, firstBytes, meanBytesPerSecond(video));
  }

  /** The same for any title: after `firstBytes`, for a viewer who plays at this rate. */
  prepareAfter(seek: Viewing | LadderSeek, firstBytes: number, playedBytesPerSecond: number): void {
    const { clock, cache, traffic } = this.parts;
    const { bytesPerSecond } = traffic.link;
    // Half of the link must keep the viewer playing.
    if (this.#bytesPerSecond === 0 || bytesPerSecond < 2.5 * playedBytesPerSecond) return;
    const viewing = 'video' in seek ? seek : undefined;
    const guess = (): void => {
      const isFree = this.mayGuess && this.#gate.stateAt(clock.nowMs, viewing) !== 'taken';
      const jobs = isFree ? cache.wantedNext(seek).map((job) => ({ isGuess: true, ...job })) : [];
      // A viewer who stays leaves time for the next best.
      const goOn = ({ isKept, isCut }: PrefetchResult): void => {
        const paidMs = this.parts.budget.spentUntilMs - GUESS_CREDIT_MS / 2;
        if (isKept && !isCut) clock.at(Math.max(paidMs, clock.nowMs + PAUSE_MS.busy), guess);
      };
      if (jobs.length > 0) this.#takeTime(clock.nowMs, this.#fetchAffordable(jobs, goOn, viewing));
    };
    const waitMs = viewing
      ? (1000 * firstBytes) / bytesPerSecond
      : fetchMs(traffic.link, firstBytes);
    clock.at(clock.nowMs + waitMs, guess);
  }

  /** Counts bytes that something else has fetched ahead of any viewer. */
  spend(fromMs: number, bytes: number): void {
    this.parts.daily.spend(this.parts.clock.nowMs, bytes);
    this.#takeTime(fromMs, bytes);
  }

  /**
   * Fetches what the jobs lack, whatever the budget, and returns how much that is. A viewer's fetch
   * cuts it short, unless the link has room for both or it is `beside` that viewing.
   */
  fetchAll(
    jobs: readonly PrefetchJob[],
    done: (all: PrefetchResult) => void,
    beside?: Viewing,
  ): number {
    const isRoomy = this.#gate.stateAt(this.parts.clock.nowMs) === 'roomy';
    const outlasts: Outlasts = (viewing) => isRoomy || (!!beside && viewing === beside);
    const queue = jobs
      .filter(({ signal }) => !signal?.aborted)
      .flatMap((job) => this.parts.plan(job).map((range) => ({ ...job, range })));
    const plannedBytes = queue.reduce((sum, { range }) => sum + lengthOf(range), 0);
    const all = { bytes: 0, isKept: false, isCut: false, failure: undefined as unknown };
    let running = 0;
    const goOn = (): void => {
      for (let job; !all.isCut && running < MAX_RUNNING && (job = queue.shift()); running++) {
        this.parts.fetch(
          job,
          job.signal ? () => true : outlasts,
          ({ bytes, isKept, isCut, failure }) => {
            all.bytes += bytes;
            all.isKept ||= isKept;
            all.isCut ||= isCut;
            all.failure ??= failure;
            running--;
            goOn();
          },
        );
      }
      if (running === 0) done(all);
    };
    goOn();
    return plannedBytes;
  }

  #takeTime(fromMs: number, bytes: number): void {
    const { budget } = this.parts;
    const ms = (1000 * bytes) / this.#bytesPerSecond;
    budget.spentUntilMs = Math.max(budget.spentUntilMs, fromMs) + ms;
  }

  /** Jobs are paid for beforehand, so that two at once cannot both spend the last of the day's budget. */
  #fetchAffordable(
    jobs: readonly PrefetchJob[],
    done: (all: PrefetchResult) => void,
    beside?: Viewing,
  ): number {
    const { clock, daily } = this.parts;
    const paidMs = clock.nowMs;
    let paidBytes = 0;
    const affordable = jobs.filter(({ range }) => {
      if (lengthOf(range) > daily.leftBytes(paidMs)) return false;
      daily.spend(paidMs, lengthOf(range));
      paidBytes += lengthOf(range);
      return true;
    });
    const settle = (all: PrefetchResult): void => {
      daily.spend(paidMs, all.bytes - paidBytes);
      done(all);
    };
    return this.fetchAll(affordable, settle, beside);
  }

  get #bytesPerSecond(): number {
    const { bytesPerSecond, traffic } = this.parts;
    return bytesPerSecond ?? Math.min(1_000_000, PREFETCH_SHARE * traffic.link.bytesPerSecond);
  }

  readonly #step = (): void => {
    const { clock, cache, budget, traffic } = this.parts;
    const startedMs = clock.nowMs;
    if (startedMs < budget.spentUntilMs) return this.#stepAfter(0);
    if (this.isLinkTaken) {
      // Half a pause lets the viewer's next request come first. Or the link may prove roomy.
      traffic.whenFree(() => this.#state === 'due' && this.#stepAfter(PAUSE_MS.busy / 2));
      return this.#stepAfter(PAUSE_MS.idle);
    }
    this.#state = 'idle';
    if (!this.mayPrefetch) return this.#rest();
    if (this.#bytesSinceRoused > MAX_REFILLS * cache.settings.capacityBytes) return this.#rest();
    const seconds = Math.max(1, traffic.link.roundTripMs / 500);
    const batchBytes = Math.min(MAX_PREFETCH_BYTES, this.#bytesPerSecond * seconds);
    const isHinted = this.#hints.length > 0;
    const jobs = isHinted ? this.#hints.splice(0, 2) : this.parts.wanted(batchBytes);
    this.#plansFromMs = startedMs + (clock.nowMs - startedMs) / PLANNING_SHARE;
    this.#state = 'fetching';
    this.#fetchAffordable(jobs, ({ bytes, isKept, isCut, failure }) => {
      this.#bytesSinceRoused += bytes;
      if (bytes > 0) this.#takeTime(startedMs, bytes);
      if (failure) {
        this.parts.onError?.(failure);
        const pauseMs = PAUSE_MS.idle * 2 ** this.#failures++;
        return this.#stepAfter(Math.min(PAUSE_MS.longestAfterFailure, pauseMs));
      }
      if (isKept) this.#failures = 0;
      const hasMore = isKept || isHinted || (jobs.length === 0 && cache.isPlanning);
      if (isCut || hasMore) this.#stepAfter(isCut ? PAUSE_MS.busy : PAUSE_MS.batch);
      else this.#rest();
    });
  };

  #stepAfter(ms: number, state: 'idle' | 'due' = 'due'): void {
    const { clock, budget } = this.parts;
    this.#state = state;
    const plansFromMs = this.#hints.length > 0 ? 0 : this.#plansFromMs;
    clock.at(Math.max(budget.spentUntilMs, plansFromMs, clock.nowMs + ms), this.#step);
  }

  #rest(): void {
    this.#stepAfter(this.#idlePauseMs, 'idle');
    this.#idlePauseMs = Math.min(this.parts.longestIdleMs, 2 * this.#idlePauseMs);
  }
}
