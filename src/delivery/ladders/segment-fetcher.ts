import { planFetches } from '../../cache/fetch-plan.js';
import type { Segment } from '../../cache/ladder.js';
import { inFlightBytes } from '../../cache/link.js';
import type { Outlasts, PrefetchResult } from '../../cache/prefetcher.js';
import { hasCode } from '../../common/errors.js';
import type { Backpressure } from '../backpressure.js';
import type { FileFetch } from '../cached-file.js';
import type { Holder } from '../fetch.js';
import { EARLY_BYTES, type Fetcher } from '../fetcher.js';
import type { Lookup } from '../lookup.js';
import type { Metrics } from '../metrics.js';
import type { FileTrack } from './file-track.js';

export interface SegmentFetcherParts {
  readonly lookup: Pick<Lookup, 'open'>;
  readonly fetcher: Fetcher;
  readonly backpressure: Pick<Backpressure, 'spareFetchBytes'>;
  readonly metrics: Pick<Metrics, 'counts'>;
  readonly signal: AbortSignal;
}

/** Fetches whole segments, whose files the cache may never have opened. */
export class SegmentFetcher {
  constructor(private readonly parts: SegmentFetcherParts) {}

  /** For the prefetcher. It gives way to viewers. */
  async prefetch(segment: Segment, outlasts: Outlasts): Promise<PrefetchResult> {
    const track = segment.track as FileTrack;
    const held = new HeldFetches(this.parts.fetcher, true, outlasts);
    const missingBytes = track.missingBytesOf(segment.number);
    let failure: unknown;
    try {
      await this.#hold(segment, held, this.parts.signal);
      await held.until(0);
      failure = held.fetches.find((fetch) => fetch.failure && !fetch.isCancelled)?.failure;
    } catch (error) {
      failure = error;
    }
    const { fetches } = held;
    const isCut = held.isCut || fetches.some((fetch) => fetch.failure);
    const isKept = track.missingBytesOf(segment.number) < (isCut ? missingBytes : 1);
    const bytes = fetches.reduce((sum, { start, arrived }) => sum + arrived - start, 0);
    held.release();
    this.parts.metrics.counts.prefetchBytes += held.openingBytes;
    // No viewer's login is at hand.
    if (hasCode(failure, 'unauthorized')) {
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
    const { fetcher, backpressure } = this.parts;
    const held = new HeldFetches(fetcher, false);
    signal.addEventListener('abort', () => held.release());
    for (const segment of segments) {
      const { track, number } = segment;
      if (track.missingBytesOf(number) + track.checkWaitMsOf(number) === 0) continue;
      const isAffordable = 4 * track.bytesOf(number) < backpressure.spareFetchBytes(fetcher);
      if (signal.aborted || !isAffordable || !track.isFetchable(number)) return;
      await this.#hold(segment, held, signal);
      const [last] = held.fetches.slice(-1);
      if (last) await held.until(inFlightBytes(last.link));
    }
  }

  async #hold(segment: Segment, held: HeldFetches, signal: AbortSignal): Promise<void> {
    const { lookup, fetcher } = this.parts;
    const track = segment.track as FileTrack;
    const { isBackground } = held;
    const known = track.rangeOf(segment.number);
    // The request that opens a file cannot give way, so that of a large prefetch is kept short.
    const isLarge = isBackground && track.bytesOf(segment.number) > EARLY_BYTES;
    const range = isLarge ? { start: known.start, end: known.start + 1 } : known;
    const options = { range, signal, isBackground, mayBeStale: isBackground };
    const { file, outcome } = await lookup.open(track.nameOf(segment.number), options);
    if (!file.stored) return track.shun(segment.number);
    if (signal.aborted) return;
    // A viewer may have come while the file was being opened.
    held.isCut =
      isBackground && !held.outlasts?.(undefined) && fetcher.loadOn(file.video.link).isBusy();
    const wanted = { start: known.start, end: Math.min(known.end, file.sizeBytes) };
    const plan = planFetches({ ...file.fetchState, wanted, windowBytes: Infinity });
    for (const { joins, ...part } of plan) {
      if (joins?.isOver) fetcher.offerAgain(joins, part.start);
      if (joins && outcome === 'miss') held.openingBytes += joins.end - joins.start;
      if (joins || !held.isCut) held.add(joins ?? fetcher.start(file, part, held));
    }
  }
}

class HeldFetches implements Holder {
  fetches: FileFetch[] = [];
  /** What came with the request that opened a file, which the fetcher does not count as prefetch. */
  openingBytes = 0;
  isCut = false;
  #wake: (() => void) | undefined;

  constructor(
    private readonly fetcher: Fetcher,
    readonly isBackground: boolean,
    readonly outlasts?: Outlasts,
  ) {}

  add(fetch: FileFetch): void {
    fetch.holders.add(this);
    this.fetches.push(fetch);
  }

  notify(): void {
    this.#wake?.();
  }

  /** Resolves when no more than this is still to come. */
  async until(bytes: number): Promise<void> {
    const coming = ({ isOver, end, arrived }: FileFetch): number =>
      isOver ? 0 : Math.max(1, end - arrived);
    while (this.fetches.reduce((sum, fetch) => sum + coming(fetch), 0) > bytes)
      await new Promise<void>((resolve) => (this.#wake = resolve));
  }

  release(): void {
    for (const fetch of this.fetches) this.fetcher.release(fetch, this);
    this.fetches = [];
    this.notify();
  }
}
