// Adaptive and lazy segmentation, after Chen, Shen, Wee and Zhang. A video is cached whole at its
// first request, and cut only when it first has to give up room: into segments as long as its mean
// viewing (Lavg). Its utility is Lavg^p1 × F^p2 × min(1, mean gap ÷ idle time) ÷ cached length^p3,
// where F is its request rate. A video that is playing loses nothing.
import { z } from 'zod';
import { Heap } from '../common/heap.js';
import type { PolicyContext } from '../cache/policy.js';
import type { PastViewing, Video, Viewing } from '../cache/video.js';
import { evenCuts, type Cuts } from './cuts.js';
import { definePolicy } from './definition.js';
import { HeadPolicy } from './head-policy.js';
import { Head } from './head.js';
import { StalenessRanking } from './staleness.js';

const exponent = z.coerce.number().min(0).max(8).default(1);

const options = z.object({
  p1: exponent,
  p2: exponent,
  p3: exponent,
  /** The paper's a: how many segments a whole video keeps when it is cut. */
  'kept-segments': z.coerce.number().int().min(1).default(2),
});

/** A mean viewing or a span of requests counts as at least this, since both are divided by. */
const SHORTEST_SECONDS = 1;

/** The paper's access log. It outlives the video's bytes. */
class Log extends Head {
  firstMs = 0;
  lastMs = 0;
  requests = 0;
  endedViewings = 0;
  watchedSeconds = 0;
  /** Set once, when the video is cut. */
  segments: { readonly bytes: number; readonly cuts: Cuts } | undefined;

  get meanViewingBytes(): number {
    const seconds = this.watchedSeconds / (this.endedViewings || 1);
    return Math.max(1, Math.round(Math.max(SHORTEST_SECONDS, seconds) * this.bytesPerSecond));
  }

  /** One request has no rate, so it counts as one in the time that the video takes to play. */
  get meanGapMs(): number {
    const spanMs =
      this.requests > 1 ? this.lastMs - this.firstMs : 1000 * this.video.durationSeconds;
    return Math.max(1000 * SHORTEST_SECONDS, spanMs) / (this.requests || 1);
  }

  count(atMs: number): void {
    if (this.requests++ === 0) this.firstMs = atMs;
    this.lastMs = atMs;
  }

  cut(): NonNullable<Log['segments']> {
    const bytes = this.meanViewingBytes;
    const cuts = evenCuts(this.headerBytes + bytes, bytes, this.video.sizeBytes);
    return (this.segments ??= { bytes, cuts });
  }
}

class Lazy extends HeadPolicy<Log> {
  /** Utility is the lesser of a constant and a term that fades, so each has its own ranking. */
  readonly #byPeak = new Heap<Log>();
  readonly #byFading = new StalenessRanking<Log>();

  constructor(
    context: PolicyContext,
    private readonly given: z.output<typeof options>,
  ) {
    super(context);
  }

  protected describe(video: Video, past: readonly PastViewing[]): Log {
    const log = new Log(video, this.context.settings.blockBytes);
    for (const { atMs, watchedSeconds } of past) {
      log.count(atMs);
      this.watched(log, watchedSeconds);
    }
    if (log.watchedSeconds > 0 && log.unbrokenBytes() < video.sizeBytes) log.cut();
    return log;
  }

  protected request(log: Log, { atMs }: Viewing): void {
    log.count(atMs);
    if (log.isWhole) return;
    if (!log.segments) {
      const bytes = Math.min(log.video.sizeBytes, log.claimedBytes + this.obtainableBytes);
      if (bytes > log.claimedBytes) this.#grow(log, bytes, Infinity);
      return;
    }
    const { bytes, cuts } = log.segments;
    const end = cuts.after(log.claimedBytes);
    const isWatchedThatFar =
      log.meanViewingBytes * this.given['kept-segments'] >= (cuts.numberAt(end) + 1) * bytes;
    if (isWatchedThatFar && end - log.claimedBytes <= this.obtainableBytes) {
      this.#grow(log, end, this.#peakUtility(log, end));
    }
  }

  protected override watched(log: Log, watchedSeconds: number): void {
    log.endedViewings++;
    log.watchedSeconds += watchedSeconds;
  }

  protected rank(log: Log, mayLeave: boolean): void {
    if (mayLeave) {
      const peak = this.#peakUtility(log, log.claimedBytes);
      this.#byPeak.set(log, peak, log.lastMs);
      this.#byFading.set(log, peak * log.meanGapMs, log.lastMs);
    } else {
      this.#byPeak.delete(log);
      this.#byFading.delete(log);
    }
  }

  protected victim(): Log | undefined {
    const faded = this.#byFading.least(this.context.nowMs());
    return faded && this.#utility(faded) < this.#byPeak.leastKey ? faded : this.#byPeak.least;
  }

  protected trim(log: Log): void {
    const isFirstPhase = log.isWhole || !log.segments;
    const { bytes, cuts } = log.cut();
    const keptBytes = log.headerBytes + this.given['kept-segments'] * bytes;
    const mayKeep = isFirstPhase && keptBytes < log.claimedBytes;
    this.claim(log, mayKeep ? keptBytes : cuts.before(log.claimedBytes));
  }

  /** Takes room from videos of less utility, and claims it if that was enough. */
  #grow(log: Log, bytes: number, utility: number): void {
    while (this.unclaimedBytes < bytes - log.claimedBytes) {
      const victim = this.victim()!;
      if (this.#utility(victim) >= utility) return;
      this.trim(victim);
    }
    this.claim(log, bytes);
  }

  #peakUtility(log: Log, cachedBytes: number): number {
    const { p1, p2, p3 } = this.given;
    return log.meanViewingBytes ** p1 / (log.meanGapMs ** p2 * cachedBytes ** p3);
  }

  #utility(log: Log): number {
    const idleMs = Math.max(0, this.context.nowMs() - log.lastMs);
    return this.#peakUtility(log, log.claimedBytes) * Math.min(1, log.meanGapMs / idleMs);
  }
}

export const lazy = definePolicy({
  name: 'lazy',
  summary: 'Whole videos at first, cut late into segments as long as their mean viewing',
  options,
  create: (context, given) => new Lazy(context, given),
});
