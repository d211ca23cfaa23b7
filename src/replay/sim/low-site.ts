// The cache's own low renditions, for viewers who have the stream player. `warm` is taken to have made
// them, and a stretch that the policy has dropped is made again when it is watched.
import type { Cache } from '../../cache/cache.js';
import { segmentAt } from '../../cache/ladder.js';
import { lowPriceOf } from '../../cache/low-start.js';
import { countLowSeek, ladderWith, lowUntilSeconds, originalOf } from '../../cache/stream-start.js';
import type { Video } from '../../cache/video.js';
import { meanBytesPerSecond } from '../../frames/seek-map.js';
import { usualLowBytesPerSecond } from '../../packaging/low/recipe.js';
import { addTrack, simulatedTrack, type SimulatedTrack } from './ladder-site.js';

export class LowSite {
  readonly #lows = new Map<Video, SimulatedTrack>();

  constructor(private readonly cache: Cache) {}

  get heldBytes(): number {
    return [...this.#lows.values()].reduce((sum, track) => sum + track.video.held.totalBytes, 0);
  }

  /** Counts a seek. Returns how long it would play low on an idle link, or undefined if the stretch is missing. */
  seek(video: Video, seconds: number): number | undefined {
    const { settings } = this.cache;
    const track = this.#lows.get(video)!;
    if (seconds === 0) return undefined;
    if (!countLowSeek(this.cache, track.video, seconds)) return undefined;
    return (
      lowUntilSeconds(originalOf(video, track.starts), seconds, lowPriceOf(settings)) - seconds
    );
  }

  make(video: Video, fromSeconds: number, toSeconds: number): void {
    const track = this.#lows.get(video)!;
    for (let i = segmentAt(track, fromSeconds); i <= segmentAt(track, toSeconds); i++)
      this.cache.admit(track.video, track.rangeOf(i));
  }

  add(video: Video): void {
    const map = video.map();
    const starts = Float64Array.from({ length: map.pointCount + 1 }, (_, i) => map.pointSeconds(i));
    const own = { height: 0, bytesPerSecond: meanBytesPerSecond(video) };
    const low = { height: 0, bytesPerSecond: usualLowBytesPerSecond(own.bytesPerSecond) };
    const track = Object.assign(simulatedTrack(starts, low.bytesPerSecond), {
      isFetchable: () => false,
      remakeFactor: own.bytesPerSecond / low.bytesPerSecond,
    });
    const ladder = ladderWith(track, { name: `${video.name} low`, link: video.link }, low, own);
    this.cache.policy.ladders!.add(ladder, [], undefined, () => ({
      video,
      range: track.rangeOf(0),
    }));
    addTrack(this.cache, ladder, track, ladder.name);
    this.#lows.set(video, track);
    this.make(video, 0, video.durationSeconds);
  }
}
