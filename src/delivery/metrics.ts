import { EventEmitter } from 'node:events';
import type { Comparison } from './ordinary-cache.js';

const RECENT_WAITS = 1000;

/**
 * What happened to a request. A `hit` asked nothing of the origin, `revalidated` only for a check,
 * and `stale` went out before a check had ended. A `bypass` is of a file that is not kept.
 */
export type CacheOutcome = 'hit' | 'miss' | 'stale' | 'revalidated' | 'bypass';

/** One finished viewing. It holds nothing that identifies the viewer. */
export interface ViewingRecord {
  readonly atMs: number;
  readonly session: number;
  readonly video: string;
  readonly durationSeconds: number;
  readonly positionSeconds: number;
  readonly watchedSeconds: number;
}

/** What has happened since the start. */
export class Metrics extends EventEmitter<{ wait: [ms: number]; viewing: [ViewingRecord] }> {
  readonly counts = {
    /** Sent to viewers from the cache, and from the origin. */
    hitBytes: 0,
    missBytes: 0,
    /** Received from origins in all, and the part of it that no viewer asked for. */
    originBytes: 0,
    prefetchBytes: 0,
    originRequests: 0,
    originErrors: 0,
    damagedBlocks: 0,
    viewings: 0,
    seeks: 0,
    cachedSeeks: 0,
    /** Answered, but left out of popularity because their client sent too many. */
    uncountedSeeks: 0,
    earlySeconds: 0,
  };
  readonly outcomes: Record<CacheOutcome, number> = {
    hit: 0,
    miss: 0,
    stale: 0,
    revalidated: 0,
    bypass: 0,
  };
  /** From a viewing's first request until the bytes of its first picture were sent. Oldest first. */
  readonly recentWaitsMs: number[] = [];

  readonly comparison: Comparison = {
    seeks: 0,
    atOnce: 0,
    ordinaryAtOnce: 0,
    ordinaryLacksHistory: false,
  };
  /** How many of the seeks were the demo's simulated viewers'. */
  simulatedSeeks: number | undefined;

  addWait(ms: number): void {
    if (this.recentWaitsMs.push(ms) > RECENT_WAITS) this.recentWaitsMs.shift();
    this.emit('wait', ms);
  }
}
