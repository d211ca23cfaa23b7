import { DEFAULT_MS_PER_LOW_SECOND } from '../cache/low-start.js';

/** What one run of a workload came to. Means are over the seeks that were served. */
export interface Measures {
  readonly seeks: number;
  readonly byteHitRatio: number | null;
  readonly delayedStartRatio: number;
  readonly meanWaitMs: number;
  readonly p50WaitMs: number;
  readonly p95WaitMs: number;
  readonly meanStallMs: number;
  readonly stalledRatio: number;
  readonly meanEarlySeconds: number;
  /** Played below the viewer's own rendition. */
  readonly meanLowSeconds: number;
  readonly seekCostMs: number;
  readonly blockedRatio: number;
  /** These are null where a live server does not tell. */
  readonly readBytes: number | null;
  /** Prefetch included. */
  readonly originBytes: number | null;
  readonly prefetchBytes: number | null;
  readonly peakBytesPerSecond: number | null;
  readonly replacements: number | null;
  /** How many videos had something cached, on average over time. Only some presets count them. */
  readonly cachedVideos?: number;
}

/** What one viewer met with. */
export interface Outcome {
  readonly waitMs: number;
  readonly stallMs: number;
  readonly earlySeconds: number;
  readonly lowSeconds?: number;
  /** Whether the first picture needed the origin. */
  readonly isDelayed: boolean;
}

export interface Traffic {
  readonly hitBytes: number;
  readonly missBytes: number;
  readonly originBytes: number;
  readonly prefetchBytes: number;
  readonly peakBytesPerSecond: number | null;
  readonly replacements: number | null;
}

/** Shorter than a frame, so nobody sees it. */
const UNSEEN_STALL_MS = 20;

export class Outcomes {
  readonly #waitsMs: number[] = [];
  readonly #sums = {
    waitMs: 0,
    stallMs: 0,
    earlySeconds: 0,
    lowSeconds: 0,
    delayed: 0,
    stalled: 0,
    blocked: 0,
  };

  add(outcome: Outcome | 'blocked'): void {
    const sums = this.#sums;
    if (outcome === 'blocked') return void sums.blocked++;
    this.#waitsMs.push(outcome.waitMs);
    sums.waitMs += outcome.waitMs;
    sums.stallMs += outcome.stallMs;
    sums.earlySeconds += outcome.earlySeconds;
    sums.lowSeconds += outcome.lowSeconds ?? 0;
    if (outcome.isDelayed) sums.delayed++;
    if (outcome.stallMs > UNSEEN_STALL_MS) sums.stalled++;
  }

  measures(
    traffic: Traffic | undefined,
    msPerEarlySecond: number,
    msPerLowSecond = DEFAULT_MS_PER_LOW_SECOND,
  ): Measures {
    const { waitMs, stallMs, earlySeconds, lowSeconds, delayed, stalled, blocked } = this.#sums;
    const waits = Float64Array.from(this.#waitsMs).sort();
    const mean = (sum: number): number => sum / (waits.length || 1);
    const quantile = (share: number): number => waits[Math.ceil(share * waits.length) - 1] ?? 0;
    const readBytes = traffic ? traffic.hitBytes + traffic.missBytes : null;
    return {
      seeks: waits.length + blocked,
      byteHitRatio: traffic ? traffic.hitBytes / (readBytes || 1) : null,
      delayedStartRatio: mean(delayed),
      meanWaitMs: mean(waitMs),
      p50WaitMs: quantile(0.5),
      p95WaitMs: quantile(0.95),
      meanStallMs: mean(stallMs),
      stalledRatio: mean(stalled),
      meanEarlySeconds: mean(earlySeconds),
      meanLowSeconds: mean(lowSeconds),
      seekCostMs: mean(
        waitMs + stallMs + msPerEarlySecond * earlySeconds + msPerLowSecond * lowSeconds,
      ),
      blockedRatio: blocked / (waits.length + blocked || 1),
      readBytes,
      originBytes: traffic?.originBytes ?? null,
      prefetchBytes: traffic?.prefetchBytes ?? null,
      peakBytesPerSecond: traffic?.peakBytesPerSecond ?? null,
      replacements: traffic?.replacements ?? null,
    };
  }
}
