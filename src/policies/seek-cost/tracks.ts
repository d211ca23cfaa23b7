// How the tracks of a title lie in the cache. Each counts in places of its own: a file's are its
// bytes, and those of a track that players take whole segments of are the segments' numbers.
import { segmentCount, segmentsWithin, type Segment, type Track } from '../../cache/ladder.js';
import type { Link } from '../../cache/link.js';
import { toBlocks } from '../../cache/playback.js';
import type { PlayerProfile } from '../../cache/players.js';
import type { CacheSettings, Wanted } from '../../cache/policy.js';
import type { Video } from '../../cache/video.js';
import { joinRanges, lengthOf, overlapOf, type ByteRange } from '../../frames/byte-range.js';
import { RangeSet } from '../../frames/range-set.js';
import { meanBytesPerSecond, secondsAtByte } from '../../frames/seek-map.js';
import {
  cutsOf,
  regionOf,
  segmentCutsOf,
  segmentRegionOf,
  type Cuts,
  type Region,
} from './region.js';

export interface Places {
  readonly cuts: Cuts;
  readonly bytesPerSecond: number;
  /** False if it cannot be known where seeks begin in it. */
  readonly mayPrefetch: boolean;
  readonly remakeFactor?: number | undefined;
  /** Whether a place may hold bytes that are also those of the next. */
  readonly sharesBytes?: boolean;
  region(number: number, link: Link, player: PlayerProfile): Region;
  /** What lies outside all regions: that which every viewer needs, and the rest. */
  header(): [ByteRange[], ByteRange[]];
  /** The places that these bytes of one of its files lie in. */
  within(video: Video, range: ByteRange): ByteRange;
  secondsAt(place: number): number;
  /** The bytes of some places, in the files that the policy knows. */
  bytesAt(places: ByteRange): Wanted[];
  /** Those of them that are cached, and that no other place needs. */
  heldAt(places: ByteRange): Wanted[];
  holds(places: ByteRange): boolean;
  /** What would fetch all that they lack. */
  missingAt(places: ByteRange): Wanted[];
  lacks(places: ByteRange): boolean;
}

const NO_REGIONS: Cuts = { seconds: new Float64Array(1), places: new Float64Array(1) };

/** A file that is a title by itself. Of a ladder's file, only what is in no segment. */
export class FilePlaces implements Places {
  readonly cuts: Cuts;
  readonly bytesPerSecond: number;
  readonly mayPrefetch: boolean;
  #header: [ByteRange[], ByteRange[]] | undefined;

  constructor(
    private readonly video: Video,
    private readonly settings: CacheSettings,
    private readonly rest?: ByteRange[],
  ) {
    this.cuts = rest ? NO_REGIONS : cutsOf(video.map(), settings.blockBytes);
    this.bytesPerSecond = meanBytesPerSecond(video);
    this.mayPrefetch = !rest && video.map().kind === 'frames';
  }

  region(number: number, link: Link, player: PlayerProfile): Region {
    return regionOf(this.video.map(), this.cuts, number, link, this.settings, player);
  }

  header(): [ByteRange[], ByteRange[]] {
    if (this.rest) return [this.rest, []];
    if (this.#header) return this.#header;
    const { header, sizeBytes } = this.video.map();
    const { places } = this.cuts;
    const outside = new RangeSet([{ start: 0, end: sizeBytes }]);
    outside.remove({ start: places[0]!, end: places.at(-1)! });
    const blocks = header.map((range) => toBlocks(range, this.settings.blockBytes, sizeBytes));
    const needed = joinRanges(blocks).flatMap((range) => outside.within(range));
    for (const range of needed) outside.remove(range);
    return (this.#header = [needed, [...outside]]);
  }

  within(_video: Video, range: ByteRange): ByteRange {
    return range;
  }

  secondsAt(byte: number): number {
    return secondsAtByte(this.video.map(), byte);
  }

  bytesAt(range: ByteRange): Wanted[] {
    return [{ video: this.video, range }];
  }

  heldAt(range: ByteRange): Wanted[] {
    return this.holds(range) ? this.bytesAt(range) : [];
  }

  holds(range: ByteRange): boolean {
    return this.video.held.bytesWithin(range) > 0;
  }

  missingAt(range: ByteRange): Wanted[] {
    return this.video.held.gaps(range).map((gap) => ({ video: this.video, range: gap }));
  }

  lacks(range: ByteRange): boolean {
    return !this.video.held.has(range);
  }
}

export class SegmentPlaces implements Places {
  readonly cuts: Cuts;
  readonly mayPrefetch = true;
  sharesBytes = false;
  /** The file of each segment, while the policy knows it. */
  readonly #files = new Map<number, Video>();

  constructor(
    private readonly track: Track,
    private readonly settings: CacheSettings,
    private readonly jobFor: (segment: Segment) => Wanted,
  ) {
    this.cuts = segmentCutsOf(track);
  }

  get bytesPerSecond(): number {
    const { starts } = this.track;
    const middle = segmentCount(this.track) >> 1;
    return this.track.bytesOf(middle) / Math.max(0.1, starts[middle + 1]! - starts[middle]!);
  }

  get remakeFactor(): number | undefined {
    return this.track.remakeFactor;
  }

  setFile(video: Video, isKnown: boolean): void {
    const { first, count, rangeOf } = video.place!.segments!;
    for (let number = first; number < first + count; number++) {
      this.sharesBytes ||= number > first && rangeOf(number - 1).end > rangeOf(number).start;
      if (isKnown) this.#files.set(number, video);
      else if (this.#files.get(number) === video) this.#files.delete(number);
    }
  }

  region(number: number, link: Link): Region {
    return segmentRegionOf(this.track, this.cuts, number, link, this.settings);
  }

  header(): [ByteRange[], ByteRange[]] {
    return [[], []];
  }

  within(video: Video, range: ByteRange): ByteRange {
    const numbers = segmentsWithin(video.place!.segments!, range);
    return { start: numbers[0] ?? 0, end: (numbers.at(-1) ?? -1) + 1 };
  }

  secondsAt(number: number): number {
    return this.track.starts[number]!;
  }

  bytesAt({ start, end }: ByteRange): Wanted[] {
    const pieces: Wanted[] = [];
    for (let number = start; number < end; number++) {
      const video = this.#files.get(number);
      if (video) pieces.push({ video, range: video.place!.segments!.rangeOf(number) });
    }
    return pieces;
  }

  /** Where sound is stored among the pictures, neighbours need some of the same bytes. */
  heldAt(places: ByteRange): Wanted[] {
    const edges = [places.start - 1, places.end].map((start) => ({ start, end: start + 1 }));
    const neighbours = edges.flatMap((edge) => this.bytesAt(edge));
    return this.bytesAt(places).flatMap(({ video, range }) => {
      const own = new RangeSet(video.held.within(range));
      for (const other of neighbours.filter((one) => one.video === video)) {
        const shared = video.held.bytesWithin(overlapOf(range, other.range));
        if (video.held.bytesWithin(other.range) > shared) own.remove(other.range);
      }
      return [...own].map((range) => ({ video, range }));
    });
  }

  holds(places: ByteRange): boolean {
    const hasAny = ({ video, range }: Wanted): boolean => video.held.bytesWithin(range) > 0;
    const pieces = this.bytesAt(places).filter(hasAny);
    const isWholeFile = ({ video, range }: Wanted): boolean => lengthOf(range) === video.sizeBytes;
    return pieces.length > 0 && (pieces.some(isWholeFile) || this.heldAt(places).length > 0);
  }

  missingAt({ start, end }: ByteRange): Wanted[] {
    const { track } = this;
    const jobs: Wanted[] = [];
    for (let number = start; number < end; number++)
      if (this.#isFetchable(number)) jobs.push(this.jobFor({ track, number }));
    return jobs;
  }

  lacks({ start, end }: ByteRange): boolean {
    for (let number = start; number < end; number++) if (this.#isFetchable(number)) return true;
    return false;
  }

  #isFetchable(number: number): boolean {
    return this.track.missingBytesOf(number) > 0 && this.track.isFetchable(number);
  }
}
