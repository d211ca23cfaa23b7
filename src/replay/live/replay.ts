import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, SeekcacheError } from '../../common/errors.js';
import { foldName } from '../../tables/names.js';
import { Outcomes, type Outcome, type Traffic } from '../measures.js';
import type { ResultRow } from '../results.js';
import { PEAK_WINDOW_MS } from '../sim/meter.js';
import { SERVER_MODEL } from '../sim/model.js';
import { indexNamed } from '../workload/names.js';
import { libraryBytes, successionOf } from '../workload/workload.js';
import type { LibraryVideo, Workload } from '../workload/workload.js';
import { DEFAULT_ZIPF, type ZipfOptions } from '../workload/zipf.js';
import type { Stats, Target } from './target.js';
import { watch } from './viewer.js';

/** It runs in real time, so it is far shorter than the simulator's. */
export const LIVE_ZIPF: ZipfOptions = {
  ...DEFAULT_ZIPF,
  requests: 60,
  gapSeconds: 30,
  watchSeconds: 2,
};
export const LIVE_IDLE_SECONDS = 1;

export interface ReplayProgress extends Outcome {
  readonly done: number;
  readonly total: number;
  readonly video: string;
  readonly positionSeconds: number;
}

export interface ReplayOptions {
  readonly signal?: AbortSignal | undefined;
  readonly warmUpShare?: number | undefined;
  readonly readAheadSeconds?: number | undefined;
  /** Called as each viewing ends. */
  onProgress?(progress: ReplayProgress): void;
}

/** Indexes videos through the target. With `onSkip`, those that cannot be are left out. */
export async function libraryAt(
  target: Target,
  names: readonly string[],
  { signal, onSkip }: { signal?: AbortSignal | undefined; onSkip?(message: string): void },
): Promise<LibraryVideo[]> {
  const videos: LibraryVideo[] = [];
  for (const name of names) {
    try {
      videos.push(await indexNamed(name, (path) => target.index(path, signal)));
    } catch (error) {
      const isTwin = (other: string): boolean =>
        other !== name && foldName(other) === foldName(name);
      if (hasCode(error, 'not-found') && names.some(isTwin)) continue;
      if (!hasCode(error, 'not-indexable')) throw error;
      if (!onSkip) throw new SeekcacheError(error.code, `Cannot play ${name}: ${error.message}`);
      onSkip(`Leaving out ${name}: ${error.message}`);
    }
  }
  if (videos.length > 0) return videos;
  throw new SeekcacheError('bad-input', 'The target lists no MP4 video. Name some with --videos.');
}

/** Follows the server's counters. They also count whatever else it serves meanwhile. */
class Counters {
  #first: Stats | undefined;
  #latest: Stats | undefined;
  #peakBytes = 0;

  constructor(
    private readonly target: Target,
    private readonly signal: AbortSignal,
  ) {}

  async begin(): Promise<void> {
    this.#first = this.#latest = await this.target.stats(this.signal);
  }

  /** Call it once in each window of the peak. */
  async sample(): Promise<Stats | undefined> {
    const before = this.#latest;
    if (!before) return undefined;
    const stats = await this.target.stats(this.signal);
    if (!stats || stats.originBytes < before.originBytes) {
      throw new SeekcacheError('unavailable', 'The target restarted during the replay.');
    }
    // Answers can overtake each other.
    const growthBytes = stats.originBytes - this.#latest!.originBytes;
    this.#peakBytes = Math.max(this.#peakBytes, growthBytes);
    if (growthBytes >= 0) this.#latest = stats;
    return stats;
  }

  traffic(): Traffic | undefined {
    const [first, latest] = [this.#first, this.#latest];
    if (!first || !latest) return undefined;
    return {
      hitBytes: latest.hitBytes - first.hitBytes,
      missBytes: latest.missBytes - first.missBytes,
      originBytes: latest.originBytes - first.originBytes,
      prefetchBytes: latest.prefetchBytes - first.prefetchBytes,
      peakBytesPerSecond: Math.round((1000 * this.#peakBytes) / PEAK_WINDOW_MS),
      replacements: latest.evictions - first.evictions,
    };
  }
}

/** Plays a workload against a server in real time. The first failure ends it. */
export async function replay(
  target: Target,
  workload: Workload,
  options: ReplayOptions = {},
): Promise<ResultRow> {
  const { seeks } = workload;
  const { warmUpShare = 0, readAheadSeconds = SERVER_MODEL.readAheadSeconds } = options;
  const ending = new AbortController();
  const signal = AbortSignal.any([ending.signal, ...(options.signal ? [options.signal] : [])]);
  setMaxListeners(0, signal);
  const fail = (error: unknown): void => ending.abort(error);
  const counters = new Counters(target, signal);
  const outcomes = new Outcomes();
  const { next, opens } = successionOf(seeks);
  const firstMeasured = Math.floor(warmUpShare * seeks.length);
  const viewers = new Map<string, string>();
  const predecessors = new Map<number, Promise<void>>();
  const viewings: Promise<void>[] = [];
  let done = 0;
  let sampler: NodeJS.Timeout | undefined;

  async function play(number: number): Promise<void> {
    const seek = seeks[number]!;
    if (!viewers.has(seek.session)) viewers.set(seek.session, String(viewers.size + 1));
    await predecessors.get(number);
    const viewer = viewers.get(seek.session)!;
    const isOpening = opens[number] === 1;
    const outcome = await watch(target, seek, { viewer, isOpening, readAheadSeconds, signal });
    if (number >= firstMeasured) outcomes.add(outcome);
    const place = { video: seek.video.name, positionSeconds: seek.positionSeconds };
    options.onProgress?.({ ...outcome, ...place, done: ++done, total: seeks.length });
  }

  try {
    const startedMs = performance.now();
    for (const [number, { timeSeconds }] of seeks.entries()) {
      const dueMs = startedMs + 1000 * timeSeconds;
      // In short sleeps, because a timer cannot be set for more than 24 days.
      while (performance.now() < dueMs) {
        await sleep(Math.min(PEAK_WINDOW_MS, dueMs - performance.now()), null, { signal });
      }
      if (number === firstMeasured) {
        await counters.begin();
        sampler = setInterval(() => void counters.sample().catch(fail), PEAK_WINDOW_MS);
      }
      viewings.push(play(number).catch(fail));
      predecessors.set(next[number]!, viewings[number]!);
    }
    await Promise.all(viewings);
    signal.throwIfAborted();
    clearInterval(sampler);
    const stats = await counters.sample();
    const price = stats?.msPerEarlySecond ?? SERVER_MODEL.msPerEarlySecond;
    return {
      policy: stats?.policy ?? 'unknown',
      variant: undefined,
      cacheShare: stats ? stats.capacityBytes / libraryBytes(workload) : null,
      cacheBytes: stats?.capacityBytes ?? null,
      ...outcomes.measures(counters.traffic(), price),
    };
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    clearInterval(sampler);
    ending.abort();
    await Promise.all(viewings);
  }
}
