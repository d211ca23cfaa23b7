// Seeks are learnt for a title, and shared out among its tracks by who plays which. The lowest
// rendition spares a wait for few bytes, so it comes first nearly everywhere. A viewer's own spares
// only the low start, which pays where many seeks land.
import {
  renditionsBelow,
  segmentCount,
  tracksOf,
  type Ladder,
  type Rendition,
  type Track,
} from '../../cache/ladder.js';
import { fetchMs } from '../../cache/link.js';
import { lowPriceOf, SEGMENT_LEAD_SECONDS } from '../../cache/low-start.js';
import type { Heat } from './heat.js';
import type { Demand } from './ranking.js';
import type { Site } from './track-plan.js';
import { TUNING } from './tuning.js';

/** For each rendition, the weight of the seeks made on it. */
export interface Viewers {
  /** By players that can be told to start lower, by those that cannot, and openings. */
  readonly steerable: number[];
  readonly exact: number[];
  readonly opening: number[];
  /** For each track, that of the segments played. */
  readonly played: number[];
}

const NOBODY: Demand = {
  early: 0,
  exact: 0,
  lowered: 0,
  lowMs: 0,
  opening: 0,
  played: 0,
  leastWeight: 0,
};

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

/** That of a title's only track. */
export function wholeDemand({ exactShare }: Heat): Demand {
  return { ...NOBODY, early: 1 - exactShare, exact: exactShare, opening: 1, played: 1 };
}

export function demandsOf(
  ladder: Ladder,
  viewers: Viewers,
  { priorWeight }: Heat,
  seekWeight: number,
  { settings, options }: Site,
): Map<Track, Demand> {
  const { renditions, link } = ladder;
  const tracks = tracksOf(ladder);
  const prior = priorWeight / renditions.length;
  const seeks = sum(viewers.steerable) + sum(viewers.exact) + priorWeight;
  const playedOf = (track: Track): number => viewers.played[tracks.indexOf(track)]!;
  const plays = sum(renditions.map(({ pictures }) => playedOf(pictures))) + priorWeight;
  const leastWeight = TUNING.leastLandings * seekWeight;
  const demands = new Map(
    tracks.map((track) => [track, { ...NOBODY, played: playedOf(track) / plays, leastWeight }]),
  );
  const add = (to: Rendition, kind: 'exact' | 'opening', share: number): Demand[] => {
    const heard = sum(to.sounds.map(playedOf)) + priorWeight;
    return [to.pictures, ...to.sounds].flatMap((track) => {
      const own = playedOf(track) + (track === to.sounds[0] ? priorWeight : 0);
      const part = track === to.pictures ? 1 : own / heard;
      demands.get(track)![kind] += share * part;
      return part > 0 ? demands.get(track)! : [];
    });
  };
  renditions.forEach((own, i) => {
    const { pictures } = own;
    const lengthSeconds = pictures.starts.at(-1)! / segmentCount(pictures);
    const waitMs = fetchMs(link, pictures.bytesOf(segmentCount(pictures) >> 1));
    const price = lowPriceOf(settings);
    const isCheaper = (price * lengthSeconds) / 2 < waitMs + options['miss-ms'];
    const lowest = isCheaper ? renditionsBelow(ladder, own)[0] : undefined;
    const steerable = (viewers.steerable[i]! + prior) / seeks;
    add(own, 'opening', (viewers.opening[i]! + prior) / (sum(viewers.opening) + priorWeight));
    add(own, 'exact', viewers.exact[i]! / seeks);
    // An early start on a low rendition would pay both prices, so none is planned for.
    const starting = add(lowest ?? own, 'exact', steerable);
    if (!lowest) return;
    // It is small, and every seek on its side of the ladder can start on it.
    for (const demand of starting) demand.leastWeight = 0;
    for (const track of [pictures, ...own.sounds.slice(0, 1)]) {
      if (lowest.sounds.includes(track)) continue;
      demands.get(track)!.lowered += steerable;
      demands.get(track)!.lowMs = price * (waitMs / 1000 + SEGMENT_LEAD_SECONDS);
    }
  });
  return demands;
}
