import type { CacheSettings } from '../../cache/policy.js';
import { cheapestStart, estimateStart, prefixAt } from '../../cache/seek.js';
import type { Viewing } from '../../cache/video.js';
import { totalLength, type ByteRange } from '../../frames/byte-range.js';
import { keyframeSecondsAt } from '../../frames/seek-map.js';
import type { Leases } from './leases.js';
import { Skips } from './skips.js';
import { TUNING } from './tuning.js';

/** The prefixes for viewers' next skips. They are kept whatever their rank, for a few seconds. */
export class NextSeeks {
  readonly skips = new Skips();
  readonly #byViewing = new Map<Viewing, readonly ByteRange[]>();
  #bytes = 0;

  constructor(
    private readonly settings: CacheSettings,
    private readonly leases: Leases,
  ) {}

  of(viewing: Viewing): readonly ByteRange[] {
    return this.#byViewing.get(viewing) ?? [];
  }

  guess(viewing: Viewing): void {
    const { video } = viewing;
    const seconds = this.skips.note(viewing);
    const ranges = seconds === undefined ? [] : this.#missingPrefix(viewing, seconds);
    const roomBytes = TUNING.skipShare * this.settings.capacityBytes - this.#bytes;
    if (ranges.length === 0 || totalLength(ranges) > roomBytes) return;
    this.#bytes += totalLength(ranges);
    this.#byViewing.set(viewing, ranges);
    for (const range of ranges) this.leases.add(video, range);
  }

  release(viewing: Viewing): void {
    for (const range of this.of(viewing)) this.leases.release(viewing.video, range);
    this.#bytes -= totalLength(this.of(viewing));
    this.#byViewing.delete(viewing);
  }

  releaseWhere(isDone: (viewing: Viewing) => boolean): void {
    for (const viewing of this.#byViewing.keys()) if (isDone(viewing)) this.release(viewing);
  }

  expire(nowMs: number): void {
    this.releaseWhere(({ atMs }) => nowMs - atMs > TUNING.skipHoldMs);
  }

  /** Empty if a seek there would start from the cache as it is. */
  #missingPrefix({ video, player }: Viewing, seconds: number): ByteRange[] {
    const { blockBytes, maxEarlySeconds } = this.settings;
    const isServed = (at: number): boolean =>
      estimateStart(
        video,
        cheapestStart(video, at, this.settings, player),
        blockBytes,
        video.link,
        player,
      ).isCached;
    if (isServed(seconds)) return [];
    const map = video.map();
    const keyframe = keyframeSecondsAt(map, seconds);
    const start = Math.max(keyframe, seconds + TUNING.skipReachSeconds - maxEarlySeconds);
    const prefix = prefixAt(video, Math.min(start, video.durationSeconds), blockBytes, player);
    const missingBytes = totalLength(prefix.flatMap((range) => video.held.gaps(range)));
    return missingBytes <= TUNING.skipFetchSeconds * video.link.bytesPerSecond ? prefix : [];
  }
}
