// Spends each byte where it lowers the expected cost of seeks most. Heat and recency say where people
// will land. Each region of each track is ranked into extents by cost saved per byte. Across all
// titles the cheapest extent leaves first, and the best missing one is prefetched.
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import type { Appraisal } from '../cache/appraisal.js';
import type { Ladder, LadderSeek } from '../cache/ladder.js';
import type { Link } from '../cache/link.js';
import type { PlayerProfile } from '../cache/players.js';
import type { LadderPolicy, Policy, PolicyContext, Wanted } from '../cache/policy.js';
import { cheapestStart } from '../cache/seek.js';
import type { PastViewing, Video, Viewing } from '../cache/video.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { pointAt } from '../frames/seek-map.js';
import { definePolicy } from './definition.js';
import { Aging, type Saved } from './seek-cost/aging.js';
import { Audience } from './seek-cost/audience.js';
import { Guesses } from './seek-cost/guesses.js';
import { Heat, HEAT_GUESSES } from './seek-cost/heat.js';
import * as learnt from './seek-cost/learnt.js';
import { Market } from './seek-cost/market.js';
import { Mixture } from './seek-cost/mixture.js';
import { PrefetchQueue } from './seek-cost/prefetch-queue.js';
import { Recency, STRETCH } from './seek-cost/recency.js';
import { Scans } from './seek-cost/scans.js';
import { Steps, type Forecast, type Step } from './seek-cost/steps.js';
import { TitlePlan } from './seek-cost/title-plan.js';
import type { Site, TrackPlan } from './seek-cost/track-plan.js';
import { TUNING } from './seek-cost/tuning.js';

const options = z.object({
  'half-life-days': z.coerce.number().positive().default(30),
  'half-life-seeks': z.coerce.number().min(1).optional(),
  'traffic-weight': z.coerce.number().min(0).default(0.01),
  'miss-ms': z.coerce.number().min(0).default(200),
});

/** Each takes about 20 kB, and covers a minute of video. */
const RANKINGS_IN_MEMORY = 1000;

class SeekCost implements Policy {
  readonly #titles = new Map<Video | Ladder, TitlePlan>();
  readonly #queues = new Map<Link, PrefetchQueue>();
  readonly #mixture = new Mixture(HEAT_GUESSES.map(() => 1 / HEAT_GUESSES.length));
  readonly #audience = new Audience();
  readonly #scans = new Scans();
  readonly #steps = new Steps();
  /** For each seek, where its viewer may go next. */
  readonly #forecasts = new WeakMap<
    Viewing | LadderSeek,
    { title: TitlePlan; forecast: Forecast }
  >();
  /** A seek teaches recency only once it is read, since the player may have had the bytes itself. */
  readonly #lessons = new WeakMap<Viewing, { seconds: number; teach(isRead: boolean): void }>();
  readonly #aging: Aging;
  readonly #recency: Recency;
  readonly #market: Market;
  readonly #guesses: Guesses;
  readonly #site: Site & { readonly aging: Aging };
  #isFrozen = false;
  #isPlanning = false;

  constructor(
    private readonly context: PolicyContext,
    given: z.output<typeof options>,
  ) {
    const { settings } = context;
    const bySize = settings.capacityBytes / TUNING.bytesPerRememberedSeek;
    const halfLifeSeeks = given['half-life-seeks'] ?? Math.max(TUNING.leastRememberedSeeks, bySize);
    const aging = new Aging(halfLifeSeeks, given['half-life-days'] * 86_400_000, context.nowMs());
    const rankings: Site['rankings'] = new LRUCache({ max: RANKINGS_IN_MEMORY });
    this.#site = { settings, options: given, audience: this.#audience, rankings, aging };
    this.#aging = aging;
    this.#recency = new Recency(settings.capacityBytes);
    this.#market = new Market(context, this.#recency, aging);
    this.#guesses = new Guesses(context, this.#market, this.#recency);
  }

  readonly ladders: LadderPolicy = {
    add: (ladder, past, saved, jobFor) => {
      const title = new TitlePlan(ladder.name, this.#newHeat(ladder), this.#site, ladder, jobFor);
      this.#addTitle(ladder, title, past, saved);
    },
    forget: (ladder) => this.#forgetTitle(ladder),
    onSeek: (ladder, seek) => {
      const title = this.#titles.get(ladder);
      if (!title) return;
      const { seconds, own, isSteerable, session, startSeconds = seconds } = seek;
      this.#countSeek(title, seconds, !isSteerable)?.(!seek.isBuffered);
      const kind = seconds === 0 ? 'opening' : isSteerable ? 'steerable' : 'exact';
      title.addViewer(own, kind, this.#aging.weight);
      if (session === undefined) return;
      const atMs = this.context.nowMs();
      this.#forecast(title, seek, { session, atMs, positionSeconds: seconds, startSeconds });
    },
    saveLearnt: (ladder) => learnt.savedLadder(this.#titles.get(ladder)!, this.#stamp()),
  };

  add(video: Video, past: readonly PastViewing[], saved?: object): void {
    const { ladder } = video.place ?? {};
    const title = ladder
      ? this.#titles.get(ladder)!
      : new TitlePlan(video.name, this.#newHeat(video), this.#site);
    const plans = title.addFile(video);
    if (!ladder) this.#addTitle(video, title, past, saved);
    for (const plan of plans) {
      const held = [...video.held].map((range) => plan.places.within(video, range));
      const parts = new Set(held.flatMap((places) => plan.partsAt(places)));
      // A part of a ladder may have other files, whose stakes say nothing of this one.
      if (ladder) for (const part of parts) part.stakes = [];
      this.#market.enter(parts);
    }
  }

  forget(video: Video): void {
    if (!video.place) return this.#forgetTitle(video);
    const title = this.#titleOf(video);
    const plans = title.files.get(video)!;
    const track = title.forgetFile(video);
    for (const plan of plans) if (plan !== track) this.#forgetPlan(plan);
    for (const part of track?.partsAt(track.places.within(video, WHOLE)) ?? [])
      this.#queueOf(track!).reconsider(part);
  }

  onStart(viewing: Viewing): void {
    const { video, isExact = false, isResumed, atMs } = viewing;
    // The seeks of a ladder are told apart from the reads of its files.
    if (video.place) return;
    const title = this.#titleOf(video);
    this.#scans.start(viewing);
    if (this.#scans.has(viewing) || (isResumed && atMs <= title.restoredMs)) return;
    const hasFrames = title.tracks[0]!.places.mayPrefetch;
    if (hasFrames && this.#audience.note(viewing.player)) this.onLinkChange();
    const teach = this.#countSeek(title, landingOf(video, viewing), isExact);
    if (teach) this.#lessons.set(viewing, { seconds: viewing.positionSeconds, teach });
    if (!isExact) this.onRevise(viewing);
  }

  expect(video: Video, seconds: number, forSeconds: number): void {
    const title = this.#titleOf(video);
    if (seconds === 0) title.heat.openingSeconds = forSeconds;
    this.#addSeek(title, seconds, this.#aging.weight, false);
  }

  onRevise(viewing: Viewing): void {
    this.#forecast(this.#titleOf(viewing.video), viewing, viewing);
  }

  onStop(viewing: Viewing): void {
    this.#lessons.get(viewing)?.teach(false);
    this.#lessons.delete(viewing);
    this.#forecasts.delete(viewing);
    this.#scans.stop(viewing, this.context.nowMs());
  }

  onRead(viewing: Viewing, range: ByteRange): void {
    if (this.#scans.has(viewing)) return;
    const { video } = viewing;
    const title = this.#titleOf(video);
    const weight = this.#isFrozen ? 0 : this.#aging.weight;
    this.#recency.advance(lengthOf(range));
    this.#market.age(lengthOf(range));
    const stretch = title.addPlay(video, range, weight);
    if (!stretch) return;
    const [from, to] = stretch;
    const lesson = this.#lessons.get(viewing);
    if (lesson && from <= lesson.seconds + 1 && lesson.seconds <= to) {
      this.#lessons.delete(viewing);
      lesson.teach(true);
    }
    title.heat.read(from, to, this.#recency);
    this.#recency.totals.watchedSeconds += weight * (to - from);
    this.#addWatch(title, from, to, weight);
  }

  admit(video: Video, range: ByteRange): void {
    for (const plan of this.#titleOf(video).files.get(video)!)
      this.#market.admit(plan, video, range);
  }

  evict(): void {
    const part = this.#market.evict();
    this.#queueOf(part.plan).reconsider(part);
  }

  wanted(budgetBytes: number, link?: Link): Wanted[] {
    const market = this.#market;
    // A prefetch has to pay in the long run, so it goes by heat alone.
    const heatShare = this.#recency.landings.shares[0]! * this.#recency.visits.shares[0]!;
    let leastValue: number | undefined;
    const terms = {
      spareBytes: this.context.freeBytes(),
      // It takes rankings to find, which a cache with room to spare can do without.
      get leastValue(): number {
        leastValue ??= Math.max(market.evictedValue, market.cheapest()?.value ?? Infinity);
        return (TUNING.prefetchMargin * leastValue) / heatShare;
      },
      largestBytes: 0.9 * this.context.settings.capacityBytes,
    };
    const queues = [...this.#queues].flatMap(([own, queue]) =>
      !link || own === link ? queue : [],
    );
    const wanted = queues.flatMap((queue) => queue.best(budgetBytes, terms));
    this.#isPlanning = queues.some((queue) => queue.isPlanning);
    return wanted;
  }

  isPlanning(): boolean {
    return this.#isPlanning;
  }

  wantedNext(seek: Viewing | LadderSeek): Wanted[] {
    const { title, forecast } = this.#forecasts.get(seek) ?? {};
    return title ? this.#guesses.wanted(title, forecast!) : [];
  }

  update(): void {
    this.#guesses.expire();
  }

  /** Without a link, it is the players that have changed. */
  onLinkChange(link?: Link): void {
    for (const title of this.#titles.values()) {
      if (link && title.tracks[0]!.link !== link) continue;
      title.relink();
      for (const plan of title.tracks) this.#queueOf(plan).survey(plan);
    }
  }

  freeze(): void {
    this.#isFrozen = true;
  }

  saveLearnt(video?: Video): object | undefined {
    if (video) return learnt.savedFile(video, this.#titleOf(video), this.#stamp());
    return {
      ...this.#stamp(),
      evictedValue: this.#market.evictedValue,
      audience: this.#audience.save(),
      mixture: this.#mixture.save(),
      recency: this.#recency.save(),
      steps: this.#steps.save(),
    } satisfies learnt.SavedSite;
  }

  restoreLearnt(given: object): void {
    const saved = learnt.savedAs<learnt.SavedSite>(given);
    if (!saved || this.#titles.size > 0) return;
    this.#aging.resume(saved);
    this.#mixture.restore(saved.mixture);
    this.#market.evictedValue = saved.evictedValue;
    if (saved.audience) this.#audience.restore(saved.audience);
    if (saved.recency) this.#recency.restore(saved.recency);
    if (saved.steps) this.#steps.restore(saved.steps);
  }

  chooseStart(video: Video, seconds: number, player?: PlayerProfile): number {
    return cheapestStart(video, seconds, this.context.settings, player);
  }

  appraise(video: Video, range: ByteRange): Appraisal[] {
    const plans = this.#titleOf(video).files.get(video)!;
    return plans
      .flatMap((plan) => plan.partsAt(plan.places.within(video, range)))
      .flatMap((part) => this.#market.appraise(part))
      .filter((piece) => piece.video === video);
  }

  nextToLeave(count: number): Appraisal[] {
    return this.#market.nextToLeave(count);
  }

  #stamp(): Saved {
    return this.#aging.stamp(this.context.nowMs());
  }

  #newHeat({ durationSeconds }: Video | Ladder): Heat {
    return new Heat(Math.max(1, durationSeconds), this.#mixture, this.#aging.weight);
  }

  #titleOf(video: Video): TitlePlan {
    return this.#titles.get(video.place?.ladder ?? video)!;
  }

  #queueOf({ link }: TrackPlan): PrefetchQueue {
    if (!this.#queues.has(link)) this.#queues.set(link, new PrefetchQueue());
    return this.#queues.get(link)!;
  }

  #addTitle(
    key: Video | Ladder,
    title: TitlePlan,
    past: readonly PastViewing[],
    saved?: object,
  ): void {
    this.#titles.set(key, title);
    const video = 'held' in key ? key : undefined;
    const viewers = learnt.restore(title, video, saved, this.#aging);
    const totals = { steerable: 0, exact: 0, opening: 0, played: 0 };
    past.forEach((viewing, i) => {
      const { atMs, watchedSeconds, isExact = false } = viewing;
      const weight = this.#aging.weightOfPast(past.length - 1 - i, this.context.nowMs() - atMs);
      const from = Math.min(viewing.positionSeconds, key.durationSeconds);
      totals[from === 0 ? 'opening' : isExact ? 'exact' : 'steerable'] += weight;
      totals.played += weight;
      if (atMs <= title.restoredMs) return;
      const seconds = video ? landingOf(video, viewing) : from;
      if (seconds > 0) this.#mixture.learn(title.heat.densitiesAt(seconds));
      this.#addSeek(title, seconds, weight, isExact);
      this.#addWatch(title, from, Math.min(key.durationSeconds, from + watchedSeconds), weight);
    });
    title.shareOut(totals, viewers);
    for (const plan of title.tracks) this.#queueOf(plan).survey(plan);
  }

  #forgetTitle(key: Video | Ladder): void {
    for (const plan of this.#titles.get(key)!.plans) this.#forgetPlan(plan);
    this.#titles.get(key)!.tracks.length = 0;
    this.#titles.delete(key);
  }

  #forgetPlan(plan: TrackPlan): void {
    this.#market.forget(plan);
    this.#queues.get(plan.link)?.forget(plan);
    plan.unrank();
  }

  /** Returns what teaches the mixtures how well they foretold it. */
  #countSeek(
    title: TitlePlan,
    seconds: number,
    isExact: boolean,
  ): ((isRead: boolean) => void) | undefined {
    if (this.#isFrozen) return undefined;
    this.#age();
    const { heat } = title;
    const recency = this.#recency;
    const ofHeat = heat.densitiesAt(seconds);
    const ofTitle = heat.visitDensities(recency);
    const byHeat = recency.visits.of(ofTitle) * this.#mixture.of(ofHeat);
    const all = recency.densities(STRETCH, byHeat, heat.stampAt(seconds));
    recency.totals.seeks += this.#aging.weight;
    this.#addSeek(title, seconds, this.#aging.weight, isExact);
    for (const plan of title.tracks)
      if (heat.weight > 1.5 * plan.survey.heat) this.#queueOf(plan).survey(plan);
    return (isRead) => {
      const [credit] = recency.landings.learn(isRead ? all : all.fill(0, 1));
      recency.visits.learn(ofTitle, credit);
      if (seconds > 0) this.#mixture.learn(ofHeat, credit);
      recency.refresh();
    };
  }

  #forecast(title: TitlePlan, seek: Viewing | LadderSeek, step: Step): void {
    this.#forecasts.set(seek, { title, forecast: this.#steps.note(title.name, step) });
  }

  #age(): void {
    const factor = this.#aging.advance(this.context.nowMs());
    if (!factor) return;
    this.#site.rankings.clear();
    const all = [this.#market, this.#recency, ...this.#queues.values(), ...this.#titles.values()];
    for (const each of all) each.scale(factor);
  }

  #addSeek(title: TitlePlan, seconds: number, weight: number, isExact: boolean): void {
    title.heat.addSeek(seconds, weight, isExact && seconds > 0);
    for (const part of title.tracks.flatMap((plan) => plan.partsNear(seconds, seconds))) {
      part.newHeat += weight;
      this.#queueOf(part.plan).reconsider(part);
    }
  }

  #addWatch(title: TitlePlan, from: number, to: number, weight: number): void {
    if (to <= from || weight === 0) return;
    title.heat.addWatch(from, to, weight);
    const share = Math.min(1, (to - from) / 64);
    for (const plan of title.tracks)
      for (const part of plan.partsNear(from, to)) part.newHeat += weight * share;
  }
}

const WHOLE: ByteRange = { start: 0, end: Infinity };

/** Of a player that did not ask, only the GOP is known. All of it is needed, so the seek counts at its end. */
function landingOf(video: Video, seek: Pick<PastViewing, 'positionSeconds' | 'isExact'>): number {
  const seconds = Math.min(seek.positionSeconds, video.durationSeconds);
  if (!seek.isExact || seconds === 0) return seconds;
  const map = video.map();
  return Math.max(0, map.pointSeconds(pointAt(map, seconds) + 1) - 0.01);
}

export const seekCost = definePolicy({
  name: 'seek-cost',
  summary: 'Each byte goes where it lowers the expected cost of seeks most',
  options,
  create: (context, given) => new SeekCost(context, given),
});
