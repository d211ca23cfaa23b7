import { Heap } from '../../common/heap.js';
import type { Wanted } from '../../cache/policy.js';
import { lengthOf, type ByteRange } from '../../frames/byte-range.js';
import { HEADER, type Part, type TrackPlan } from './track-plan.js';

type Missing = { readonly ranges: readonly ByteRange[]; readonly seekValue: number };

/** What a prefetch has to meet. */
export interface Terms {
  /** Room that nothing has to leave for. */
  readonly spareBytes: number;
  /** Past that room, an extent must be worth more than this. */
  readonly leastValue: number;
  readonly largestBytes: number;
}

/** Rankings in one look. They take a few milliseconds, for which requests have to wait. */
const ROUND_RANKINGS = 6;

/** The missing extents that would save most. Regions are ranked only as they come into question. */
export class PrefetchQueue {
  /** Keys are negated values, so the best comes first. */
  readonly #parts = new Heap<Part>();
  readonly #unsurveyed = new Heap<TrackPlan>();
  /** Parts whose place may be too low. */
  readonly #changed = new Set<Part>();
  #surveys = 0;
  /** Whether the last look left out regions that could matter. */
  isPlanning = false;

  reconsider(part: Part): void {
    if (part.plan.places.mayPrefetch) this.#changed.add(part);
  }

  /** Every region gains from its title's heat, so each is looked at again as that grows. */
  survey(plan: TrackPlan): void {
    if (!plan.places.mayPrefetch) return;
    plan.survey.heat = plan.heat.weight;
    plan.survey.next = HEADER;
    this.#unsurveyed.set(plan, -plan.openingValue, this.#surveys++);
  }

  forget(plan: TrackPlan): void {
    this.#unsurveyed.delete(plan);
    for (const part of plan.parts.values()) {
      this.#parts.delete(part);
      this.#changed.delete(part);
    }
  }

  scale(factor: number): void {
    this.#parts.scale(factor);
    this.#unsurveyed.scale(factor);
  }

  best(budgetBytes: number, terms: Terms): Wanted[] {
    this.isPlanning = !this.#rankSome(terms.spareBytes > 0 ? 0 : terms.leastValue);
    return this.#pick(budgetBytes, terms);
  }

  /** Returns whether nothing that matters is left to rank. */
  #rankSome(leastValue: number): boolean {
    let rankings = ROUND_RANKINGS;
    for (const part of this.#changed) {
      if (part.plan.needsRanking(part) && rankings-- <= ROUND_RANKINGS / 3) break;
      this.#file(part);
    }
    for (let plan; (plan = this.#unsurveyed.least); rankings--) {
      if (-this.#unsurveyed.leastKey <= leastValue) break;
      if (rankings <= 0) return false;
      this.#file(plan.part(plan.survey.next++));
      if (plan.survey.next >= plan.regionCount) this.#unsurveyed.delete(plan);
      else if (plan.survey.next > 0) this.#unsurveyed.set(plan, -plan.coldValue, this.#surveys++);
    }
    return this.#changed.size === 0;
  }

  #pick(budgetBytes: number, terms: Terms): Wanted[] {
    const wanted: Wanted[] = [];
    const picked = new Map<Part, Set<number>>();
    for (let part, bytes = 0; bytes < budgetBytes && (part = this.#parts.least);) {
      if (bytes >= terms.spareBytes && -this.#parts.leastKey <= terms.leastValue) break;
      const starts = picked.get(part) ?? new Set();
      picked.set(part, starts);
      const extent = this.#file(part, starts);
      if (!extent || this.#parts.least !== part) continue;
      starts.add(extent.ranges[0]!.start);
      const jobs = extent.ranges.flatMap((range) => part.plan.places.missingAt(range));
      const missingBytes = jobs.reduce((sum, { range }) => sum + lengthOf(range), 0);
      if (missingBytes > terms.largestBytes) continue;
      bytes += missingBytes;
      if (bytes > terms.spareBytes && extent.seekValue <= terms.leastValue) break;
      wanted.push(...jobs);
    }
    // Nothing says that the caller will fetch them, so they stay wanted until they are held.
    for (const part of picked.keys()) this.#file(part);
    return wanted;
  }

  /** Files a part under its best missing extent, and returns that. */
  #file(part: Part, skippedStarts?: ReadonlySet<number>): Missing | undefined {
    this.#changed.delete(part);
    const ranked = part.plan.ranked(part);
    let best = -1;
    let seekValue = 0;
    // Values fall, and none is below its seek value.
    for (let place = 0; place < ranked.count && ranked.value(place) > seekValue; place++) {
      if (ranked.seekValue(place) <= seekValue || !ranked.some(place, part.plan.lacks)) continue;
      if (!skippedStarts?.has(ranked.ranges(place)[0]!.start))
        seekValue = ranked.seekValue((best = place));
    }
    if (best < 0) return void this.#parts.delete(part);
    this.#parts.set(part, -seekValue, part.number);
    return { ranges: ranked.ranges(best), seekValue };
  }
}
