// What is known of one title: its heat, and a plan for each of its tracks. A file by itself has one.
import {
  tracksOf,
  type Ladder,
  type Rendition,
  type Segment,
  type Track,
} from '../../cache/ladder.js';
import type { Wanted } from '../../cache/policy.js';
import type { Video } from '../../cache/video.js';
import { RangeSet } from '../../frames/range-set.js';
import type { Aging } from './aging.js';
import { demandsOf, wholeDemand, type Viewers } from './demand.js';
import type { Heat } from './heat.js';
import type { Demand } from './ranking.js';
import { TrackPlan, type Site } from './track-plan.js';
import { FilePlaces, SegmentPlaces } from './tracks.js';
import type { ByteRange } from '../../frames/byte-range.js';

export class TitlePlan {
  /** Those that have regions. */
  readonly tracks: TrackPlan[] = [];
  /** By file: its plan, and for a ladder's file the plan of what lies outside its segments. */
  readonly files = new Map<Video, TrackPlan[]>();
  readonly viewers: Viewers;
  /** When the heat that it was restored from was saved. */
  restoredMs = -Infinity;
  readonly #byTrack = new Map<Track, TrackPlan<SegmentPlaces>>();
  #demands: Map<Track, Demand> | undefined;

  constructor(
    readonly name: string,
    readonly heat: Heat,
    private readonly site: Site & { readonly aging: Pick<Aging, 'weight'> },
    private readonly ladder?: Ladder,
    jobFor?: (segment: Segment) => Wanted,
  ) {
    const zeros = (): number[] => ladder?.renditions.map(() => 0) ?? [];
    this.viewers = { steerable: zeros(), exact: zeros(), opening: zeros(), played: [] };
    for (const track of ladder ? tracksOf(ladder) : []) {
      const demand = (): Demand =>
        (this.#demands ??= demandsOf(ladder!, this.viewers, heat, site.aging.weight, site)).get(
          track,
        )!;
      const places = new SegmentPlaces(track, site.settings, jobFor!);
      const plan = new TrackPlan(places, ladder!.link, heat, demand, site);
      this.#byTrack.set(track, plan);
      this.tracks.push(plan);
      this.viewers.played.push(0);
    }
  }

  get plans(): TrackPlan[] {
    return [...new Set([...this.tracks, ...[...this.files.values()].flat()])];
  }

  addFile(video: Video): TrackPlan[] {
    const { heat, site } = this;
    const { segments } = video.place ?? {};
    const track = segments && this.#byTrack.get(segments.track)!;
    const rest = video.place && new RangeSet([{ start: 0, end: video.sizeBytes }]);
    for (let i = 0; segments && i < segments.count; i++)
      rest!.remove(segments.rangeOf(segments.first + i));
    track?.places.setFile(video, true);
    const plans: TrackPlan[] = track ? [track] : [];
    if (!rest || rest.totalBytes > 0) {
      const places = new FilePlaces(video, site.settings, rest && [...rest]);
      plans.push(new TrackPlan(places, video.link, heat, () => wholeDemand(heat), site));
    }
    if (!rest) this.tracks.push(...plans);
    this.files.set(video, plans);
    return plans;
  }

  /** Returns the plan of the track that has lost it, if that stays. */
  forgetFile(video: Video): TrackPlan | undefined {
    const { segments } = video.place ?? {};
    const track = segments && this.#byTrack.get(segments.track)!;
    track?.places.setFile(video, false);
    this.files.delete(video);
    return track;
  }

  /** Counts a seek by a player of this rendition. */
  addViewer(own: Rendition, kind: 'steerable' | 'exact' | 'opening', weight: number): void {
    this.viewers[kind][this.ladder!.renditions.indexOf(own)]! += weight;
    this.#demands = undefined;
  }

  /** Counts a read of a file. Returns the stretch of the title that it shows, if it is of pictures. */
  addPlay(video: Video, range: ByteRange, weight: number): [number, number] | undefined {
    const track = video.place?.segments?.track;
    const plan = video.place ? track && this.#byTrack.get(track) : this.tracks[0];
    const { start = 0, end = 0 } = plan?.places.within(video, range) ?? {};
    if (!plan || end <= start) return undefined;
    const [from, to] = [plan.places.secondsAt(start), plan.places.secondsAt(end)];
    if (!track) return [from, to];
    // A segment is read in pieces, and counts once, as its last byte is.
    const count = end - start - Number(range.end < video.place!.segments!.rangeOf(end - 1).end);
    if (count === 0) return undefined;
    this.viewers.played[this.tracks.indexOf(plan)]! += weight * count;
    const isPictures = this.ladder!.renditions.some(({ pictures }) => pictures === track);
    return isPictures ? [from, plan.places.secondsAt(start + count)] : undefined;
  }

  /** The history says how many sought, and what was saved says on which renditions. */
  shareOut(totals: Readonly<Record<keyof Viewers, number>>, saved: Viewers | undefined): void {
    for (const kind of Object.keys(totals) as (keyof Viewers)[]) {
      const weights = this.viewers[kind];
      const shares = saved?.[kind].length === weights.length ? saved[kind] : [];
      const all = shares.reduce((a, b) => a + b, 0);
      const shareOf = (i: number): number => (all > 0 ? shares[i]! / all : 1 / weights.length);
      weights.forEach((_, i) => (weights[i] = totals[kind] * shareOf(i)));
    }
  }

  relink(): void {
    this.#demands = undefined;
    for (const plan of this.plans) plan.relink();
  }

  scale(factor: number): void {
    this.heat.scale(factor);
    this.#demands = undefined;
    for (const weights of Object.values(this.viewers) as number[][])
      weights.forEach((weight, i) => (weights[i] = weight * factor));
    for (const plan of this.plans) plan.scale(factor);
  }
}
