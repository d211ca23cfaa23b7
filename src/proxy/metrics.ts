import { EventEmitter } from 'node:events';
import type { OriginRead } from '../upstream/live-origin.js';
import type { Comparison } from '../titles/ordinary-cache.js';
import type { Waste } from './waste.js';
import type { Binding, CachedFile } from './cached-file.js';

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

/** Where one request's bytes came from, and how long it waited for an origin. */
export interface Usage {
  cacheBytes: number;
  originBytes: number;
  originMs: number;
}

/** How many pieces of work each request is waiting for, and since when. */
const waits = new WeakMap<Usage, { count: number; sinceMs: number }>();

/** Counts the time that some work takes as a wait for the origin. Waits that overlap count once. */
export function waitingForOrigin<Result>(
  usage: Usage | undefined,
  work: Promise<Result>,
): Promise<Result> {
  if (!usage) return work;
  const wait = waits.get(usage) ?? { count: 0, sinceMs: 0 };
  waits.set(usage, wait);
  if (wait.count++ === 0) wait.sinceMs = performance.now();
  return work.finally(() => {
    if (--wait.count === 0) usage.originMs += performance.now() - wait.sinceMs;
  });
}

interface Events {
  wait: [ms: number];
  reportedWait: [ms: number];
  viewing: [ViewingRecord];
  /** A viewer has reached the last tenth of a video, or has left it at this position. */
  nearEnd: [CachedFile];
  left: [file: CachedFile, seconds: number, watchedSeconds: number];
  response: [route: string, status: number, firstByteMs: number];
  /** An origin has begun to refuse an address. */
  refusal: [Binding];
  /** A pinned file has been replaced, or all have left with their catalog. */
  pinLost: [name: string];
  originRead: [OriginRead];
  action: [name: string, result: 'done' | 'partial' | 'failed'];
}

/** What has happened since the start. */
export class Metrics extends EventEmitter<Events> {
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
    /** Told to start on a lower rendition. */
    lowStarts: 0,
    /** Of the low renditions that the cache has made. */
    lowSeconds: 0,
    /** Answered, but left out of popularity because their client sent too many. */
    uncountedSeeks: 0,
    reportedWaits: 0,
    earlySeconds: 0,
  };
  /** Fetched and let go without ever being sent. */
  readonly wastedBytes: Waste = { readAhead: 0, prefetch: 0, guess: 0, duplicate: 0 };
  /** Viewings by the name of their player's profile. */
  readonly players: Record<string, number> = {};
  readonly outcomes: Record<CacheOutcome, number> = {
    hit: 0,
    miss: 0,
    stale: 0,
    revalidated: 0,
    bypass: 0,
  };
  /** From a viewing's first request until the bytes of its first picture were sent. Oldest first. */
  readonly recentWaitsMs: number[] = [];
  /** From a seek until its picture was there, as the script measured it. */
  readonly reportedWaitsMs: number[] = [];

  addReportedWait(ms: number): void {
    if (this.reportedWaitsMs.push(ms) > RECENT_WAITS) this.reportedWaitsMs.shift();
    this.counts.reportedWaits++;
    this.emit('reportedWait', ms);
  }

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
