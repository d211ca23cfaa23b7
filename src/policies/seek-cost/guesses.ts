// Spends the idle link on each viewer's next seek, by expected gain per byte.
import type { PolicyContext, Wanted } from '../../cache/policy.js';
import { lengthOf, overlapOf, type ByteRange } from '../../frames/byte-range.js';
import type { Market } from './market.js';
import type { Recency } from './recency.js';
import type { Forecast } from './steps.js';
import type { TitlePlan } from './title-plan.js';
import type { TrackPlan } from './track-plan.js';
import { TUNING } from './tuning.js';

interface Guess {
  readonly plan: TrackPlan;
  readonly ranges: readonly ByteRange[];
  readonly span: ByteRange;
  readonly seconds: number;
  /** In times the least that is worth fetching. */
  readonly gain: number;
}

interface Lease extends Pick<Guess, 'plan' | 'span'> {
  readonly forecast: Forecast;
  readonly untilMs: number;
  readonly bytes: number;
}

const bytesOf = (jobs: readonly Wanted[]): number =>
  jobs.reduce((sum, { range }) => sum + lengthOf(range), 0);

/** The missing extents that are worth fetching, best first. */
function guessesFor({ tracks, heat }: TitlePlan, { densityAt, peaks }: Forecast): Guess[] {
  const found: Guess[] = [];
  for (const plan of tracks.filter(({ places }) => places.mayPrefetch)) {
    const leastGain = (TUNING.leastGuessGain * 1000) / plan.link.bytesPerSecond;
    // No extent saves more than this where one seek lands on each second.
    const mostCover = plan.coldValue / heat.floorDensity;
    const likely = peaks.filter((seconds) => densityAt(seconds) * mostCover > leastGain);
    for (const part of new Set(likely.flatMap((seconds) => plan.partsNear(seconds, seconds)))) {
      const ranked = plan.ranked(part);
      for (let place = 0; place < ranked.count; place++) {
        if (ranked.cover(place) === 0 || !ranked.some(place, plan.lacks)) continue;
        const seconds = ranked.seconds(place);
        // It serves the seeks for a second or two on either side.
        const density =
          (densityAt(seconds - 1.2) + densityAt(seconds) + densityAt(seconds + 1.2)) / 3;
        const gain = (ranked.cover(place) * density) / leastGain;
        if (gain > 1)
          found.push({
            plan,
            ranges: ranked.ranges(place),
            seconds,
            span: ranked.span(place),
            gain,
          });
      }
    }
  }
  return found.sort((a, b) => b.gain - a.gain);
}

/** What is fetched stays, whatever its rank, until its viewer has moved on or settled down. */
export class Guesses {
  #leases: Lease[] = [];

  constructor(
    private readonly context: PolicyContext,
    private readonly market: Market,
    private readonly recency: Recency,
  ) {}

  wanted(title: TitlePlan, forecast: Forecast): Wanted[] {
    this.expire();
    if (!forecast.isCurrent() || title.tracks.length === 0) return [];
    const leasedBytes = this.#leases.reduce((sum, { bytes }) => sum + bytes, 0);
    let roomBytes = Math.min(
      TUNING.guessSeconds * title.tracks[0]!.link.bytesPerSecond,
      TUNING.guessShare * this.context.settings.capacityBytes - leasedBytes,
    );
    const wanted: Wanted[] = [];
    const first = this.#leases.length;
    for (const { plan, span, ranges, seconds, gain } of roomBytes > 0
      ? guessesFor(title, forecast)
      : []) {
      const own = ranges.flatMap((range) => plan.places.missingAt(range));
      const isBuiltOn = this.#leases
        .slice(first)
        .some((one) => one.plan === plan && lengthOf(overlapOf(one.span, span)) > 0);
      const jobs = isBuiltOn ? own : plan.places.missingAt(span);
      const bytes = bytesOf(jobs);
      if (bytes > roomBytes || gain * bytesOf(own) < bytes) continue;
      roomBytes -= bytes;
      wanted.push(...jobs);
      plan.leased.add(span);
      this.#leases.push({
        plan,
        span,
        forecast,
        bytes,
        untilMs: this.context.nowMs() + TUNING.guessHoldMs,
      });
      // After that it stays as long as bytes that were just read would.
      title.heat.renew(plan.places.secondsAt(span.start), seconds, this.recency);
    }
    return wanted;
  }

  expire(): void {
    const isOver = ({ forecast, untilMs }: Lease): boolean =>
      !forecast.isCurrent() || untilMs <= this.context.nowMs();
    const over = this.#leases.filter(isOver);
    if (over.length === 0) return;
    this.#leases = this.#leases.filter((lease) => !isOver(lease));
    for (const { plan, span } of over) plan.leased.remove(span);
    for (const { plan, span } of this.#leases) plan.leased.add(span);
    for (const { plan, span } of over) this.market.doubt(plan.partsAt(span));
  }
}
