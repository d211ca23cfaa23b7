// The cache's own low renditions, for viewers who have the stream player. `warm` is taken to have made
// them, and a stretch that the policy has dropped is made again when it is watched.
import type { Cache } from '../../cache/cache.js';
import { segmentAt, type Ladder } from '../../cache/ladder.js';
import { lowPriceOf } from '../../cache/low-start.js';
import { ladderWith, lowUntilSeconds, originalOf } from '../../cache/stream-start.js';
import type { Video } from '../../cache/video.js';
import { meanBytesPerSecond } from '../../frames/seek-map.js';
import { usualLowBytesPerSecond } from '../../packaging/low/recipe.js';
import { addTrack, simulatedTrack, type SimulatedTrack } from './ladder-site.js';

export class LowSite {
  readonly #lows = new Map<Video, { ladder: Ladder; track: SimulatedTrack }>();

  constructor(private readonly cache: Cache) {}

  get heldBytes(): number {
    return [...this.#lows.values()].reduce(
      (sum, { track }) => sum + track.video.held.totalBytes,
      0,
    );
  }

  /** Counts a seek. Returns how long it would play low on an idle link, or zero if it cannot start so. */
  seek(video: Video, seconds: number): number {
    const { policy, settings } = this.cache;
    const { ladder, track } = this.#lows.get(video) ?? this.#add(video);
    if (seconds === 0) return 0;
    policy.ladders!.onSeek(ladder, { seconds, own: ladder.renditions[1]!, isSteerable: true, isBuffered: true });
    if (track.missingBytesOf(segmentAt(track, seconds)) > 0) return 0;
    return (
      lowUntilSeconds(originalOf(video, track.starts), seconds, lowPriceOf(settings)) - seconds
    );
  }

  make(video: Video, fromSeconds: number, toSeconds: number): void {
    const { track } = this.#lows.get(video)!;
    for (let i = segmentAt(track, fromSeconds); i <= segmentAt(track, toSeconds); i++)
      this.cache.admit(track.video, track.rangeOf(i));
  }

  #add(video: Video): { ladder: Ladder; track: SimulatedTrack } {
    const map = video.map();
    const starts = Float64Array.from({ length: map.pointCount + 1 }, (_, i) => map.pointSeconds(i));
    const own = { height: 0, bytesPerSecond: meanBytesPerSecond(video) };
    const low = { height: 0, bytesPerSecond: usualLowBytesPerSecond(own.bytesPerSecond) };
    const track = Object.assign(simulatedTrack(starts, low.bytesPerSecond), {
      isFetchable: () => false,
    });
    const ladder = ladderWith(track, { name: `${video.name} low`, link: video.link }, low, own);
    this.cache.policy.ladders!.add(ladder, [], undefined, () => ({
      video,
      range: track.rangeOf(0),
    }));
    addTrack(this.cache, ladder, track, ladder.name);
    this.#lows.set(video, { ladder, track });
    this.make(video, 0, video.durationSeconds);
    return { ladder, track };
  }
}
