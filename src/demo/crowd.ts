// The demo's simulated viewers. Clips, and places in a clip, are popular by Zipf's law.
import { zipfRanks } from '../replay/workload/zipf.js';
import { seededRandom } from '../stats/random.js';
import type { Clip } from './clips.js';

export interface Visit {
  readonly video: string;
  readonly seconds: number;
  readonly watchSeconds: number;
}

export interface PlayableClip extends Clip {
  readonly durationSeconds: number;
}

/** The rest seek anywhere. */
const FAVOURITE_SHARE = 0.7;
const FAVOURITES_PER_CLIP = 6;
const WATCH_SECONDS = { least: 6, most: 24 };

/**
 * The same visits for the same arguments. The first of `clips` is the most popular. Wave 0 likes
 * the named moments, and each later wave has favourite places of its own.
 */
export function crowdOf(clips: readonly PlayableClip[], wave: number, count: number): Visit[] {
  const random = seededRandom(wave + 1);
  const rankBelow = zipfRanks(1, random);
  const pick = <Item>(items: readonly Item[]): Item => items[rankBelow(items.length)]!;
  const tastes = clips.map((clip) => {
    const anywhere = (): number => Math.round(0.97 * clip.durationSeconds * random() * 10) / 10;
    const named = clip.moments.map(({ seconds }) => seconds).filter((seconds) => seconds > 0);
    const favourites =
      wave === 0 && named.length > 0
        ? named
        : Array.from({ length: FAVOURITES_PER_CLIP }, anywhere);
    return { video: clip.name, anywhere, favourites };
  });
  return Array.from({ length: count }, () => {
    const { video, anywhere, favourites } = pick(tastes);
    const seconds = random() < FAVOURITE_SHARE ? pick(favourites) : anywhere();
    const { least, most } = WATCH_SECONDS;
    return { video, seconds, watchSeconds: least + (most - least) * random() };
  });
}

/** One visit to each highlight. So few would leave some out by chance, and a cache would drop those. */
export function tourOf(clip: PlayableClip, count: number): Visit[] {
  const highlights = clip.moments.filter(({ seconds }) => seconds > 0);
  return crowdOf([clip], 0, count).map((visit, i) => ({
    ...visit,
    seconds: highlights[i]?.seconds ?? visit.seconds,
  }));
}
