import { segmentCount, type Segment } from '../../cache/ladder.js';
import type { Link } from '../../cache/link.js';
import type { Wanted } from '../../cache/policy.js';
import type { LadderPlan } from './ladder-plan.js';
import type { Terms } from './prefetch-queue.js';

interface Candidate extends Segment {
  readonly value: number;
}

interface Shortlist {
  /** The best missing segments, best first. */
  best: Candidate[];
  /** No segment that is not listed is worth more. */
  restValue: number;
}

const SHORTLIST = 256;
/** A look at all of a long title takes a few milliseconds, for which requests have to wait. */
const SURVEYS_AT_ONCE = 2;

const byValue = (a: Candidate, b: Candidate): number => b.value - a.value;

/** The missing segments that would save most, across all ladders. */
export class LadderQueue {
  /** Whether the last look left out titles that could matter. */
  isPlanning = false;
  readonly #lists = new Map<LadderPlan, Shortlist>();

  constructor(private readonly weightOfOneSeek: () => number) {}

  /** All of its values may have changed. */
  reset(plan: LadderPlan): void {
    this.#lists.set(plan, { best: [], restValue: Infinity });
  }

  forget(plan: LadderPlan): void {
    this.#lists.delete(plan);
  }

  /** Something worth this much has left the cache. */
  lost(plan: LadderPlan, value: number): void {
    const list = this.#lists.get(plan);
    if (list) list.restValue = Math.max(list.restValue, value);
  }

  /** The values around a moment have changed. */
  reconsider(plan: LadderPlan, seconds: number): void {
    const list = this.#lists.get(plan)!;
    const spans = new Map(plan.tracks.map((track) => [track, plan.segmentsNear(track, seconds)]));
    const far = list.best.filter(({ track, number }) => {
      const [first, end] = spans.get(track)!;
      return number < first || number >= end;
    });
    this.#fill(list, [...far, ...this.#missing(plan, spans)], list.restValue);
  }

  best(budgetBytes: number, terms: Terms, link: Link | undefined): Wanted[] {
    const floor = terms.spareBytes > 0 ? 0 : terms.leastValue;
    const all: (Candidate & { plan: LadderPlan })[] = [];
    let surveys = 0;
    this.isPlanning = false;
    for (const [plan, list] of this.#lists) {
      if (link && plan.ladder.link !== link) continue;
      while (list.best[0] && !isFetchable(list.best[0])) list.best.shift();
      if (list.restValue > Math.max(floor, list.best[0]?.value ?? 0)) {
        if (surveys++ < SURVEYS_AT_ONCE) this.#survey(plan, list);
        else this.isPlanning = true;
      }
      let bytes = 0;
      for (const candidate of list.best) {
        if (bytes >= budgetBytes || candidate.value <= floor) break;
        if (!isFetchable(candidate)) continue;
        bytes += candidate.track.missingBytesOf(candidate.number);
        all.push({ ...candidate, plan });
      }
    }
    const wanted: Wanted[] = [];
    let bytes = 0;
    for (const { track, number, value, plan } of all.sort(byValue)) {
      if (bytes >= budgetBytes) break;
      if (track.bytesOf(number) > terms.largestBytes) continue;
      bytes += track.missingBytesOf(number);
      if (bytes > terms.spareBytes && value <= terms.leastValue) break;
      wanted.push(plan.jobFor({ track, number }));
    }
    return wanted;
  }

  #survey(plan: LadderPlan, list: Shortlist): void {
    const spans = plan.tracks.map((track) => [track, [0, segmentCount(track)]] as const);
    this.#fill(list, this.#missing(plan, spans), 0);
  }

  #fill(list: Shortlist, candidates: Candidate[], restValue: number): void {
    candidates.sort(byValue);
    list.restValue = Math.max(restValue, candidates[SHORTLIST]?.value ?? 0);
    list.best = candidates.slice(0, SHORTLIST);
  }

  #missing(
    plan: LadderPlan,
    spans: Iterable<readonly [Segment['track'], readonly [number, number]]>,
  ): Candidate[] {
    const weight = this.weightOfOneSeek();
    const found: Candidate[] = [];
    for (const [track, [first, end]] of spans) {
      for (let number = first; number < end; number++) {
        if (!plan.isLikely(track, number, weight) || !isFetchable({ track, number })) continue;
        found.push({ track, number, value: plan.seekValue(track, number) });
      }
    }
    return found;
  }
}

function isFetchable({ track, number }: Segment): boolean {
  return track.missingBytesOf(number) > 0 && track.isFetchable(number);
}
