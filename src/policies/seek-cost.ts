// Spends each byte where it lowers the expected cost of seeks most. Heat says where people will
// land; each region of a video is ranked into extents by cost saved per byte; and across all videos
// the cheapest extent leaves first and the best missing one is prefetched. What viewers are doing now
// (their next skips, and the bytes just fetched for them) is leased for a while, whatever its rank.
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { Heap } from '../common/heap.js';
import type { Appraisal } from '../cache/appraisal.js';
import type { Link } from '../cache/link.js';
import type { PlayerProfile } from '../cache/players.js';
import type { Policy, PolicyContext, Wanted } from '../cache/policy.js';
import { cheapestStart, prefixAt } from '../cache/seek.js';
import type { PastViewing, Video, Viewing } from '../cache/video.js';
import { overlapOf, totalLength, type ByteRange } from '../frames/byte-range.js';
import { pointAt, secondsAtByte } from '../frames/seek-map.js';
import { definePolicy } from './definition.js';
import { Aging } from './seek-cost/aging.js';
import { Audience } from './seek-cost/audience.js';
import { savedAs, type SavedSite, type SavedVideo } from './seek-cost/learnt.js';
import { LadderShare } from './seek-cost/ladder-share.js';
import { canLeaveOf, unleased } from './seek-cost/evictable.js';
import { Leases } from './seek-cost/leases.js';
import { Heat, Mixture } from './seek-cost/heat.js';
import { NextSeeks } from './seek-cost/next-seeks.js';
import type { Extent } from './seek-cost/ranking.js';
import { RecencyWindow } from './seek-cost/recency-window.js';
import { VideoPlan, type Part, type Rankings } from './seek-cost/video-plan.js';
import { appraisePart, cheapestOf, worthOf } from './seek-cost/worth.js';
import { Scans } from './seek-cost/scans.js';
import { PrefetchQueue, type Terms } from './seek-cost/prefetch-queue.js';
import { withLadders } from './seek-cost/with-ladders.js';
import { TUNING } from './seek-cost/tuning.js';

const options = z.object({
  'half-life-days': z.coerce.number().positive().default(30),
  'half-life-seeks': z.coerce.number().min(1).optional(),
  'traffic-weight': z.coerce.number().min(0).default(0.007),
  'miss-ms': z.coerce.number().min(0).default(600),
});

/** Bounds how long an eviction keeps requests waiting. */
const RANKINGS_AT_ONCE = 8;
/** Each takes about 20 kB, and covers a minute of video. */
const RANKINGS_IN_MEMORY = 1000;

class SeekCost implements Policy {
  readonly ladders: LadderShare;
  readonly #plans = new Map<Video, VideoPlan>();
  readonly #mixture = new Mixture();
  readonly #audience = new Audience();
  /** By the value of the cheapest cached extent. Values only grow, so an old key errs on the low side. */
  readonly #cached = new Heap<Part>();
  readonly #queues = new Map<Link, PrefetchQueue>();
  readonly #rankings: Rankings = new LRUCache({ max: RANKINGS_IN_MEMORY });
  readonly #guessed = new Leases((video, range) => this.#refile(video, range));
  readonly #fresh = new Leases((video, range) => this.#refile(video, range));
  readonly #scans = new Scans();
  readonly #nextSeeks: NextSeeks;
  readonly #window: RecencyWindow;
  readonly #aging: Aging;
  #evictedValue = 0;
  /** What the least extents that keep their place are worth. Those on their way out are worth less. */
  #roomValue = 0;
  #isFrozen = false;
  #isPlanning = false;

  constructor(
    private readonly context: PolicyContext,
    private readonly given: z.output<typeof options>,
  ) {
    const bySize = context.settings.capacityBytes / TUNING.bytesPerRememberedSeek;
    const halfLifeSeeks = given['half-life-seeks'] ?? Math.max(TUNING.leastRememberedSeeks, bySize);
    this.#aging = new Aging(halfLifeSeeks, given['half-life-days'] * 86_400_000, context.nowMs());
    this.#nextSeeks = new NextSeeks(context.settings, this.#guessed);
    this.#window = new RecencyWindow(context.settings.capacityBytes, this.#fresh);
    this.ladders = new LadderShare({
      ...{ context, prices: given, aging: this.#aging, mixture: this.#mixture },
      age: () => this.#age(),
      rivalValue: () => this.#cheapest()?.extent.value ?? Infinity,
      terms: () => this.#terms(),
      onEvict: (value) => (this.#evictedValue = value),
    });
  }

  add(video: Video, past: readonly PastViewing[], learnt?: object): void {
    const heat = new Heat(Math.max(1, video.durationSeconds), this.#mixture, this.#aging.weight);
    const plan = new VideoPlan(
      video,
      heat,
      this.given,
      this.context.settings,
      this.#rankings,
      this.#audience,
    );
    this.#plans.set(video, plan);
    const saved = savedAs<SavedVideo>(learnt);
    const keys = saved && plan.restore(saved, this.#aging.factorFor(saved));
    past.forEach((viewing, i) => {
      if (viewing.atMs <= plan.restoredMs) return;
      const weight = this.#aging.weightOfPast(
        past.length - 1 - i,
        this.context.nowMs() - viewing.atMs,
      );
      const from = Math.min(viewing.positionSeconds, video.durationSeconds);
      this.#addSeek(plan, from, weight, viewing.isExact === true);
      this.#addWatch(plan, from, from + viewing.watchedSeconds, weight);
    });
    const parts = new Set([...video.held].flatMap((range) => plan.partsWithBytes(range)));
    for (const part of parts) {
      // A saved key, or else 0, puts off ranking a long video until room is needed.
      if (parts.size > RANKINGS_AT_ONCE) this.#cached.set(part, keys?.get(part) ?? 0, -part.number);
      else this.#fileCached(part);
    }
    this.#queueOf(plan).survey(plan);
  }

  forget(video: Video): void {
    const plan = this.#plans.get(video)!;
    for (const part of plan.parts.values()) this.#cached.delete(part);
    this.#queueOf(plan).forget(plan);
    plan.unrank();
    this.#plans.delete(video);
    this.#guessed.forget(video);
    this.#fresh.forget(video);
    this.#nextSeeks.releaseWhere((viewing) => viewing.video === video);
  }

  onStart(viewing: Viewing): void {
    const { video, positionSeconds, isExact } = viewing;
    const plan = this.#plans.get(video)!;
    this.#scans.start(viewing);
    if (this.#scans.has(viewing) || (viewing.isResumed && viewing.atMs <= plan.restoredMs)) return;
    if (!this.#isFrozen) this.#age();
    if (plan.hasFrames && this.#audience.note(viewing.player)) this.onLinkChange();
    if (plan.hasFrames) this.#sizeWindow(plan, viewing);
    if (!this.#isFrozen) this.#addSeek(plan, positionSeconds, this.#aging.weight, isExact === true);
    if (plan.heat.weight > 1.5 * plan.survey.heat) this.#queueOf(plan).survey(plan);
    if (plan.hasFrames && !isExact) this.#nextSeeks.guess(viewing);
  }

  onRevise(viewing: Viewing): void {
    if (this.#plans.get(viewing.video)!.hasFrames) this.#nextSeeks.guess(viewing);
  }

  freeze(): void {
    this.#isFrozen = true;
  }

  onStop(viewing: Viewing): void {
    this.#nextSeeks.release(viewing);
    this.#scans.stop(viewing, this.context.nowMs());
  }

  update(): void {
    this.#nextSeeks.expire(this.context.nowMs());
  }

  onRead(viewing: Viewing, range: ByteRange): void {
    const { video } = viewing;
    if (this.#scans.has(viewing)) return;
    this.#window.read(viewing, range, this.#aging.weight);
    if (this.#isFrozen) return;
    const map = video.map();
    const [from, to] = [secondsAtByte(map, range.start), secondsAtByte(map, range.end)];
    this.#addWatch(this.#plans.get(video)!, from, to, this.#aging.weight);
  }

  admit(video: Video, range: ByteRange, viewing: Viewing | undefined): void {
    const plan = this.#plans.get(video)!;
    if (viewing && !this.#scans.has(viewing))
      for (const gap of video.held.gaps(range)) this.#window.arrive(viewing, gap);
    for (const leases of [this.#guessed, this.#fresh]) {
      for (const piece of leases.in(video).within(range)) this.context.keep(video, piece);
    }
    for (const part of plan.partsWithBytes(range)) {
      let isKept = false;
      for (const extent of plan.ranked(part).meeting(range)) {
        const offered = extent.ranges.map((own) => overlapOf(own, range));
        const bytes = totalLength(offered);
        const leastValue = Math.min(this.#cached.leastKey, this.ladders.leastValue);
        if (bytes > this.context.freeBytes() && extent.value < leastValue) continue;
        for (const piece of offered) this.context.keep(video, piece);
        isKept = true;
      }
      if (isKept) this.#fileCached(part, range);
    }
  }

  evict(): void {
    const cheapest = this.#cheapest();
    if (!cheapest) {
      this.#nextSeeks.releaseWhere(() => true);
      this.#window.trim(0);
    }
    const { part, extent } = cheapest ?? this.#cheapest()!;
    const { video } = part.plan;
    const worth = worthOf(extent, this.#aging.weight);
    for (const range of extent.ranges) {
      for (const free of this.#unleased(video, range)) this.context.drop(video, free, worth);
    }
    this.#evictedValue = extent.value;
    this.#fileCached(part);
    this.#queueOf(part.plan).reconsider(part);
  }

  #terms(): Terms {
    const displacedValue = (): number =>
      Math.max(
        this.#evictedValue,
        Math.min(this.#cheapest()?.extent.value ?? Infinity, this.ladders.leastValue),
        // What falls out of the window leaves room for what comes in, not for prefetch.
        this.#window.sizeBytes && this.#roomValue,
      );
    let leastValue: number | undefined;
    return {
      spareBytes: this.context.freeBytes(),
      // It takes rankings to find, which a cache with room to spare can do without.
      get leastValue() {
        return (leastValue ??= TUNING.prefetchMargin * displacedValue());
      },
      largestBytes: 0.9 * this.context.settings.capacityBytes,
    };
  }

  wanted(budgetBytes: number, link?: Link): Wanted[] {
    const terms = this.#terms();
    const queues = [...this.#queues]
      .filter(([own]) => !link || own === link)
      .map(([, queue]) => queue);
    const wanted = queues.flatMap((queue) => queue.best(budgetBytes, terms));
    this.#isPlanning = queues.some((queue) => queue.isPlanning);
    return wanted;
  }

  isPlanning(): boolean {
    return this.#isPlanning;
  }

  /** Without a link, it is the players that have changed. */
  onLinkChange(link?: Link): void {
    for (const plan of this.#plans.values()) {
      if (link && plan.video.link !== link) continue;
      plan.relink();
      this.#queueOf(plan).survey(plan);
    }
  }

  saveLearnt(video?: Video): SavedSite | SavedVideo | undefined {
    const stamp = this.#aging.stamp(this.context.nowMs());
    if (!video) {
      const values = { evictedValue: this.#evictedValue, roomValue: this.#roomValue };
      const skips = this.#nextSeeks.skips.save();
      return {
        ...stamp,
        ...values,
        audience: this.#audience.save(),
        mixture: this.#mixture.save(),
        window: this.#window.save(),
        skips,
      };
    }
    const plan = this.#plans.get(video)!;
    if (!plan.hasFrames) return undefined;
    // Leases end with the process, and their bytes may be worth less than any that has a rank.
    const leased = new Set(
      [this.#fresh, this.#guessed].flatMap((leases) =>
        [...leases.in(video)].flatMap((range) => plan.partsWithBytes(range)),
      ),
    );
    const parts = [...plan.parts.values()].flatMap((part) => {
      const key = leased.has(part) ? 0 : (this.#cached.keyOf(part) ?? 0);
      return [part.number, key, part.rankedHeat, part.rankedVideoHeat, part.newHeat];
    });
    return {
      ...stamp,
      heat: plan.heat.save(),
      sizeBytes: video.sizeBytes,
      parts: Float64Array.from(parts),
    };
  }

  restoreLearnt(learnt: object): void {
    const saved = savedAs<SavedSite>(learnt);
    if (!saved || this.#plans.size > 0) return;
    this.#aging.resume(saved);
    if (saved.audience) this.#audience.restore(saved.audience);
    this.#mixture.restore(saved.mixture);
    this.#window.restore(saved.window);
    this.#nextSeeks.skips.restore(saved.skips);
    this.#evictedValue = saved.evictedValue;
    this.#roomValue = saved.roomValue;
  }

  wantedNext(viewing: Viewing): readonly ByteRange[] {
    return this.#nextSeeks.of(viewing);
  }

  chooseStart(video: Video, seconds: number, player?: PlayerProfile): number {
    return cheapestStart(video, seconds, this.context.settings, player);
  }

  appraise(video: Video, range: ByteRange): Appraisal[] {
    return this.#plans.get(video)!.partsWithBytes(range).flatMap(this.#appraise);
  }

  nextToLeave(count: number): Appraisal[] {
    this.#cheapest();
    return cheapestOf(this.#cached.leastOf(count).flatMap(this.#appraise), count);
  }

  readonly #appraise = (part: Part): Appraisal[] =>
    appraisePart(part, this.#aging.weight, (range) => this.#unleased(part.plan.video, range));

  #queueOf({ video }: VideoPlan): PrefetchQueue {
    if (!this.#queues.has(video.link)) this.#queues.set(video.link, new PrefetchQueue());
    return this.#queues.get(video.link)!;
  }

  #refile(video: Video, range: ByteRange): void {
    for (const part of this.#plans.get(video)!.partsWithBytes(range)) this.#fileCached(part, range);
  }

  #unleased(video: Video, range: ByteRange): ByteRange[] {
    return unleased(video, range, this.#fresh, this.#guessed);
  }

  #sizeWindow(plan: VideoPlan, viewing: Viewing): void {
    const leastValue = this.#cached.least ? this.#cached.leastKey : this.#roomValue;
    this.#roomValue = Math.max(TUNING.roomValueFade * this.#roomValue, leastValue);
    this.#window.resize(this.#roomValue);
    const { video, positionSeconds, player } = viewing;
    const prefix = prefixAt(video, positionSeconds, this.context.settings.blockBytes, player);
    if (!prefix.some((range) => this.#window.remembers(video, range))) return;
    this.#window.claim(viewing, plan.savingBeyond(this.#roomValue, viewing, prefix));
  }

  #age(): void {
    const factor = this.#aging.advance(this.context.nowMs());
    if (!factor) return;
    this.#evictedValue *= factor;
    this.#roomValue *= factor;
    this.#window.scale(factor);
    this.#cached.scale(factor);
    this.ladders.scale(factor);
    this.#rankings.clear();
    for (const queue of this.#queues.values()) queue.scale(factor);
    for (const plan of this.#plans.values()) plan.scale(factor);
  }

  #addSeek(plan: VideoPlan, seconds: number, weight: number, isExact: boolean): void {
    if (isExact && seconds > 0) {
      // Only the GOP is known, so all of it is needed: count the seek at its end.
      const map = plan.video.map();
      seconds = Math.max(0, map.pointSeconds(pointAt(map, seconds) + 1) - 0.01);
    }
    plan.heat.addSeek(seconds, weight, isExact && seconds > 0);
    for (const part of plan.partsNear(seconds, seconds)) {
      part.newHeat += weight;
      this.#queueOf(part.plan).reconsider(part);
    }
  }

  #addWatch(plan: VideoPlan, fromSeconds: number, toSeconds: number, weight: number): void {
    const to = Math.min(toSeconds, plan.video.durationSeconds);
    if (to <= fromSeconds) return;
    plan.heat.addWatch(fromSeconds, to, weight);
    const share = Math.min(1, (to - fromSeconds) / 64);
    for (const part of plan.partsNear(fromSeconds, to)) part.newHeat += weight * share;
  }

  /** After a few stale parts have been ranked anew, the cheapest of those will do. */
  #cheapest(): { part: Part; extent: Extent } | undefined {
    let best: { part: Part; extent: Extent } | undefined;
    for (let part, rankings = 0; (part = this.#cached.least);) {
      if (part.plan.needsRanking(part) && ++rankings > RANKINGS_AT_ONCE && best) return best;
      const extent = this.#fileCached(part);
      if (extent && this.#cached.least === part) return { part, extent };
      if (extent && extent.value < (best?.extent.value ?? Infinity)) best = { part, extent };
    }
    return undefined;
  }

  /** Files a part under its cheapest extent that can leave, and returns that. `gained` now may. */
  #fileCached(part: Part, gained?: ByteRange): Extent | undefined {
    const canLeave = canLeaveOf(part.plan.video, this.#fresh, this.#guessed);
    const ranked = part.plan.ranked(part);
    if (gained) ranked.notice(gained, canLeave);
    const extent = ranked.cheapest(canLeave);
    if (extent) this.#cached.set(part, extent.value, -part.number);
    else this.#cached.delete(part);
    return extent;
  }
}

export const seekCost = definePolicy({
  name: 'seek-cost',
  summary: 'Each byte goes where it lowers the expected cost of seeks most',
  options,
  create: (context, given) => withLadders(new SeekCost(context, given)),
});
