import type { Cache } from '../cache/cache.js';
import { planFetches } from '../cache/fetch-plan.js';
import type { Link } from '../cache/link.js';
import { giveWay, mustGiveWay } from '../common/fair-share.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { RangeSet } from '../frames/range-set.js';
import { LoginRefused } from '../origin/logins.js';
import {
  changedError,
  isSameVersion,
  type FileInfo,
  type Origin,
  type OriginAnswer,
} from '../origin/origin.js';
import { betterSample, sampleOf } from '../origin/sample.js';
import type { BlockStore } from '../store/block-store.js';
import { rangeOf, sliceOf, type Piece } from '../store/block.js';
import type { CachedFile, FileFetch } from './cached-file.js';
import type { Backpressure } from './backpressure.js';
import { evidenceOf } from './evidence.js';
import { Fetch, type Holder } from './fetch.js';
import { LinkLoad } from './link-load.js';
import type { Metrics } from './metrics.js';

export interface FetcherParts {
  readonly origin: Origin;
  readonly cache: Cache;
  readonly store: BlockStore;
  readonly metrics: Metrics;
  readonly backpressure: Backpressure;
  onAnswer(file: CachedFile, answer: FileInfo): void;
  onFailure(file: CachedFile, error: unknown): void;
  /** The file's facts have changed, and should be saved. */
  onSample(file: CachedFile): void;
  onLoginRefused(file: CachedFile): void;
}

/** Cancelling costs the connection, so a fetch with no more than this to go is left to finish. */
const NEARLY_DONE_BYTES = 32 * 1024;
/** The reader's own request asks for the rest. */
export const EARLY_BYTES = 512 * 1024;
const MAX_LINGERING_BYTES = 8 * 1024 * 1024;
const MAX_LINGERING = 128;
/** How far into a file its sample may lie, if the origin always sends from the start. */
const CHEAP_SAMPLE_BYTE = 256 * 1024;

/** Runs requests to the origin, and offers what they bring to the cache. */
export class Fetcher {
  /** The size of all fetches that are held, which is the memory they may take. */
  heldBytes = 0;
  readonly #running = new Map<FileFetch, Promise<void>>();
  readonly #loads = new WeakMap<Link, LinkLoad>();
  readonly #lingering = new Map<FileFetch, { holder: Holder; timer: NodeJS.Timeout }>();
  #isClosed = false;

  constructor(private readonly parts: FetcherParts) {}

  get runningCount(): number {
    return this.#running.size;
  }

  loadOn(link: Link): LinkLoad {
    if (!this.#loads.has(link)) this.#loads.set(link, new LinkLoad(link));
    return this.#loads.get(link)!;
  }

  start(file: CachedFile, range: ByteRange, holder: Holder, via?: string): FileFetch {
    if (!holder.isBackground && !holder.canWait)
      this.loadOn(file.video.link).makeWayFor(holder.viewing);
    const fetch = new Fetch(file, range);
    const { signal } = fetch.controller;
    if (this.#isClosed) fetch.controller.abort();
    this.parts.metrics.counts.originRequests++;
    const answer = this.parts.origin.read(file.name, range, {
      signal,
      via,
      purpose: holder.viewing ? undefined : 'background',
      known: file.facts.info,
      sample: file.needsSample ? file.facts.sample : undefined,
      evidence: evidenceOf(file, this.parts.store),
      lineage: file.lineage,
      onSkipped: (bytes) => this.#count(fetch, bytes),
      // Or an origin that ignores Range would have to send the file's start again for each prefix.
      offerSkipped: holder.isBackground
        ? (start, data) => this.#offer(fetch, { start, data })
        : undefined,
    });
    this.#run(fetch, answer, holder);
    return fetch;
  }

  /** Asks for the first bytes that a range lacks before its reader has come, unless they are on their way. */
  startEarly(
    file: CachedFile,
    { start, end }: ByteRange,
    holder: Holder,
    via?: string,
  ): FileFetch | undefined {
    const wanted = { start, end: Math.min(end, start + EARLY_BYTES, file.sizeBytes) };
    const [first] = planFetches({ ...file.fetchState, wanted });
    return first && !first.joins ? this.start(file, first, holder, via) : undefined;
  }

  /** Takes over the request that first found a file, and keeps it for the reader about to come. */
  adopt(fetch: FileFetch, answer: OriginAnswer): void {
    const holder = { isBackground: false };
    this.#run(fetch, Promise.resolve(answer), holder);
    this.linger(fetch, 1000);
    this.release(fetch, holder);
  }

  /** Keeps a fetch's bytes at hand for a while, whether or not the policy wants them. */
  linger(fetch: FileFetch, ms: number, holder: Holder = { isBackground: true }): void {
    fetch.holders.add(holder);
    this.#stopLingering(fetch);
    const timer = setTimeout(() => this.#stopLingering(fetch), ms).unref();
    this.#lingering.set(fetch, { holder, timer });
    let bytes = [...this.#lingering.keys()].reduce((sum, other) => sum + lengthOf(other), 0);
    for (const oldest of this.#lingering.keys()) {
      if (bytes <= MAX_LINGERING_BYTES && this.#lingering.size <= MAX_LINGERING) break;
      bytes -= lengthOf(oldest);
      this.#stopLingering(oldest);
    }
  }

  /** Stops keeping fetches at hand for a viewer who has moved on. */
  stopLingeringFor(session: string): void {
    for (const [fetch, { holder }] of this.#lingering) {
      if (holder.viewing?.session === session) this.#stopLingering(fetch);
    }
  }

  /** A miss that a finished fetch can answer must refill the cache as a new fetch would. */
  offerAgain(fetch: FileFetch, from: number): void {
    for (let start = from, data; (data = fetch.slice({ start, end: fetch.end }));) {
      this.#keep(fetch, { start, data });
      start += data.length;
    }
  }

  release(fetch: FileFetch, holder: Holder): void {
    if (!fetch.holders.delete(holder) || fetch.holders.size > 0) return;
    fetch.file.fetches.delete(fetch);
    this.heldBytes -= lengthOf(fetch);
    this.countLost(fetch.file, fetch);
    const isNearlyDone =
      fetch.arrived > fetch.start && fetch.end - fetch.arrived <= NEARLY_DONE_BYTES;
    if (!fetch.isOver && !isNearlyDone) fetch.controller.abort();
  }

  /** Counts as waste what was never sent of a range, and is no longer cached or held by a fetch. */
  countLost(file: CachedFile, range: ByteRange): void {
    const gaps = file.present.gaps(range);
    if (gaps.length === 0) return;
    // A crowd has hundreds of fetches in one file.
    const held = new RangeSet();
    for (const fetch of file.fetches)
      if (fetch.start < range.end && range.start < fetch.end) held.add(fetch);
    for (const gap of gaps.flatMap((own) => held.gaps(own)))
      file.unsent.lose(gap, this.parts.metrics.wastedBytes);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const fetch of this.#lingering.keys()) this.#stopLingering(fetch);
    for (const fetch of this.#running.keys()) fetch.controller.abort();
    await Promise.all(this.#running.values());
  }

  #stopLingering(fetch: FileFetch): void {
    const lingering = this.#lingering.get(fetch);
    if (!lingering) return;
    clearTimeout(lingering.timer);
    this.#lingering.delete(fetch);
    this.release(fetch, lingering.holder);
  }

  #run(fetch: FileFetch, answer: Promise<OriginAnswer>, holder: Holder): void {
    fetch.holders.add(holder);
    fetch.file.fetches.add(fetch);
    this.heldBytes += lengthOf(fetch);
    const load = this.loadOn(fetch.link);
    load.running.set(fetch, holder);
    const running = this.#receive(fetch, answer)
      .catch((error: unknown) => this.#fail(fetch, error))
      .finally(() => {
        fetch.isOver = true;
        this.#running.delete(fetch);
        load.finish(fetch);
        fetch.notify();
      });
    this.#running.set(fetch, running);
  }

  async #receive(fetch: FileFetch, answer: Promise<OriginAnswer>): Promise<void> {
    const { file } = fetch;
    const { info, body, isRangeIgnored, isSecondHand } = await answer;
    const isSame = isSameVersion(info, file.facts.info);
    if (!isSecondHand) this.parts.onAnswer(file, info);
    if (!isSame) throw changedError(file.name);
    if (!isSecondHand) file.isRangeIgnored = isRangeIgnored === true;
    const { facts, needsSample } = file;
    const { sample } = facts;
    // Two versions may share a header, but hardly the media in their middle.
    const nearByte = Math.min(file.sizeBytes / 2, isRangeIgnored ? CHEAP_SAMPLE_BYTE : Infinity);
    for await (const data of body) {
      this.#count(fetch, data.length);
      file.receivedBytes += data.length;
      if (needsSample) {
        facts.sample = betterSample(facts.sample, sampleOf(fetch.arrived, data), nearByte);
      }
      await this.#offer(fetch, fetch.append(data));
      if (mustGiveWay()) await giveWay();
    }
    if (facts.sample !== sample) this.parts.onSample(file);
  }

  #isPrefetch(fetch: FileFetch): boolean {
    return this.loadOn(fetch.link).running.get(fetch)?.isBackground === true;
  }

  #count(fetch: FileFetch, bytes: number): void {
    const { counts } = this.parts.metrics;
    counts.originBytes += bytes;
    this.loadOn(fetch.link).receivedBytes += bytes;
    if (this.#isPrefetch(fetch)) counts.prefetchBytes += bytes;
  }

  /** A disk that is behind slows a fetch down, unless a crowd is waiting: then the bytes only pass. */
  async #offer(fetch: FileFetch, piece: Piece): Promise<void> {
    const { store, backpressure } = this.parts;
    const isUrgent = backpressure.isDense && !this.#isPrefetch(fetch);
    const [{ file }, range, { wastedBytes }] = [fetch, rangeOf(piece), this.parts.metrics];
    const starter = this.loadOn(fetch.link).running.get(fetch);
    const cause = starter?.isGuess ? 'guess' : starter?.isBackground ? 'prefetch' : 'readAhead';
    wastedBytes.duplicate += file.present.bytesWithin(range);
    for (const gap of file.present.gaps(range)) file.unsent.arrive(gap, cause, wastedBytes);
    if (!isUrgent || store.hasRoom) this.#keep(fetch, piece);
    if (fetch.holders.size === 0 || !fetch.covers(range.start)) this.countLost(file, range);
    fetch.notify();
    if (!isUrgent) await store.whenRoom();
  }

  #keep(fetch: FileFetch, piece: Piece): void {
    const { stored, video, isDiscarded } = fetch.file;
    if (!stored || isDiscarded) return;
    this.parts.cache.admit(video, rangeOf(piece), fetch.viewing);
    // This also restores bytes that the policy holds and the disk has lost.
    for (const range of video.held.within(rangeOf(piece))) {
      this.parts.store.put(stored, { start: range.start, data: sliceOf([piece], range)! });
    }
  }

  #fail(fetch: FileFetch, error: unknown): void {
    fetch.failure = error;
    fetch.file.fetches.delete(fetch);
    fetch.isCancelled = fetch.controller.signal.aborted;
    if (fetch.isCancelled) return;
    fetch.controller.abort();
    if (error instanceof LoginRefused) return this.parts.onLoginRefused(fetch.file);
    this.parts.metrics.counts.originErrors++;
    this.parts.onFailure(fetch.file, error);
  }
}
