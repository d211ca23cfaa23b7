// A library whose titles are ladders, and players that take whole segments, as hls.js does.
import type { Cache } from '../../cache/cache.js';
import {
  segmentAt,
  segmentCount,
  type Ladder,
  type Rendition,
  type Segment,
  type Track,
} from '../../cache/ladder.js';
import { inFlightBytes } from '../../cache/link.js';
import { decideLadderStart, estimateLadderStart, segmentsAhead } from '../../cache/low-start.js';
import type { Video } from '../../cache/video.js';
import { lengthOf, type ByteRange } from '../../frames/byte-range.js';
import { sliceIndex } from '../../frames/slice-index.js';
import { exactMap } from '../../frames/table-map.js';
import type { Outcome } from '../measures.js';
import type { LibraryVideo, Seek } from '../workload/workload.js';
import { LinkReader, type ReaderParts } from './link-reader.js';
import type { LadderModel, SiteModel } from './model.js';

/** A rendition in one file, at a constant rate. */
export interface SimulatedTrack extends Track {
  video: Video;
  rangeOf(this: void, segment: number): ByteRange;
}

export function simulatedTrack(starts: Float64Array, bytesPerSecond: number): SimulatedTrack {
  const byteAt = (segment: number): number =>
    Math.floor(bytesPerSecond * starts[segment]!) + segment;
  const rangeOf = (segment: number): ByteRange => ({
    start: byteAt(segment),
    end: byteAt(segment + 1),
  });
  const track: SimulatedTrack = {
    ...{ starts, rangeOf, video: undefined! },
    bytesOf: (segment) => lengthOf(rangeOf(segment)),
    missingBytesOf: (segment) =>
      lengthOf(rangeOf(segment)) - track.video.held.bytesWithin(rangeOf(segment)),
    checkWaitMsOf: () => 0,
    isFetchable: () => true,
  };
  return track;
}

/** Gives a track its file in the cache. */
export function addTrack(cache: Cache, ladder: Ladder, track: SimulatedTrack, name: string): void {
  const count = segmentCount(track);
  const index = sliceIndex(track.rangeOf(count - 1).end);
  const map = exactMap(index);
  const place = { ladder, segments: { track, first: 0, count, rangeOf: track.rangeOf } };
  track.video = cache.add({ name, link: ladder.link, place, map: () => map, index: () => index });
}

/** Viewers play the highest rendition that fits in this much of their part of the link. */
const LINK_SHARE = 0.7;

export class LadderSite {
  readonly #ladders = new Map<LibraryVideo, Ladder>();
  readonly #videos: Video[] = [];
  #viewers = 0;

  constructor(
    private readonly parts: ReaderParts,
    private readonly model: SiteModel,
    private readonly shape: LadderModel,
  ) {}

  get heldBytes(): number {
    return this.#videos.reduce((sum, { held }) => sum + held.totalBytes, 0);
  }

  play(
    { video, session, positionSeconds, watchSeconds }: Seek,
    leave: (outcome: Outcome) => void,
  ): void {
    const { cache, clock } = this.parts;
    const { link, lacksScript, readAheadSeconds } = this.model;
    const ladder = this.#ladders.get(video) ?? this.#add(video);
    const mostBandwidth = (8 * LINK_SHARE * link.bytesPerSecond) / ++this.#viewers;
    const own =
      ladder.renditions.findLast(({ bandwidth }) => bandwidth <= mostBandwidth) ??
      ladder.renditions[0]!;
    const viewer = { own, isSteerable: !lacksScript && positionSeconds > 0 };
    const start = viewer.isSteerable
      ? decideLadderStart(cache, ladder, viewer, positionSeconds)
      : estimateLadderStart(link, viewer, positionSeconds);
    cache.policy.ladders?.onSeek(ladder, { seconds: positionSeconds, ...viewer });

    const { startSeconds, low } = start;
    const [startedMs, endSeconds] = [clock.nowMs, positionSeconds + watchSeconds];
    const reads: { reader: LinkReader; segment: Segment; end: number }[] = [];
    let aheadCount = segmentsAhead(link, start).length - 1;
    let [askedSeconds, bufferedSeconds] = [startSeconds, startSeconds];
    let [waitMs, stallMs, dryMs] = [NaN, 0, NaN];
    let isLastAsked = false;

    const ask = (): void => {
      const rendition: Rendition = low && askedSeconds < low.untilSeconds ? low.rendition : own;
      const track = rendition.pictures as SimulatedTrack;
      const number = segmentAt(track, askedSeconds);
      const range = track.rangeOf(number);
      askedSeconds = track.starts[number + 1]!;
      isLastAsked = number + 1 === segmentCount(track);
      const viewing = cache.start(track.video, session, 0);
      const reader = new LinkReader(this.parts, viewing, range, {
        milestones: [],
        receive() {},
        wake,
      });
      reads.push({ reader, segment: { track, number }, end: range.end });
      reader.take(range.start);
    };
    const close = ({ reader }: (typeof reads)[number]): void => {
      reader.close();
      cache.stop(reader.viewing, 0);
    };
    const arrive = ({ track, number }: Segment): void => {
      if (Number.isNaN(waitMs)) [waitMs, dryMs] = [clock.nowMs - startedMs, clock.nowMs];
      if (bufferedSeconds < endSeconds) stallMs += Math.max(0, clock.nowMs - dryMs);
      dryMs = Math.max(dryMs, clock.nowMs) + 1000 * (track.starts[number + 1]! - bufferedSeconds);
      bufferedSeconds = track.starts[number + 1]!;
    };
    const wake = (): void => {
      for (;;) {
        const hasAll = bufferedSeconds >= endSeconds || (isLastAsked && reads.length === 0);
        const leaveMs =
          hasAll && waitMs >= 0
            ? dryMs - 1000 * Math.max(0, bufferedSeconds - endSeconds)
            : Infinity;
        if (leaveMs <= clock.nowMs) break;
        const askMs = isLastAsked
          ? Infinity
          : dryMs - 1000 * (readAheadSeconds + this.shape.segmentSeconds);
        if (reads.length === 0 && askMs > clock.nowMs)
          return clock.at(Math.min(askMs, leaveMs), wake);
        if (reads.length === 0) {
          aheadCount--;
          ask();
        }
        const [read] = reads as [(typeof reads)[number]];
        if (read.reader.take(Infinity)) {
          close(reads.shift()!);
          arrive(read.segment);
          continue;
        }
        // The server asks for the first few segments ahead of the player.
        const isEnding = read.end - read.reader.at <= inFlightBytes(link);
        if (isEnding && reads.length === 1 && !isLastAsked && aheadCount-- >= 0) ask();
        return leaveMs < Infinity ? clock.at(leaveMs, wake) : undefined;
      }
      clock.cancel(wake);
      reads.splice(0).forEach(close);
      this.#viewers--;
      const lowSeconds = low ? Math.min(low.untilSeconds, endSeconds) - startSeconds : 0;
      const earlySeconds = positionSeconds - startSeconds;
      leave({ waitMs, stallMs, earlySeconds, lowSeconds, isDelayed: waitMs > 0 });
    };
    wake();
  }

  #add(source: LibraryVideo): Ladder {
    const { cache } = this.parts;
    const { link } = this.model;
    const { bytesPerSecond, segmentSeconds } = this.shape;
    const { durationSeconds } = source.index;
    const count = Math.max(1, Math.round(durationSeconds / segmentSeconds));
    const starts = Float64Array.from({ length: count + 1 }, (_, i) =>
      i < count ? i * segmentSeconds : durationSeconds,
    );
    const renditions = bytesPerSecond
      .toSorted((a, b) => a - b)
      .map((rate) => {
        const pictures = simulatedTrack(starts, rate);
        return { height: 0, bandwidth: 8 * rate, family: '', pictures, sounds: [] };
      });
    const ladder = { name: source.name, link, durationSeconds, renditions };
    cache.policy.ladders?.add(ladder, [], undefined, ({ track, number }) => {
      const { video, rangeOf } = track as SimulatedTrack;
      return { video, range: rangeOf(number) };
    });
    for (const { pictures: track, bandwidth } of renditions) {
      addTrack(cache, ladder, track, `${source.name} ${bandwidth}`);
      this.#videos.push(track.video);
    }
    this.#ladders.set(source, ladder);
    return ladder;
  }
}
