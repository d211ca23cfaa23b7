import type { Cache, SeekDecision } from '../cache/cache.js';
import type { Ladder } from '../cache/ladder.js';
import type { LadderStart } from '../cache/low-start.js';
import { prefixAt } from '../cache/seek.js';
import type { Viewing } from '../cache/video.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { Fills } from '../proxy/fills.js';
import { jobFor } from './ladders/file-track.js';
import type { LadderViewings, PlayerState } from './ladders/ladder-viewings.js';
import type { Metrics } from '../proxy/metrics.js';
import type { Prefetchers } from '../proxy/prefetchers.js';
import type { Title } from './titles.js';
import type { Viewings } from './viewings.js';
import type { Client } from './watch.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { Overload } from '../proxy/overload.js';

export interface SeeksParts {
  readonly cache: Pick<Cache, 'decideSeek' | 'settings'>;
  readonly viewings: Pick<Viewings, 'seek' | 'playerOf'>;
  readonly ladderViewings: Pick<LadderViewings, 'seek' | 'decide'>;
  readonly fills: Fills;
  readonly files: Pick<CachedFiles, 'outdated' | 'renew'>;
  readonly overload: Overload;
  readonly prefetchers: Pick<Prefetchers, 'on'>;
  readonly metrics: Pick<Metrics, 'counts'>;
  readonly signal: AbortSignal;
  onError(error: unknown): void;
}

/** A player that has not come for the bytes by then had them already, or has moved on. */
const PATIENCE_MS = 300;

/** Answers the players that ask where to start. */
export class Seeks {
  constructor(private readonly parts: SeeksParts) {}

  /** Decides where a seek in a ladder starts and on which rendition, and counts it. */
  seekLadder(ladder: Ladder, seconds: number, client: Client, state: PlayerState): LadderStart {
    this.parts.prefetchers.on(ladder.link).rouse();
    return this.parts.ladderViewings.seek(ladder, seconds, client, state);
  }

  /** Decides where a seek starts, and counts it. */
  seek(
    { renditions: [file] }: Title,
    seconds: number,
    client: Client,
    session?: string,
  ): SeekDecision {
    const { cache, files, viewings, metrics, onError } = this.parts;
    const { counts } = metrics;
    if (files.outdated.has(file)) files.renew(file);
    const decision = file.isIndexed
      ? cache.decideSeek(file.video, seconds, viewings.playerOf(file, client))
      : { startSeconds: seconds, isCached: false, waitMs: file.video.link.roundTripMs, stallMs: 0 };
    const { startSeconds } = decision;
    if (file.isIndexed) {
      const viewing = viewings.seek(file, client, session, {
        positionSeconds: seconds,
        startSeconds,
      });
      if (viewing) this.#fetchFor(file, viewing, decision).catch(onError);
      else counts.uncountedSeeks++;
    }
    counts.seeks++;
    if (decision.isCached) counts.cachedSeeks++;
    counts.earlySeconds += seconds - startSeconds;
    return decision;
  }

  /** Prefetches what a seek to this moment would need, within the prefetch budget. */
  hint({ renditions: [file], ladder }: Title, seconds: number, client: Client): void {
    const { cache, ladderViewings, prefetchers, overload } = this.parts;
    if (overload.sheds('background')) return;
    if (ladder) {
      const { track, number } = ladderViewings.decide(ladder, seconds, client).segments[0]!;
      if (track.missingBytesOf(number) > 0 && track.isFetchable(number))
        prefetchers.on(ladder.link).hint([jobFor({ track, number })]);
      return;
    }
    if (!file.isIndexed || !file.stored) return;
    const { video } = file;
    const player = this.parts.viewings.playerOf(file, client);
    const prefix = prefixAt(
      video,
      cache.decideSeek(video, seconds, player).startSeconds,
      cache.settings.blockBytes,
      player,
    );
    prefetchers.on(video.link).hint(prefix.map((range) => ({ video, range })));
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
