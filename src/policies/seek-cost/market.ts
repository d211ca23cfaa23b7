// All that is cached, by what it is worth now. The cheapest extent of any title leaves first.
import type { Appraisal, Worth } from '../../cache/appraisal.js';
import type { PolicyContext } from '../../cache/policy.js';
import type { Video } from '../../cache/video.js';
import { Heap } from '../../common/heap.js';
import { overlapOf, totalLength, type ByteRange } from '../../frames/byte-range.js';
import type { Aging } from './aging.js';
import type { Ranked } from './ranked.js';
import { NEVER, type Recency } from './recency.js';
import type { Part, Stake, TrackPlan } from './track-plan.js';
import { TUNING } from './tuning.js';

interface Bid {
  readonly part: Part;
  readonly ranked: Ranked;
  readonly place: number;
  readonly value: number;
}

/** Bounds how long an eviction keeps requests waiting. */
const RANKINGS_AT_ONCE = 8;
/** It leaves last, but it can leave. */
const LEASED: Stake = { value: 1e100, watchValue: 0, cover: 0, stamp: NEVER };

export class Market {
  /** What the extent that left last was worth. */
  evictedValue = 0;
  /** By the value of the cheapest cached extent. Heat only grows, so an old key errs on the low side. */
  readonly #parts = new Heap<Part>();
  #hand: Iterator<Part> | undefined;
  #owedSteps = 0;
  /** The low renditions that the cache has made, and their mean heat when it was last worked out. */
  readonly #made = new Set<TrackPlan>();
  #madeHeat: number | undefined;

  constructor(
    private readonly context: PolicyContext,
    private readonly recency: Recency,
    private readonly aging: Pick<Aging, 'weight'>,
  ) {}

  /** Takes in what a track holds already. Ranking a long one is put off until room is needed. */
  enter(parts: ReadonlySet<Part>): void {
    for (const part of parts) {
      if (parts.size <= RANKINGS_AT_ONCE && part.stakes.length === 0) this.file(part);
      else this.#rekey(part);
    }
  }

  /** These may hold something that is worth less than was thought. */
  doubt(parts: readonly Part[]): void {
    for (const part of parts.filter((one) => this.#parts.has(one))) {
      part.stakes = [];
      this.#rekey(part);
    }
  }

  forget(plan: TrackPlan): void {
    this.#made.delete(plan);
    for (const part of plan.parts.values()) this.#parts.delete(part);
  }

  /** Keeps those of these bytes that fit, or that are worth more than something cached. */
  admit(plan: TrackPlan, video: Video, range: ByteRange): void {
    const places = plan.places.within(video, range);
    for (const part of plan.partsAt(places)) {
      const ranked = plan.ranked(part);
      let isKept = false;
      for (const place of ranked.meeting(places)) {
        const offered: ByteRange[] = [];
        for (const own of ranked.ranges(place))
          for (const piece of plan.places.bytesAt(own))
            if (piece.video === video) offered.push(overlapOf(piece.range, range));
        const value = this.#valueOf(plan, stakeOf(plan, ranked, place));
        if (value < this.#parts.leastKey && totalLength(offered) > this.context.freeBytes())
          continue;
        for (const piece of offered) this.context.keep(video, piece);
        ranked.worths[place] = value;
        isKept = true;
      }
      if (isKept) this.file(part);
    }
  }

  /** Returns the part that has lost an extent. */
  evict(): Part {
    const { part, ranked, place, value } = this.cheapest()!;
    const { plan } = part;
    for (const own of ranked.ranges(place))
      for (const { video, range } of plan.places.heldAt(own))
        this.context.drop(video, range, this.#worthOf(value));
    if (plan.leased.totalBytes === 0) this.evictedValue = value;
    this.file(part);
    if (plan.places.sharesBytes)
      for (const side of [-1, 1]) {
        const beside = plan.parts.get(part.number + side);
        if (beside && !this.#parts.has(beside)) this.#rekey(beside);
      }
    return part;
  }

  /** After a few stale parts have been ranked anew, the cheapest of those will do. */
  cheapest(): Bid | undefined {
    let best: Bid | undefined;
    for (let part, rankings = 0; (part = this.#parts.least);) {
      if (part.plan.needsRanking(part) && ++rankings > RANKINGS_AT_ONCE && best) return best;
      const bid = this.file(part);
      if (bid && this.#parts.least === part) return bid;
      if (bid && bid.value < (best?.value ?? Infinity)) best = bid;
    }
    return undefined;
  }

  /** Files a part under its cheapest cached extent, and returns that. */
  file(part: Part): Bid | undefined {
    const { plan } = part;
    const ranked = plan.ranked(part);
    const { worths } = ranked;
    const revalue = (place: number): void => {
      const isHeld = ranked.some(place, plan.holds);
      worths[place] = isHeld ? this.#valueOf(plan, stakeOf(plan, ranked, place)) : Infinity;
    };
    const isDue =
      part.stakes.length === 0 || this.recency.clock - ranked.valuedAt > this.#roundBytes;
    if (isDue) {
      for (let place = 0; place < worths.length; place++) revalue(place);
      ranked.valuedAt = this.recency.clock;
    }
    for (;;) {
      let [place, last] = [-1, -1];
      for (let i = 0, least = Infinity; i < worths.length; i++) {
        if (worths[i] === Infinity) continue;
        if (worths[(last = i)]! <= least) least = worths[(place = i)]!;
      }
      if (place < 0) break;
      // It may have been read or dropped since.
      const before = worths[place]!;
      revalue(place);
      const value = worths[place]!;
      if (value > before) continue;
      part.stakes = [stakeOf(plan, ranked, place), stakeOf(plan, ranked, last)];
      this.#parts.set(part, value, -part.number);
      return { part, ranked, place, value };
    }
    part.stakes = [];
    // Bytes that a segment shared become its own when its neighbour leaves.
    if (!isDue) return this.file(part);
    this.#parts.delete(part);
    return undefined;
  }

  /** Stamps have aged by this many bytes. A hand goes round, and lowers the keys to match. */
  age(bytes: number): void {
    const { size } = this.#parts;
    this.#owedSteps = Math.min(size, this.#owedSteps + (size * bytes) / this.#roundBytes);
    for (; this.#owedSteps >= 1; this.#owedSteps--) {
      const next = (this.#hand ??= this.#parts.items()).next();
      if (!next.done) this.#rekey(next.value);
      else {
        this.#hand = this.#madeHeat = undefined;
        this.recency.refresh();
      }
    }
  }

  scale(factor: number): void {
    this.evictedValue *= factor;
    this.#madeHeat = undefined;
    this.#parts.scale(factor);
  }

  /** A part's bytes, the first to leave first. */
  appraise(part: Part): Appraisal[] {
    const { plan } = part;
    const ranked = plan.ranked(part);
    return [...ranked.worths.keys()].reverse().flatMap((place) => {
      const worth = this.#worthOf(this.#valueOf(plan, stakeOf(plan, ranked, place)));
      const pieces = ranked.ranges(place).flatMap((range) => plan.places.bytesAt(range));
      return pieces.map(({ video, range }) => ({ video, range, worth }));
    });
  }

  nextToLeave(count: number): Appraisal[] {
    this.cheapest();
    return this.#parts
      .leastOf(count)
      .flatMap((part) => this.appraise(part))
      .filter(({ worth }) => worth!.measure !== 'in-use')
      .flatMap((piece) =>
        piece.video.held.within(piece.range).map((range) => ({ ...piece, range })),
      )
      .sort((a, b) => a.worth!.value - b.worth!.value)
      .slice(0, count);
  }

  get #roundBytes(): number {
    return Math.max(1, this.context.settings.capacityBytes / TUNING.roundsPerCache);
  }

  #rekey(part: Part): void {
    let key = part.stakes.length > 0 ? Infinity : 0;
    for (const stake of part.stakes) key = Math.min(key, this.#valueOf(part.plan, stake));
    this.#parts.set(part, key, -part.number);
  }

  #valueOf(plan: TrackPlan, { value, watchValue, cover, stamp }: Stake): number {
    const { recency } = this;
    const { heat } = plan;
    const believed =
      recency.landings.shares[0]! * (value - watchValue) + recency.reads.shares[0]! * watchValue;
    const byHeat =
      believed * (recency.visits.shares[0]! + recency.outlookOf(heat.stamp).visits / heat.weight);
    const kept = Math.max(byHeat, value * this.#remakeWeightOf(plan));
    if (stamp === NEVER) return kept;
    const { landings, passes } = this.recency.outlookOf(stamp);
    return kept + cover * landings + plan.watchMsPerByte * passes;
  }

  /**
   * A made stretch comes back only by a read of its original, so it cannot be fetched once its title
   * turns out to be wanted. It counts that many times over, and as if its title were an average one.
   */
  #remakeWeightOf(plan: TrackPlan): number {
    const { remakeFactor } = plan.places;
    if (!remakeFactor) return 0;
    const all = this.#made.add(plan);
    this.#madeHeat ??= [...all].reduce((sum, { heat }) => sum + heat.weight, 0) / all.size;
    return remakeFactor * Math.max(1, this.#madeHeat / plan.heat.weight);
  }

  /** In the weight of a seek now, so that values do not seem to grow as heat ages. */
  #worthOf(value: number): Worth {
    if (value > LEASED.value / 1e20) return { measure: 'in-use', value: 0 };
    return { measure: 'saved-ms-per-megabyte', value: (1e6 * value) / this.aging.weight };
  }
}

function stakeOf({ heat, leased }: TrackPlan, ranked: Ranked, place: number): Stake {
  if (leased.totalBytes > 0 && ranked.some(place, (range) => leased.bytesWithin(range) > 0))
    return LEASED;
  const stamp = heat.stampAt(ranked.seconds(place));
  return {
    value: ranked.value(place),
    watchValue: ranked.watchValue(place),
    cover: ranked.cover(place),
    stamp,
  };
}
