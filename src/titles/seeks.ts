import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import type { Cache, SeekDecision } from '../cache/cache.js';
import { renditionNear, type Ladder } from '../cache/ladder.js';
import {
  decideLadderStart,
  estimateLadderStart,
  segmentsAhead,
  type LadderStart,
  type Viewer,
} from '../cache/low-start.js';
import { prefixAt } from '../cache/seek.js';
import type { Viewing } from '../cache/video.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { Fills } from '../proxy/fills.js';
import { jobFor } from './ladders/file-track.js';
import type { Metrics } from '../proxy/metrics.js';
import type { Prefetchers } from '../proxy/prefetchers.js';
import { fileStarts, ladderStarts, type Span } from './cached-starts.js';
import type { Title } from './titles.js';
import type { Viewings } from './viewings.js';
import type { Client } from './watch.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { Overload } from '../proxy/overload.js';

export interface SeeksParts {
  readonly cache: Pick<Cache, 'decideSeek' | 'settings' | 'policy'>;
  readonly viewings: Viewings;
  readonly fills: Fills;
  readonly files: Pick<CachedFiles, 'outdated' | 'renew'>;
  readonly overload: Overload;
  readonly prefetchers: Pick<Prefetchers, 'on'>;
  readonly metrics: Pick<Metrics, 'counts'>;
  readonly signal: AbortSignal;
  onError(error: unknown): void;
}

/** What a player says of itself. */
export interface PlayerState {
  readonly session?: string | undefined;
  /** Those of the rendition which it is playing. */
  readonly bandwidth?: number | undefined;
  readonly height?: number | undefined;
  /** It cannot be told a rendition, or its viewer has chosen one. */
  readonly keepsRendition?: boolean | undefined;
  /** It has the moment in its buffer, so nothing needs fetching. */
  readonly isBuffered?: boolean | undefined;
  /** It took the moment to be cached, and is loading it on its own rendition. */
  readonly hasBegun?: boolean | undefined;
}

/** A player that has not come for the bytes by then had them already, or has moved on. */
const PATIENCE_MS = 300;
const MAX_POINTERS = 1000;

const pointerOf = ({ address }: Client, { session }: PlayerState): string =>
  `${address} ${session}`;

/** Answers the players that ask where to start. */
export class Seeks {
  /** Each player's latest hint. */
  readonly #hints = new LRUCache<string, AbortController>(atMost(MAX_POINTERS));

  constructor(private readonly parts: SeeksParts) {}

  /** Decides where a seek in a ladder starts and on which rendition, and counts it. */
  seekLadder(ladder: Ladder, seconds: number, client: Client, state: PlayerState): LadderStart {
    const { cache, viewings, prefetchers, overload, metrics } = this.parts;
    const { session, isBuffered, hasBegun } = state;
    const viewer = this.#viewerOf(ladder, client, state);
    const { own, isSteerable } = viewer;
    const begun = hasBegun ? estimateLadderStart(ladder.link, viewer, seconds) : undefined;
    const start = begun?.isCached ? begun : decideLadderStart(cache, ladder, viewer, seconds);
    const { startSeconds } = start;
    const asked = { seconds: Math.min(seconds, ladder.durationSeconds), own, isSteerable };
    const seek = viewings.seekLadder(
      ladder,
      client,
      { ...asked, session, startSeconds, isBuffered },
      start,
    );
    const prefetcher = prefetchers.on(ladder.link);
    prefetcher.rouse();
    const ahead = segmentsAhead(ladder.link, start);
    const firstBytes = ahead.reduce(
      (sum, { track, number }) => sum + track.missingBytesOf(number),
      0,
    );
    if (seek && !overload.sheds('background'))
      prefetcher.prepareAfter(seek, firstBytes, own.bandwidth / 8);
    if (start.low) metrics.counts.lowStarts++;
    this.#tally(seconds, start, seek !== undefined);
    return start;
  }

  /** Decides where a seek starts, unless it does so on a low rendition, and counts it. */
  seek(
    { renditions: [file] }: Title,
    seconds: number,
    client: Client,
    session?: string,
    low?: 'started' | 'cached',
  ): SeekDecision {
    const { cache, files, viewings, onError } = this.parts;
    if (files.outdated.has(file)) files.renew(file);
    const isLow = low === 'started';
    const decision = isLow
      ? { startSeconds: seconds, isCached: true, waitMs: 0, stallMs: 0 }
      : file.isIndexed
        ? cache.decideSeek(file.video, seconds, viewings.playerOf(file, client))
        : {
            startSeconds: seconds,
            isCached: false,
            waitMs: file.video.link.roundTripMs,
            stallMs: 0,
          };
    const { startSeconds } = decision;
    const seek = { positionSeconds: seconds, startSeconds, hasLowStart: !!low };
    const viewing = file.isIndexed ? viewings.seek(file, client, session, seek) : undefined;
    // After a low start, the player asks for the original once its viewer stays.
    if (isLow) this.parts.metrics.counts.lowStarts++;
    else if (viewing) this.#fetchFor(file, viewing, decision).catch(onError);
    this.#tally(seconds, decision, !file.isIndexed || viewing !== undefined);
    return decision;
  }

  /** Prefetches what a seek to this moment would need, within the prefetch budget. */
  hint(
    { renditions: [file], ladder }: Title,
    seconds: number,
    client: Client,
    state: PlayerState = {},
  ): void {
    const { cache, viewings, prefetchers, overload } = this.parts;
    if (overload.sheds('background')) return;
    const hinted = new AbortController();
    const { signal } = hinted;
    if (state.session) this.#hints.set(pointerOf(client, state), hinted);
    if (ladder) {
      const viewer = this.#viewerOf(ladder, client, state);
      const { track, number } = decideLadderStart(cache, ladder, viewer, seconds).segments[0]!;
      if (track.missingBytesOf(number) > 0 && track.isFetchable(number))
        prefetchers.on(ladder.link).hint([jobFor({ track, number })], signal);
      return;
    }
    if (!file.isIndexed || !file.stored) return;
    const { video } = file;
    const player = viewings.playerOf(file, client);
    const prefix = prefixAt(
      video,
      cache.decideSeek(video, seconds, player).startSeconds,
      cache.settings.blockBytes,
      player,
    );
    prefetchers.on(video.link).hint(
      prefix.map((range) => ({ video, range })),
      signal,
    );
  }

  /** The pointer has moved on. What has arrived stays, and so does what a viewer is reading. */
  cancelHint(client: Client, state: PlayerState): void {
    this.#hints.get(pointerOf(client, state))?.abort();
  }

  /** Where this player can start at once and play on, so that it need not wait for advice. */
  cachedStarts({ renditions: [file], ladder }: Title, client: Client, state: PlayerState): Span[] {
    // A player that names no rendition of a file with siblings is playing that file.
    if (ladder && (state.bandwidth || file.isPlaylist))
      return ladderStarts(ladder.link, this.#viewerOf(ladder, client, state));
    const { cache, viewings } = this.parts;
    if (!file.isIndexed) return [];
    return fileStarts(file.video, cache.settings.blockBytes, viewings.playerOf(file, client));
  }

  #viewerOf(ladder: Ladder, client: Client, state: PlayerState): Viewer {
    const { bandwidth, height, keepsRendition } = state;
    const known = this.parts.viewings.viewerOf(ladder, client);
    const own = bandwidth ? renditionNear(ladder, bandwidth, height) : known.own;
    return { ...known, own, isSteerable: !keepsRendition };
  }

  #tally(seconds: number, { startSeconds, isCached }: SeekDecision, isCounted: boolean): void {
    const { counts } = this.parts.metrics;
    counts.seeks++;
    if (isCached) counts.cachedSeeks++;
    if (!isCounted) counts.uncountedSeeks++;
    counts.earlySeconds += seconds - startSeconds;
  }

  /** Asks for what a seek lacks while the answer is still on its way to the player. */
  async #fetchFor(file: CachedFile, viewing: Viewing, { isCached }: SeekDecision): Promise<void> {
    const { cache, fills, prefetchers, signal } = this.parts;
    await new Promise(setImmediate);
    const { video, startSeconds, player } = viewing;
    if (file.isDiscarded || file.video !== video || signal.aborted) return;
    fills.stopLingeringFor(viewing.session);
    const prefix = isCached ? [] : prefixAt(video, startSeconds, cache.settings.blockBytes, player);
    const [gap] = prefix.flatMap((range) => file.present.gaps(range));
    const subscriber = { isBackground: false, viewing };
    const fill = gap && fills.startEarly(file, { start: gap.start, end: Infinity }, subscriber);
    if (fill) fills.linger(fill, PATIENCE_MS, subscriber);
    // Without Range, a guess would take the one body that the viewer reads on from.
    if (!file.isRangeIgnored && !this.parts.overload.sheds('background'))
      prefetchers.on(video.link).prepareNext(viewing);
  }
}
