import type { Cache } from '../cache/cache.js';
import { segmentCount, type Ladder } from '../cache/ladder.js';
import { decideLadderStart, type LadderStart } from '../cache/low-start.js';
import type { PrefetchJob } from '../cache/prefetcher.js';
import { jobFor } from '../titles/ladders/file-track.js';

type Core = Pick<Cache, 'policy' | 'settings'>;

/** Nothing says yet what its viewers will play, so it is warmed for the top rendition. */
export function startAtMoment(cache: Core, ladder: Ladder, seconds: number): LadderStart {
  const viewer = { own: ladder.renditions.at(-1)!, isSteerable: seconds > 0 };
  return decideLadderStart(cache, ladder, viewer, seconds);
}

export function countLadderMoment(cache: Core, ladder: Ladder, seconds: number): void {
  const own = ladder.renditions.at(-1)!;
  cache.policy.ladders?.onSeek(ladder, { seconds, own, isSteerable: true });
}

/** All that the lowest rendition lacks. */
export function missingOfLowest({ renditions }: Ladder): PrefetchJob[] {
  const track = renditions[0]!.pictures;
  return Array.from({ length: segmentCount(track) }, (_, number) => ({ track, number }))
    .filter(({ number }) => track.missingBytesOf(number) > 0 && track.isFetchable(number))
    .map(jobFor);
}

/** What the first picture at each of these moments still lacks. */
export function missingAtMoments(
  cache: Core,
  ladder: Ladder,
  moments: readonly number[],
): PrefetchJob[] {
  return moments
    .map((seconds) => startAtMoment(cache, ladder, seconds))
    .flatMap(({ segments, startSeconds }) =>
      segments.filter(({ track, number }) => track.starts[number]! <= startSeconds),
    )
    .filter(({ track, number }) => track.missingBytesOf(number) > 0 && track.isFetchable(number))
    .map(jobFor);
}
