import type { Segment } from '../../cache/ladder.js';
import { inFlightBytes } from '../../cache/link.js';
import type { Outlasts, PrefetchResult } from '../../cache/prefetcher.js';
import { hasCode } from '../../common/errors.js';
import type { CachedFile, FileFill } from '../../proxy/cached-file.js';
import { EARLY_BYTES, type Fills } from '../../proxy/fills.js';
import type { Overload } from '../../proxy/overload.js';
import { FileCursor } from '../../proxy/reader.js';
import type { Resolver } from '../../proxy/resolver.js';
import type { Metrics } from '../../proxy/metrics.js';
import { LowTrack } from '../low-objects.js';
import type { FileTrack } from './file-track.js';
import type { Members } from './members.js';

export interface SegmentFetcherParts {
  readonly resolver: Pick<Resolver, 'open'>;
  readonly members: Pick<Members, 'addressOf'>;
  readonly settings: { readonly hasLogins: boolean };
  readonly fills: Fills;
  readonly overload: Overload;
  readonly metrics: Pick<Metrics, 'counts'>;
  readonly signal: AbortSignal;
}

/** Fetches whole segments, whose files the cache may never have opened. */
export class SegmentFetcher {
  constructor(private readonly parts: SegmentFetcherParts) {}

  /** For the prefetcher. It gives way to viewers. */
  async prefetch(
    segment: Segment,
    outlasts: Outlasts,
    signal?: AbortSignal,
  ): Promise<PrefetchResult> {
    if (segment.track instanceof LowTrack) return segment.track.prefetch(segment.number, outlasts);
    const track = segment.track as FileTrack;
    const missingBytes = track.missingBytesOf(segment.number);
    let cursor: SegmentCursor | undefined;
    let failure: unknown;
    try {
      cursor = await this.#open(segment, this.parts.signal, outlasts);
      const cancelled = new Promise((resolve) => signal?.addEventListener('abort', resolve));
      if (!signal?.aborted) await Promise.race([cursor?.until(0), cancelled]);
      failure = cursor?.fills.find((fill) => fill.failure && !fill.isCancelled)?.failure;
    } catch (error) {
      failure = error;
    }
    const { fills = [] } = cursor ?? {};
    const isCut = signal?.aborted || cursor?.isCut || fills.some((fill) => fill.failure);
    const isKept = track.missingBytesOf(segment.number) < (isCut ? missingBytes : 1);
    const bytes = fills.reduce((sum, { start, arrived }) => sum + arrived - start, 0);
    cursor?.release();
    // No viewer's login is at hand.
    const { members, settings } = this.parts;
    const isGuarded =
      settings.hasLogins || members.addressOf(track.nameOf(segment.number))?.isPersonal;
    if (hasCode(failure, 'unauthorized') || (isGuarded && hasCode(failure, 'forbidden'))) {
      track.shun();
      return { bytes, isKept, isCut };
    }
    // One that is missing at the origin, or that nothing keeps, must not hold up the others.
    if (failure ? hasCode(failure, 'not-found', 'forbidden') : !isCut && !isKept) {
      track.shun(segment.number);
      failure = undefined;
    }
    return { bytes, isKept, isCut: isCut || !!failure, failure };
  }

  /**
   * Fetches what a player is about to ask for, and keeps it at hand until the signal aborts. Each
   * is asked for as the one before ends, so they neither share the link nor leave it idle.
   */
  async readAhead(segments: readonly Segment[], signal: AbortSignal): Promise<void> {
    const { overload } = this.parts;
    for (const segment of segments) {
      const { track, number } = segment;
      if (track.missingBytesOf(number) + track.checkWaitMsOf(number) === 0) continue;
      const isAffordable =
        track.bytesOf(number) < overload.shareBytes && !overload.sheds('background');
      if (signal.aborted || !isAffordable || !track.isFetchable(number)) return;
      const cursor = await this.#open(segment, signal);
      signal.addEventListener('abort', () => {
        cursor?.release();
        cursor?.notify();
      });
      await cursor?.until(inFlightBytes(cursor.file.video.link));
    }
  }

  /** `outlasts` is given for a prefetch. */
  async #open(
    segment: Segment,
    signal: AbortSignal,
    outlasts?: Outlasts,
  ): Promise<SegmentCursor | undefined> {
    const { resolver, fills, metrics } = this.parts;
    const track = segment.track as FileTrack;
    const isBackground = outlasts !== undefined;
    const known = track.rangeOf(segment.number);
    // The request that opens a file cannot give way, so that of a large prefetch is kept short.
    const isLarge = isBackground && track.bytesOf(segment.number) > EARLY_BYTES;
    const range = isLarge ? { start: known.start, end: known.start + 1 } : known;
    const options = { range, signal, isBackground, mayBeStale: isBackground, isUnderWay: true };
    const { file, outcome } = await resolver.open(track.nameOf(segment.number), options);
    if (!file.stored) track.shun(segment.number);
    if (!file.stored || signal.aborted) return undefined;
    if (isBackground && outcome === 'miss')
      for (const fill of file.fills) metrics.counts.prefetchBytes += fill.end - fill.start;
    const cursor = new SegmentCursor(fills, file, outlasts);
    // A viewer may have come while the file was being opened.
    cursor.isCut = isBackground && !outlasts(undefined) && fills.loadOn(file.video.link).isBusy();
    const ends = cursor.isCut
      ? [known.start, ...[...file.fills].map(({ end }) => end)]
      : [known.end];
    cursor.plan(
      { start: known.start, end: Math.min(Math.max(...ends), known.end, file.sizeBytes) },
      Infinity,
    );
    return cursor;
  }
}

class SegmentCursor extends FileCursor {
  isCut = false;

  constructor(
    fills: Fills,
    file: CachedFile,
    readonly outlasts?: Outlasts,
  ) {
    super(fills, file);
    this.isBackground = outlasts !== undefined;
  }

  /** Resolves when no more than this is still to come. */
  async until(bytes: number): Promise<void> {
    const coming = ({ isOver, end, arrived }: FileFill): number =>
      isOver ? 0 : Math.max(1, end - arrived);
    while (this.fills.reduce((sum, fill) => sum + coming(fill), 0) > bytes) await this.news();
  }
}
