import { guessPosition } from '../../cache/inference.js';
import type { PlayerProfile } from '../../cache/players.js';
import { Outcomes, type Measures, type Outcome } from '../measures.js';
import { Playhead } from '../playhead.js';
import { successionOf } from '../workload/workload.js';
import { Clock } from './clock.js';
import { LadderSite } from './ladder-site.js';
import { LowSite } from './low-site.js';
import { Meter } from './meter.js';
import { playAtOnce, playOverLink } from './players.js';
import { prefetcherOn } from './prefetch.js';
import { indexingReads } from './indexing.js';
import { SharedLink } from './shared-link.js';
import { Site, type SiteOptions } from './site.js';

export interface Run extends SiteOptions {
  /** Told now and then what share of the seeks is done. */
  onProgress?(share: number): void;
  /** Told how each seek went, by its place in the workload. */
  onOutcome?(number: number, outcome: Outcome): void;
}

const UPDATE_MS = 2000;
const PROGRESS_ACTIONS = 4096;

/** Runs a workload through the real cache on a virtual clock. The same run gives the same result. */
export function simulate(run: Run): Measures {
  const { model } = run;
  const { seeks } = run.workload;
  const clock = new Clock();
  const meter = new Meter(clock);
  const site = new Site(clock, run);
  const { cache } = site;
  const parts = { clock, cache, meter, link: new SharedLink(model.link, clock, cache, meter) };
  const isLinked = model.delivery === 'link';
  const prefetcher = prefetcherOn(parts, isLinked ? model.prefetchBytesPerSecond : 0);
  const ladders = model.ladder && new LadderSite(parts, model, model.ladder);
  const lows = model.hasStreamPlayer && cache.policy.ladders ? new LowSite(cache) : undefined;
  for (const video of lows ? run.workload.videos : []) lows!.add(site.open(video));
  const outcomes = new Outcomes();
  const { next, opens } = successionOf(seeks);
  const firstMeasured = Math.floor(model.warmUpShare * seeks.length);
  // A seek starts when its time has come and its viewer's previous viewing has ended.
  const holds = new Uint8Array(seeks.length).fill(1);
  for (const number of next) if (number >= 0) holds[number]!++;
  let [dueCount, doneCount, evictionsBefore] = [0, 0, 0];

  const players = new Map<string, PlayerProfile>();
  function playerFor(session: string): PlayerProfile | undefined {
    if (!model.players) return undefined;
    if (!players.has(session))
      players.set(session, model.players[players.size % model.players.length]!);
    return players.get(session);
  }

  function release(number: number): void {
    if (--holds[number]! === 0) clock.at(clock.nowMs, () => play(number));
  }

  function finish(number: number, outcome: Outcome | 'blocked'): void {
    if (number >= firstMeasured) outcomes.add(outcome);
    if (outcome !== 'blocked') run.onOutcome?.(number, outcome);
    doneCount++;
    prefetcher.rouse();
    if (next[number]! >= 0) release(next[number]!);
  }

  function play(number: number): void {
    if (ladders) {
      prefetcher.rouse();
      return ladders.play(seeks[number]!, (outcome) => finish(number, outcome));
    }
    const { session, positionSeconds, watchSeconds, video: source } = seeks[number]!;
    const indexing = site.knows(source) ? [] : indexingReads(source.index);
    const video = site.open(source);
    const player = playerFor(session);
    const decision = cache.decideSeek(video, positionSeconds, player);
    const leastLowSeconds = lows?.seek(video, positionSeconds);
    const startSeconds =
      model.lacksScript || leastLowSeconds ? positionSeconds : decision.startSeconds;
    // Only the papers turn viewers away. The server gives them a stream of their own.
    if (!isLinked && cache.policy.isBlocked?.(video, startSeconds))
      return finish(number, 'blocked');
    const endSeconds = positionSeconds + watchSeconds;
    const playhead = new Playhead(source.index, {
      startSeconds,
      endSeconds,
      isOpening: opens[number] === 1,
      blockBytes: model.blockBytes,
      readAheadSeconds: model.readAheadSeconds,
      player,
    });
    const [told, start] = model.lacksScript
      ? [guessPosition(video.map(), playhead.firstByte), undefined]
      : [positionSeconds, startSeconds];
    const viewing = cache.start(
      video,
      session,
      told,
      start,
      undefined,
      player,
      leastLowSeconds !== undefined,
    );
    const leave = (waitMs: number, stallMs: number): void => {
      cache.stop(viewing, endSeconds - startSeconds);
      lows?.make(video, startSeconds, endSeconds);
      const earlySeconds = positionSeconds - startSeconds;
      const outcome = { waitMs, stallMs, earlySeconds, isDelayed: waitMs > 0 };
      // The low rendition plays for as long as the original keeps the viewer waiting.
      const lowSeconds = Math.min(
        watchSeconds,
        Math.max(leastLowSeconds ?? 0, (waitMs + stallMs) / 1000),
      );
      const low = { waitMs: 0, stallMs: 0, earlySeconds, lowSeconds, isDelayed: false };
      finish(number, leastLowSeconds ? low : outcome);
    };
    prefetcher.rouse();
    if (isLinked) {
      prefetcher.prepareNext(viewing);
      return playOverLink(parts, model, viewing, playhead, indexing, () =>
        leave(playhead.pictureMs! - viewing.atMs, playhead.stallMs),
      );
    }
    const judged = model.judgeStart?.(viewing, decision, cache) ?? decision;
    playAtOnce(parts, model, viewing, playhead, endSeconds, () =>
      leave(judged.waitMs, judged.stallMs),
    );
  }

  function comeDue(): void {
    if (dueCount === firstMeasured) {
      meter.reset();
      evictionsBefore = cache.totals.evictions;
    }
    release(dueCount++);
    if (dueCount < seeks.length) clock.at(1000 * seeks[dueCount]!.timeSeconds, comeDue);
  }

  const census = { videoMs: 0, ms: 0 };
  clock.at(0, comeDue);
  for (let actions = 1, updatedMs = 0; doneCount < seeks.length; actions++) {
    const action = clock.next();
    if (!action || clock.nowMs === Infinity) throw new Error('A simulated viewer waits for ever.');
    if (clock.nowMs >= updatedMs + UPDATE_MS) {
      if (model.countsVideos && dueCount > firstMeasured && dueCount < seeks.length) {
        census.videoMs += site.cachedVideos * (clock.nowMs - updatedMs);
        census.ms += clock.nowMs - updatedMs;
      }
      updatedMs = clock.nowMs;
      cache.update();
    }
    action();
    if (actions % PROGRESS_ACTIONS === 0) run.onProgress?.(doneCount / seeks.length);
  }
  site.audit((ladders ?? lows)?.heldBytes);
  const traffic = meter.traffic(cache.totals.evictions - evictionsBefore);
  const measures = outcomes.measures(traffic, model.msPerEarlySecond, model.msPerLowSecond);
  if (!model.countsVideos) return measures;
  return { ...measures, cachedVideos: census.ms ? census.videoMs / census.ms : site.cachedVideos };
}
