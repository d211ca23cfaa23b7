// The part of seek-cost that keeps the segments of ladders. Its values are on the same scale as those
// of single files, so whichever side holds the cheapest bytes gives them up.
import type { Appraisal } from '../../cache/appraisal.js';
import { segmentsWithin, type Ladder, type LadderSeek, type Segment } from '../../cache/ladder.js';
import type { Link } from '../../cache/link.js';
import type { LadderPolicy, PolicyContext, Wanted } from '../../cache/policy.js';
import type { PastViewing, Video } from '../../cache/video.js';
import { Heap } from '../../common/heap.js';
import { overlapOf, totalLength, type ByteRange } from '../../frames/byte-range.js';
import { RangeSet } from '../../frames/range-set.js';
import type { Aging } from './aging.js';
import { Heat, type Mixture } from './heat.js';
import { LadderPlan, type Audience, type LadderPrices } from './ladder-plan.js';
import { LadderQueue } from './ladder-queue.js';
import type { Terms } from './prefetch-queue.js';
import { worthOf } from './worth.js';

export interface LadderShareParts {
  readonly context: PolicyContext;
  readonly prices: LadderPrices;
  readonly aging: Aging;
  readonly mixture: Mixture;
  /** Counts a seek against all older ones. */
  age(): void;
  /** That of the cheapest cached bytes of single files. */
  rivalValue(): number;
  /** What a prefetch has to meet. */
  terms(): Terms;
  onEvict(value: number): void;
}

/** What leaves together: one segment, or all of a file that is in none. */
interface Item {
  readonly file: HeldFile;
  readonly number: number;
}

interface HeldFile {
  readonly video: Video;
  readonly plan: LadderPlan;
  readonly rest: RangeSet;
  readonly items: Map<number, Item>;
}

const REST = -1;
const FORMAT = 'ladder-audience 1';

export class LadderShare implements LadderPolicy {
  readonly #plans = new Map<Ladder, { plan: LadderPlan; files: Set<HeldFile> }>();
  readonly #files = new Map<Video, HeldFile>();
  /** Values mostly grow, so a key is checked only when it comes to the top. */
  readonly #cached = new Heap<Item>();
  readonly #queue: LadderQueue;

  constructor(private readonly parts: LadderShareParts) {
    this.#queue = new LadderQueue(() => parts.aging.weight);
  }

  /** That of the cheapest cached segment. */
  get leastValue(): number {
    for (let item, before; (item = this.#cached.least) && item !== before; before = item)
      this.#file(item);
    return this.#cached.leastKey;
  }

  get isPlanning(): boolean {
    return this.#queue.isPlanning;
  }

  add(
    ladder: Ladder,
    past: readonly PastViewing[],
    learnt: object | undefined,
    jobFor: LadderPlan['jobFor'],
  ): void {
    const { context, aging, mixture, prices } = this.parts;
    const { durationSeconds } = ladder;
    const heat = new Heat(Math.max(1, durationSeconds), mixture, aging.weight);
    const plan = new LadderPlan(ladder, heat, jobFor, prices, context.settings);
    const totals = { steerable: 0, exact: 0, opening: 0, played: 0 };
    past.forEach(({ atMs, positionSeconds, watchedSeconds, isExact }, i) => {
      const weight = aging.weightOfPast(past.length - 1 - i, context.nowMs() - atMs);
      const from = Math.min(positionSeconds, durationSeconds);
      heat.addSeek(from, weight, isExact === true);
      heat.addWatch(from, Math.min(durationSeconds, from + watchedSeconds), weight);
      totals[from === 0 ? 'opening' : isExact ? 'exact' : 'steerable'] += weight;
      totals.played += weight;
    });
    // The history says how many sought. What was saved says on which renditions.
    const saved = learnt as { format?: string; audience: Audience } | undefined;
    for (const kind of Object.keys(totals) as (keyof Audience)[]) {
      const weights = plan.audience[kind];
      const shares = saved?.format === FORMAT ? saved.audience[kind] : [];
      const all = shares.length === weights.length ? shares.reduce((a, b) => a + b) : 0;
      const shareOf = (i: number): number => (all > 0 ? shares[i]! / all : 1 / weights.length);
      weights.forEach((_, i) => (weights[i] = totals[kind] * shareOf(i)));
    }
    plan.replan();
    this.#plans.set(ladder, { plan, files: new Set() });
    this.#queue.reset(plan);
  }

  forget(ladder: Ladder): void {
    this.#queue.forget(this.#plans.get(ladder)!.plan);
    this.#plans.delete(ladder);
  }

  saveLearnt(ladder: Ladder): object {
    return { format: FORMAT, audience: this.#plans.get(ladder)!.plan.audience };
  }

  onSeek(ladder: Ladder, seek: LadderSeek): void {
    const { plan, files } = this.#plans.get(ladder) ?? {};
    if (!plan || !files) return;
    this.parts.age();
    if (!plan.addSeek(seek, this.parts.aging.weight))
      return this.#queue.reconsider(plan, seek.seconds);
    this.#queue.reset(plan);
    for (const { items } of files) for (const item of items.values()) this.#file(item);
  }

  onPlay(ladder: Ladder, segment: Segment): void {
    this.#plans.get(ladder)?.plan.addPlay(segment, this.parts.aging.weight);
  }

  scale(factor: number): void {
    this.#cached.scale(factor);
    for (const { plan } of this.#plans.values()) {
      plan.scale(factor);
      this.#queue.reset(plan);
    }
  }

  replan(link: Link): void {
    for (const { plan } of this.#plans.values()) {
      if (plan.ladder.link !== link) continue;
      plan.replan();
      this.#queue.reset(plan);
    }
  }

  addFile(video: Video): void {
    const { ladder, segments } = video.place!;
    const { plan, files } = this.#plans.get(ladder)!;
    const rest = new RangeSet([{ start: 0, end: video.sizeBytes }]);
    for (let i = 0; segments && i < segments.count; i++)
      rest.remove(segments.rangeOf(segments.first + i));
    const file = { video, plan, rest, items: new Map<number, Item>() };
    this.#files.set(video, file);
    files.add(file);
    for (const range of video.held) for (const item of this.#itemsIn(file, range)) this.#file(item);
  }

  forgetFile(video: Video): void {
    const file = this.#files.get(video)!;
    for (const item of file.items.values()) {
      this.#cached.delete(item);
      // It may only be leaving memory. The next look at the title will tell.
      if (item.number !== REST) this.#queue.lost(file.plan, Number.MIN_VALUE);
    }
    this.#plans.get(file.plan.ladder)?.files.delete(file);
    this.#files.delete(video);
  }

  admit(video: Video, range: ByteRange): void {
    const { context, rivalValue } = this.parts;
    for (const item of this.#itemsIn(this.#files.get(video)!, range)) {
      const own = this.#rangesOf(item);
      const missingBytes = totalLength(own.flatMap((part) => video.held.gaps(part)));
      const fits = missingBytes <= context.freeBytes();
      if (!fits && this.#valueOf(item) < Math.min(this.leastValue, rivalValue())) continue;
      for (const part of own) context.keep(video, overlapOf(part, range));
      this.#file(item);
    }
  }

  /** Returns false if it holds nothing, or nothing as cheap as some single file does. */
  evict(): boolean {
    const { context, rivalValue, aging, onEvict } = this.parts;
    for (;;) {
      const value = this.leastValue;
      const item = this.#cached.least;
      if (!item || value > rivalValue()) return false;
      const { video, plan, items } = item.file;
      this.#cached.delete(item);
      items.delete(item.number);
      // Where sound is stored among the pictures, neighbours need some of the same bytes.
      const own = new RangeSet(this.#rangesOf(item));
      for (const near of item.number === REST ? [] : [item.number - 1, item.number + 1]) {
        if (near !== REST && items.has(near)) own.remove(this.#rangesOf(items.get(near)!)[0]!);
      }
      const worth = worthOf({ value }, aging.weight);
      if (![...own].reduce((bytes, range) => bytes + context.drop(video, range, worth), 0))
        continue;
      this.#queue.lost(plan, value);
      onEvict(value);
      return true;
    }
  }

  wanted(budgetBytes: number, link: Link | undefined): Wanted[] {
    return this.#plans.size > 0 ? this.#queue.best(budgetBytes, this.parts.terms(), link) : [];
  }

  appraise(video: Video, range: ByteRange): Appraisal[] {
    return this.#itemsIn(this.#files.get(video)!, range).flatMap((item) => {
      const worth = worthOf({ value: this.#valueOf(item) }, this.parts.aging.weight);
      return this.#rangesOf(item).map((own) => ({ video, range: own, worth }));
    });
  }

  #itemsIn(file: HeldFile, range: ByteRange): Item[] {
    const { segments } = file.video.place!;
    const numbers = segments ? segmentsWithin(segments, range) : [];
    if (file.rest.bytesWithin(range) > 0) numbers.push(REST);
    return numbers.map((number) => file.items.get(number) ?? { file, number });
  }

  #rangesOf({ file, number }: Item): ByteRange[] {
    return number === REST ? [...file.rest] : [file.video.place!.segments!.rangeOf(number)];
  }

  #valueOf({ file: { plan, video, rest }, number }: Item): number {
    return number === REST
      ? plan.headerValue(rest.totalBytes)
      : plan.value(video.place!.segments!.track, number);
  }

  #file(item: Item): void {
    const { video, items } = item.file;
    if (this.#rangesOf(item).some((range) => video.held.bytesWithin(range) > 0)) {
      items.set(item.number, item);
      this.#cached.set(item, this.#valueOf(item), -item.number);
    } else {
      items.delete(item.number);
      this.#cached.delete(item);
    }
  }
}
