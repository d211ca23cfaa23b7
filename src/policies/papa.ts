// Popularity-aware partial caching, after Shen, Tu and Steinbach. Suffix frames leave first, by
// least weighted distortion (WD: popularity × distortion). Then prefix frames leave, by least
// weighted waiting time (WWT: popularity × size ÷ the origin's rate). Popularity (P) is a segment's
// requests within a time window: the viewings that start in it, or as in the paper's section 2.3
// the requests for its frames. A seek starts where its segment does.
import { z } from 'zod';
import { Heap } from '../common/heap.js';
import type { Appraisal, Worth } from '../cache/appraisal.js';
import type { LayoutRule } from '../cache/layout.js';
import type { Link } from '../cache/link.js';
import type { Policy, PolicyContext, Wanted } from '../cache/policy.js';
import { cheapestStart } from '../cache/seek.js';
import type { PastViewing, Video, Viewing } from '../cache/video.js';
import { joinRanges, lengthOf, totalLength, type ByteRange } from '../frames/byte-range.js';
import { sampleAt } from '../frames/sample-table.js';
import { floorIndex } from '../frames/search.js';
import { definePolicy } from './definition.js';
import {
  dropOrder,
  HEADER,
  piecesOf,
  prefixFrames,
  rateOf,
  worthOf,
  type Requested,
} from './papa/frames.js';

const options = z
  .object({
    'prefix-gops': z.coerce.number().int().min(1).optional(),
    'segment-gops': z.coerce.number().int().min(1).optional(),
    'window-hours': z.coerce.number().positive().default(168),
    popularity: z.enum(['starts', 'frames']).default('starts'),
  })
  .refine((given) => (given['prefix-gops'] ?? 0) <= (given['segment-gops'] ?? Infinity), {
    path: ['prefix-gops'],
    message: 'cannot be more than segment-gops',
  });

interface Segment extends Requested {
  /** Popularity is the same across a segment, so its frames leave in one order. This is the next. */
  cursor: number;
  /** That frame's distortion if it is in the suffix, else its size. */
  weight: number;
  heap: Heap<Segment> | undefined;
  /** Kept here so that planning a prefetch need not load every index. */
  suffixBytes: number;
  missingPrefixBytes: number;
  /** The size of the largest prefix frame that it lacks, once that has been asked for. */
  largestMissingBytes: number | undefined;
}

interface Request {
  readonly segment: Segment;
  readonly count: number;
}

class Papa implements Policy {
  readonly layoutRule: Partial<LayoutRule>;
  readonly #segments = new Map<Video, Map<number, Segment>>();
  readonly #suffixes = new Heap<Segment>();
  readonly #prefixes = new Heap<Segment>();
  /** Requests inside the window, oldest first. */
  readonly #requests = new Heap<Request>();
  /** Requested segments whose prefix is not whole. */
  readonly #lacking = new Set<Segment>();
  /** How many of a video's prefixes are known to be cached, from its first. Infinity for all. */
  readonly #completeUntil = new WeakMap<Video, number>();
  readonly #windowMs: number;
  readonly #countsFrames: boolean;
  #suffixBytes = 0;

  constructor(
    private readonly context: PolicyContext,
    given: z.output<typeof options>,
  ) {
    this.#windowMs = given['window-hours'] * 3_600_000;
    this.#countsFrames = given.popularity === 'frames';
    this.layoutRule = {
      prefixGops: given['prefix-gops'] ?? context.settings.prefixGops,
      segmentGops: given['segment-gops'] ?? context.settings.segmentGops,
    };
  }

  add(video: Video, past: readonly PastViewing[]): void {
    this.#segments.set(video, new Map());
    for (const viewing of past) {
      this.#countStart(video, viewing);
      if (!this.#countsFrames) continue;
      const { positionSeconds, watchedSeconds, atMs } = viewing;
      const { video: track } = video.index();
      const first = video.layout().firstFrame(video.layout().segmentAt(positionSeconds));
      this.#countFrames(video, first, sampleAt(track, positionSeconds + watchedSeconds) + 1, atMs);
    }
    for (const range of video.held) this.#rankAll(video, range);
    this.#update();
  }

  forget(video: Video): void {
    for (const segment of this.#segments.get(video)!.values()) {
      segment.heap?.delete(segment);
      segment.heap = undefined;
      segment.missingPrefixBytes = 0;
      this.#lacking.delete(segment);
      this.#suffixBytes -= segment.suffixBytes;
    }
    this.#segments.delete(video);
  }

  onStart(viewing: Viewing): void {
    this.#update();
    this.#countStart(viewing.video, viewing);
  }

  onRead({ video }: Viewing, { start, end }: ByteRange): void {
    if (!this.#countsFrames) return;
    // A frame that is read in pieces counts with its first byte.
    const { offsets } = video.index().video;
    const [first, last] = [floorIndex(offsets, start - 1) + 1, floorIndex(offsets, end - 1)];
    this.#countFrames(video, first, last + 1, this.context.nowMs());
  }

  admit(video: Video, range: ByteRange): void {
    this.context.keep(video, range);
    this.#rankAll(video, range);
  }

  evict(): void {
    const segment = this.#suffixes.least ?? this.#prefixes.least!;
    const { video, number, cursor } = segment;
    const layout = video.layout();
    const frame = number === HEADER ? undefined : dropOrder(layout, number)[cursor]!;
    const ranges = frame === undefined ? layout.outside : [layout.frameRange(number, frame)];
    const worth = worthOf(segment, segment.heap === this.#suffixes, segment.weight, frame);
    for (const range of ranges) this.context.drop(video, range, worth);
    if (segment.heap === this.#prefixes) this.#completeUntil.delete(video);
    this.#rank(segment, cursor);
  }

  update(): void {
    this.#update();
  }

  #update(): void {
    const oldestMs = this.context.nowMs() - this.#windowMs;
    while (this.#requests.leastKey <= oldestMs) {
      const request = this.#requests.least!;
      this.#requests.delete(request);
      this.#addRequests(request.segment, -request.count);
    }
  }

  /** Missing prefix frames that would stay: there is room for them, or they outrank the weakest. */
  wanted(budgetBytes: number, link?: Link): Wanted[] {
    const wanted: Wanted[] = [];
    let roomBytes = this.context.freeBytes() + this.#suffixBytes;
    const mayStay = (segment: Segment): boolean =>
      segment.missingPrefixBytes <= roomBytes ||
      this.#largestMissingBytes(segment) > this.#leastFrameBytes(segment);
    for (const segment of this.#incompletePrefixes(link, mayStay)) {
      const { video, number, requests } = segment;
      let ranges = video.held.gaps(video.layout().prefixRange(number));
      if (totalLength(ranges) > roomBytes) {
        if (requests === 0) break;
        const leastBytes = this.#leastFrameBytes(segment);
        const frames = prefixFrames(segment).filter((frame) => lengthOf(frame) > leastBytes);
        ranges = joinRanges(frames).flatMap((range) => video.held.gaps(range));
      }
      wanted.push(...ranges.map((range) => ({ video, range })));
      roomBytes -= totalLength(ranges);
      budgetBytes -= totalLength(ranges);
      if (budgetBytes <= 0) break;
    }
    return wanted;
  }

  chooseStart(video: Video, seconds: number): number {
    const layout = video.layout();
    const start = layout.startSeconds[layout.segmentAt(seconds)]!;
    const { settings } = this.context;
    const isTooEarly = seconds - start > settings.maxEarlySeconds;
    return isTooEarly ? cheapestStart(video, seconds, settings) : start;
  }

  appraise(video: Video, { start, end }: ByteRange): Appraisal[] {
    const layout = video.layout();
    const pieces: Appraisal[] = [];
    for (
      let number = layout.segmentAtByte(start);
      number <= layout.segmentAtByte(end - 1);
      number++
    ) {
      const requests = this.#segments.get(video)!.get(number)?.requests ?? 0;
      for (const piece of piecesOf({ video, number, requests })) pieces.push(piece);
    }
    return pieces;
  }

  nextToLeave(count: number): Appraisal[] {
    const isHeld = ({ video, range }: Appraisal): boolean => video.held.bytesWithin(range) > 0;
    const stage = ({ measure }: Worth): number => Number(measure === 'weighted-waiting-time');
    return [...this.#suffixes.leastOf(count), ...this.#prefixes.leastOf(count)]
      .flatMap((segment) => piecesOf(segment).filter(isHeld).slice(0, count))
      .sort(
        ({ worth: a }, { worth: b }) =>
          stage(a) - stage(b) || a.value - b.value || a.weight! - b.weight!,
      )
      .slice(0, count);
  }

  /** Requested segments by weighted waiting time, then the others of videos that have viewers. */
  *#incompletePrefixes(
    link: Link | undefined,
    mayStay: (segment: Segment) => boolean,
  ): Generator<Requested> {
    const isOnLink = ({ video }: Segment): boolean => !link || video.link === link;
    const waiting = (segment: Segment): number =>
      (segment.requests * segment.missingPrefixBytes) / rateOf(segment);
    yield* [...this.#lacking]
      .filter((segment) => isOnLink(segment) && mayStay(segment))
      .sort((a, b) => waiting(b) - waiting(a) || a.video.id - b.video.id);

    const headers = [...this.#segments.values()].flatMap((segments) => segments.get(HEADER) ?? []);
    const watched = headers.filter((header) => header.requests > 0 && isOnLink(header));
    for (const { video } of watched.sort((a, b) => b.requests - a.requests)) {
      let first = this.#completeUntil.get(video) ?? 0;
      if (first === Infinity) continue;
      const layout = video.layout();
      while (first < layout.segmentCount && video.held.has(layout.prefixRange(first))) first++;
      this.#completeUntil.set(video, first < layout.segmentCount ? first : Infinity);
      for (let number = first; number < layout.segmentCount; number++) {
        if (video.held.has(layout.prefixRange(number))) continue;
        if (!this.#segments.get(video)!.get(number)?.requests) yield { video, number, requests: 0 };
      }
    }
  }

  /** A prefix frame must be larger than this to outrank the weakest that is cached. */
  #leastFrameBytes(segment: Requested): number {
    return ((this.#prefixes.leastKey * rateOf(segment)) / segment.requests) * 1.001;
  }

  #largestMissingBytes(segment: Segment): number {
    return (segment.largestMissingBytes ??= prefixFrames(segment)
      .filter((frame) => !segment.video.held.has(frame))
      .reduce((most, frame) => Math.max(most, lengthOf(frame)), 0));
  }

  #segment(video: Video, number: number): Segment {
    const segments = this.#segments.get(video)!;
    let segment = segments.get(number);
    if (!segment) {
      segment = {
        video,
        number,
        requests: 0,
        cursor: 0,
        weight: 0,
        heap: undefined,
        suffixBytes: 0,
        missingPrefixBytes: number === HEADER ? 0 : lengthOf(video.layout().prefixRange(number)),
        largestMissingBytes: undefined,
      };
      segments.set(number, segment);
    }
    return segment;
  }

  #countStart(video: Video, { atMs, positionSeconds }: Omit<PastViewing, 'watchedSeconds'>): void {
    const layout = video.layout();
    const number = layout.segmentAt(positionSeconds);
    // The header is requested as much as the segment that the viewing begins with.
    const frames = layout.firstFrame(number + 1) - layout.firstFrame(number);
    if (!this.#countsFrames) this.#count(video, number, 1, atMs);
    this.#count(video, HEADER, this.#countsFrames ? frames : 1, atMs);
  }

  #countFrames(video: Video, first: number, end: number, atMs: number): void {
    const layout = video.layout();
    const firstNumber = floorIndex(layout.firstGop, floorIndex(layout.index.gopStarts, first));
    for (let number = firstNumber, from = first; from < end; from = layout.firstFrame(++number)) {
      this.#count(video, number, Math.min(end, layout.firstFrame(number + 1)) - from, atMs);
    }
  }

  #count(video: Video, number: number, count: number, atMs: number): void {
    const segment = this.#segment(video, number);
    this.#requests.set({ segment, count }, atMs, number === HEADER ? 1 : 0);
    this.#addRequests(segment, count);
  }

  #addRequests(segment: Segment, change: number): void {
    segment.requests += change;
    this.#file(segment, segment.heap);
  }

  #rankAll(video: Video, range: ByteRange): void {
    const layout = video.layout();
    const last = layout.segmentAtByte(range.end - 1);
    for (let number = layout.segmentAtByte(range.start); number <= last; number++) {
      this.#rank(this.#segment(video, number), 0);
    }
    if (layout.outside.some(({ start, end }) => start < range.end && range.start < end)) {
      this.#rank(this.#segment(video, HEADER), 0);
    }
  }

  /** Finds the segment's next frame to leave, at or after `from` in its order, and files it. */
  #rank(segment: Segment, from: number): void {
    const { video, number } = segment;
    const layout = video.layout();
    if (number === HEADER) {
      segment.weight = totalLength(layout.outside);
      const isHeld = layout.outside.some((range) => video.held.bytesWithin(range) > 0);
      return this.#file(segment, isHeld ? this.#prefixes : undefined);
    }
    const suffixBytes = video.held.bytesWithin(layout.suffixRange(number));
    this.#suffixBytes += suffixBytes - segment.suffixBytes;
    segment.suffixBytes = suffixBytes;
    const prefix = layout.prefixRange(number);
    segment.missingPrefixBytes = lengthOf(prefix) - video.held.bytesWithin(prefix);
    segment.largestMissingBytes = undefined;

    const order = dropOrder(layout, number);
    const suffixCount = layout.firstFrame(number + 1) - layout.suffixFrame[number]!;
    const first = suffixBytes ? from : Math.max(from, suffixCount);
    for (segment.cursor = first; segment.cursor < order.length; segment.cursor++) {
      const frame = order[segment.cursor]!;
      const range = layout.frameRange(number, frame);
      if (video.held.bytesWithin(range) === 0) continue;
      const isSuffix = segment.cursor < suffixCount;
      segment.weight = isSuffix ? layout.index.distortion[frame]! : lengthOf(range);
      return this.#file(segment, isSuffix ? this.#suffixes : this.#prefixes);
    }
    // Frames that are stored out of order can leave bytes that belong to none of them.
    this.context.drop(video, layout.segmentRange(number));
    this.#file(segment, undefined);
  }

  #file(segment: Segment, heap: Heap<Segment> | undefined): void {
    if (heap !== segment.heap) segment.heap?.delete(segment);
    segment.heap = heap;
    if (segment.requests > 0 && segment.missingPrefixBytes > 0) this.#lacking.add(segment);
    else this.#lacking.delete(segment);
    const value = heap === this.#prefixes ? segment.weight / rateOf(segment) : segment.weight;
    heap?.set(segment, segment.requests * value, value);
    if (!heap && segment.requests === 0) this.#segments.get(segment.video)?.delete(segment.number);
  }
}

export const papa = definePolicy({
  name: 'papa',
  summary: 'Prefixes by weighted waiting time, suffixes by weighted distortion',
  options,
  create: (context, given) => new Papa(context, given),
});
