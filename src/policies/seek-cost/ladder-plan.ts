// What each segment of a ladder would save. Seeks are learnt per title, and shared out among the
// renditions by who plays which. The lowest rendition spares a wait for few bytes, so it comes first
// nearly everywhere. A viewer's own spares only the low start, which pays where many seeks land.
import {
  renditionsBelow,
  segmentAt,
  segmentCount,
  tracksOf,
  type Ladder,
  type LadderSeek,
  type Rendition,
  type Segment,
  type Track,
} from '../../cache/ladder.js';
import { fetchMs } from '../../cache/link.js';
import { lowPriceOf, SEGMENT_LEAD_SECONDS } from '../../cache/low-start.js';
import type { CacheSettings, Wanted } from '../../cache/policy.js';
import type { Heat } from './heat.js';

export interface LadderPrices {
  readonly 'traffic-weight': number;
  readonly 'miss-ms': number;
}

/** For each rendition, the weight of the seeks made on it. */
export interface Audience {
  /** By players that can be told to start lower, by those that cannot, and openings. */
  readonly steerable: number[];
  readonly exact: number[];
  readonly opening: number[];
  /** For each track, that of the segments played. */
  readonly played: number[];
}

/** The shares of all seeks that meet a track. */
interface Demand {
  /** They wait for it if it is missing. */
  waiting: number;
  /** They start lower if it is missing. */
  lowered: number;
  opening: number;
  played: number;
  /** It is small, and every seek on its side of the ladder can start on it. */
  isBase: boolean;
}

/** One seek changes the expected landings this far around it. */
const REACH_SECONDS = 100;
/** All landings are worked out again once the title's heat has grown by this share. */
const STALE_GROWTH = 0.1;
/** Free room is filled with the upper renditions only where this share of a seek is expected. */
const LEAST_LANDINGS = 0.25;
const MAX_CELLS = 50_000;

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

export class LadderPlan {
  readonly tracks: readonly Track[];
  readonly audience: Audience;
  /** The expected landings in equal cells of the timeline. */
  readonly #cells: Float64Array;
  readonly #cellSeconds: number;
  #demands = new Map<Track, Demand>();
  #plannedHeat = 0;
  #prior: number;

  constructor(
    readonly ladder: Ladder,
    readonly heat: Heat,
    readonly jobFor: (segment: Segment) => Wanted,
    private readonly prices: LadderPrices,
    private readonly settings: CacheSettings,
  ) {
    const zeros = (): number[] => ladder.renditions.map(() => 0);
    this.tracks = tracksOf(ladder);
    const played = this.tracks.map(() => 0);
    this.audience = { steerable: zeros(), exact: zeros(), opening: zeros(), played };
    this.#prior = heat.weight;
    this.#cellSeconds = Math.max(1, ladder.durationSeconds / MAX_CELLS);
    this.#cells = new Float64Array(Math.ceil(ladder.durationSeconds / this.#cellSeconds));
  }

  /** Returns whether all values have changed, and not only those near the seek. */
  addSeek({ seconds, own, isSteerable }: LadderSeek, weight: number): boolean {
    const { steerable, exact, opening } = this.audience;
    const kind = seconds === 0 ? opening : isSteerable ? steerable : exact;
    kind[this.ladder.renditions.indexOf(own)]! += weight;
    this.heat.addSeek(seconds, weight, !isSteerable);
    const isStale = this.heat.weight > (1 + STALE_GROWTH) * this.#plannedHeat;
    if (isStale) this.replan();
    else this.#fillCells(seconds - REACH_SECONDS, seconds + REACH_SECONDS);
    return isStale;
  }

  addPlay({ track, number }: Segment, weight: number): void {
    this.audience.played[this.tracks.indexOf(track)]! += weight;
    if (this.ladder.renditions.some(({ pictures }) => pictures === track))
      this.heat.addWatch(track.starts[number]!, track.starts[number + 1]!, weight);
  }

  replan(): void {
    this.#plannedHeat = this.heat.weight;
    this.#fillCells(0, Infinity);
    this.#demands = this.#demandsNow();
  }

  scale(factor: number): void {
    this.heat.scale(factor);
    this.#prior = Math.max(1e-30, factor * this.#prior);
    for (const weights of Object.values(this.audience) as number[][])
      weights.forEach((weight, i) => (weights[i] = weight * factor));
    this.replan();
  }

  /** Playlists and initialisation segments hold up a viewer whatever else is cached. */
  headerValue(bytes: number): number {
    return (this.heat.weight * (fetchMs(this.ladder.link, bytes) + this.prices['miss-ms'])) / bytes;
  }

  /** Expected milliseconds saved per byte, in seeks. */
  seekValue(track: Track, number: number): number {
    const { waiting, lowered, opening } = this.#demands.get(track)!;
    const bytes = Math.max(1, track.bytesOf(number));
    const lengthMs = Math.max(1, 1000 * (track.starts[number + 1]! - track.starts[number]!));
    const waitMs = fetchMs(this.ladder.link, bytes);
    const missMs = waitMs + this.prices['miss-ms'];
    // It is late for the seeks that land this close to the end of the segment before it.
    const neededMs = waitMs + 1000 * SEGMENT_LEAD_SECONDS;
    const lateShare = Math.min(1, neededMs / lengthMs);
    const here = this.#landings(track, number);
    const late = number > 0 ? lateShare * this.#landings(track, number - 1) : 0;
    const stallMs = Math.max(neededMs / 2, neededMs - lengthMs / 2);
    const lowMs = Math.min(missMs, (lowPriceOf(this.settings) * lengthMs) / 1000);
    const savedMs =
      Math.max(waiting, number === 0 ? opening : 0) * here * missMs +
      waiting * late * stallMs +
      lowered * (here + late) * lowMs;
    return savedMs / bytes;
  }

  /** With the traffic that it saves, which is no reason to prefetch it. */
  value(track: Track, number: number): number {
    const msPerByte = (this.prices['traffic-weight'] * 1000) / this.ladder.link.bytesPerSecond;
    const watched = this.heat.watchedAt((track.starts[number]! + track.starts[number + 1]!) / 2);
    return this.seekValue(track, number) + this.#demands.get(track)!.played * watched * msPerByte;
  }

  /** Whether it is worth fetching before anybody asks, room allowing. */
  isLikely(track: Track, number: number, weightOfOneSeek: number): boolean {
    const { isBase, waiting, lowered, opening } = this.#demands.get(track)!;
    if (isBase) return true;
    const share = number === 0 ? opening : waiting + lowered;
    const around = this.#landings(track, number) + this.#landings(track, Math.max(0, number - 1));
    return share * around >= LEAST_LANDINGS * weightOfOneSeek;
  }

  segmentsNear(track: Track, seconds: number): [first: number, end: number] {
    const end = segmentAt(track, seconds + REACH_SECONDS) + 1;
    return [segmentAt(track, seconds - REACH_SECONDS), Math.min(end, segmentCount(track))];
  }

  #landings({ starts }: Track, number: number): number {
    const [from, to] = [
      starts[number]! / this.#cellSeconds,
      starts[number + 1]! / this.#cellSeconds,
    ];
    let weight = 0;
    for (let cell = Math.floor(from); cell < to && cell < this.#cells.length; cell++)
      weight += this.#cells[cell]! * (Math.min(to, cell + 1) - Math.max(from, cell));
    return weight;
  }

  #fillCells(fromSeconds: number, toSeconds: number): void {
    const step = this.#cellSeconds;
    const first = Math.max(0, Math.floor(fromSeconds / step));
    const end = Math.min(this.#cells.length, Math.ceil(toSeconds / step));
    this.#cells.fill(0, first, end);
    for (const { seconds, weight } of this.heat.landings(first * step, end * step, step))
      this.#cells[Math.min(end - 1, Math.floor(seconds / step))]! += weight;
  }

  #demandsNow(): Map<Track, Demand> {
    const { ladder, tracks, audience } = this;
    const { renditions } = ladder;
    const prior = this.#prior / renditions.length;
    const seeks = sum(audience.steerable) + sum(audience.exact) + this.#prior;
    const playedOf = (track: Track): number => audience.played[tracks.indexOf(track)]!;
    const plays = sum(renditions.map(({ pictures }) => playedOf(pictures))) + this.#prior;
    const demands = new Map(
      tracks.map((track): [Track, Demand] => {
        const played = playedOf(track) / plays;
        return [track, { waiting: 0, lowered: 0, opening: 0, played, isBase: false }];
      }),
    );
    const add = (
      to: Rendition,
      kind: 'waiting' | 'opening',
      share: number,
      isBase = false,
    ): void => {
      const heard = sum(to.sounds.map(playedOf)) + this.#prior;
      for (const track of [to.pictures, ...to.sounds]) {
        const own = playedOf(track) + (track === to.sounds[0] ? this.#prior : 0);
        const part = track === to.pictures ? 1 : own / heard;
        demands.get(track)![kind] += share * part;
        if (isBase && part > 0) demands.get(track)!.isBase = true;
      }
    };
    renditions.forEach((own, i) => {
      const steerable = (audience.steerable[i]! + prior) / seeks;
      const lowest = this.#lowestFor(own);
      add(own, 'opening', (audience.opening[i]! + prior) / (sum(audience.opening) + this.#prior));
      add(own, 'waiting', audience.exact[i]! / seeks);
      add(lowest ?? own, 'waiting', steerable, lowest !== undefined);
      if (!lowest) return;
      for (const track of [own.pictures, ...own.sounds.slice(0, 1)])
        if (!lowest.sounds.includes(track)) demands.get(track)!.lowered += steerable;
    });
    return demands;
  }

  /** Undefined if waiting for this rendition costs less than a low start does. */
  #lowestFor(own: Rendition): Rendition | undefined {
    const { pictures } = own;
    const lengthSeconds = pictures.starts.at(-1)! / segmentCount(pictures);
    const bytes = pictures.bytesOf(segmentCount(pictures) >> 1);
    const missMs = fetchMs(this.ladder.link, bytes) + this.prices['miss-ms'];
    const isCheaper = (lowPriceOf(this.settings) * lengthSeconds) / 2 < missMs;
    return isCheaper ? renditionsBelow(this.ladder, own)[0] : undefined;
  }
}
