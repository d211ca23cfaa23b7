import { DEFAULT_SETTINGS, type Cache, type SeekDecision } from '../../cache/cache.js';
import { TYPICAL_LINK, type Link } from '../../cache/link.js';
import { DEFAULT_MS_PER_LOW_SECOND } from '../../cache/low-start.js';
import { DEFAULT_PACE } from '../../cache/pace.js';
import type { PlayerProfile } from '../../cache/players.js';
import type { CacheSettings } from '../../cache/policy.js';
import type { Viewing } from '../../cache/video.js';
import type { SampleTable } from '../../frames/sample-table.js';
import type { Outcome } from '../measures.js';

/** The renditions of every title. */
export interface LadderModel {
  readonly bytesPerSecond: readonly number[];
  readonly segmentSeconds: number;
}

/** Everything about a simulated site but its workload, policy and cache size. */
export interface SiteModel extends Omit<CacheSettings, 'capacityBytes'> {
  readonly link: Link;
  /**
   * `link`: bytes take their time over the one shared link, as in the server. `instant`: they are
   * there when asked for, as the papers assume. Waits are then estimated, and nothing is prefetched.
   */
  readonly delivery: 'link' | 'instant';
  /** Under `instant` delivery, a viewer reads this much at a time. Infinity reads it all at once. */
  readonly stepSeconds: number;
  /** How far the player reads beyond what it needs. */
  readonly readAheadSeconds: number;
  /** What the server can send beyond that before the connection pushes back. */
  readonly socketBufferBytes: number;
  /** Set if the titles are HLS or DASH ladders, and not single files. */
  readonly ladder?: LadderModel | undefined;
  /** Viewers have the stream player, and `warm` has made the low renditions. */
  readonly hasStreamPlayer?: boolean | undefined;
  /** As `serve --pace`. */
  readonly pace: number;
  /** Viewers take these in turn. By default all have Chromium. */
  readonly players?: readonly PlayerProfile[] | undefined;
  /** No player asks where to start, so the cache knows only the GOP that each read begins in. */
  readonly lacksScript?: boolean | undefined;
  /** By default a quarter of the link's rate, up to 8 Mbit/s. */
  readonly prefetchBytesPerSecond?: number | undefined;
  /** The first part of the seeks, which is run and not measured. */
  readonly warmUpShare: number;
  /** The cache starts with the whole library, which the policy trims to size. */
  readonly startsFull?: boolean;
  /** The server has indexed every video already, and holds their headers. */
  readonly startsIndexed?: boolean;
  /** A policy that ranks by popularity is told of every seek beforehand, and learns no more. */
  readonly hasForesight?: boolean;
  /** The figures include `cachedVideos`, which takes a look at every video. */
  readonly countsVideos?: boolean;
  /** The link of a video that has none of its own, if it is not `link`. */
  linkOf?(index: SampleTable): Link;
  /** Says how a wait is reckoned, if it is not by the usual estimate. */
  describeWait?(link: Link): string;
  /** Under `instant` delivery, replaces the estimate. It is called once the viewing has started. */
  judgeStart?(
    viewing: Viewing,
    decision: SeekDecision,
    cache: Cache,
  ): Pick<Outcome, 'waitMs' | 'stallMs'>;
}

/** The server with its default settings, and a browser. */
export const SERVER_MODEL: SiteModel = {
  ...DEFAULT_SETTINGS,
  link: TYPICAL_LINK,
  delivery: 'link',
  stepSeconds: 4,
  readAheadSeconds: 4,
  // The most that Linux gives a sender by default, which a fast connection soon reaches.
  socketBufferBytes: 4 * 1024 * 1024,
  pace: DEFAULT_PACE,
  warmUpShare: 0,
};

/** What the papers assume: transfers that do not slow each other, and players that read exactly what they show. */
export const PAPER_MODEL: SiteModel = {
  ...SERVER_MODEL,
  delivery: 'instant',
  blockBytes: 1,
  stepSeconds: Infinity,
  readAheadSeconds: 0,
};

export function describeModel({ link, delivery, warmUpShare, ...model }: SiteModel): string {
  const megabits = Number(((8 * link.bytesPerSecond) / 1e6).toPrecision(3));
  const speed = `${megabits} Mbit/s link with a ${Math.round(link.roundTripMs)} ms round trip`;
  const wait = model.describeWait?.(link) ?? `Waits are estimated for an idle ${speed}`;
  const path =
    delivery === 'link' ? `over a shared ${speed}` : `with no transfer slowing another. ${wait}`;
  const price = Math.round(model.msPerEarlySecond);
  const early = `Starts are up to ${model.maxEarlySeconds} s early, at ${price} ms a second.`;
  const warmUp = ` The first ${Math.round(100 * warmUpShare)}% of seeks are not measured.`;
  const low = model.ladder
    ? ` Titles have ${model.ladder.bytesPerSecond.length} renditions in ${model.ladder.segmentSeconds} s segments, and a second below the viewer's own costs ${Math.round(model.msPerLowSecond ?? DEFAULT_MS_PER_LOW_SECOND)} ms.`
    : model.hasStreamPlayer
      ? ' Seeks can start on low renditions that `warm` has made, whose traffic is not counted.'
      : '';
  return `Simulated ${path}. ${early}${low}${warmUpShare > 0 ? warmUp : ''}`;
}
