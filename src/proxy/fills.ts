import type { Cache } from '../cache/cache.js';
import { planFetches } from '../cache/fetch-plan.js';
import type { Link } from '../cache/link.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { RangeSet } from '../frames/range-set.js';
import type { OriginAnswer, ReadOptions } from '../upstream/origin.js';
import { betterSample } from '../upstream/sample.js';
import type { BlockStore } from '../storage/block-store.js';
import { BLOCK_BYTES, rangeOf, type Piece } from '../storage/block.js';
import type { CachedFile, FileFill } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';
import { Fill, type Subscriber } from './fill.js';
import { LinkLoad } from './link-load.js';
import type { Metrics } from './metrics.js';
import type { Overload } from './overload.js';
import type { Validation } from './validation.js';

export interface FillsParts {
  readonly cache: Cache;
  readonly store: BlockStore;
  readonly files: Pick<CachedFiles, 'save'>;
  readonly validation: Pick<Validation, 'read'>;
  readonly metrics: Metrics;
  readonly overload: Overload;
}

/** Cancelling costs the connection, so a fill with no more than this to go is left to finish. */
const NEARLY_DONE_BYTES = 32 * 1024;
/** The reader's own request asks for the rest. */
export const EARLY_BYTES = 512 * 1024;
const MAX_LINGERING_BYTES = 8 * 1024 * 1024;
const MAX_LINGERING = 128;
/** A read this small is kept at hand, so repeating it does not reach the origin. */
export const TINY_READ_BYTES = 64 * 1024;
const MAX_DECLINED_FILES = 20_000;
/** How far into a file its sample may lie, if the origin always sends from the start. */
const CHEAP_SAMPLE_BYTE = 256 * 1024;

/** Runs reads from the origin. Each feeds its subscribers, and offers the cache an extent at a time. */
export class Fills {
  readonly #running = new Map<FileFill, Promise<void>>();
  readonly #loads = new WeakMap<Link, LinkLoad>();
  readonly #lingering = new Map<FileFill, { subscriber: Subscriber; timer: NodeJS.Timeout }>();
  /** Those whose subscribers have yet to hear of new bytes. Several chunks then go out in one write. */
  readonly #grown = new Set<FileFill>();
  /** What was turned away under overload, as far back as the cache is large. */
  #declined = { ranges: new Map<string, RangeSet>(), bytes: 0 };
  #isClosed = false;

  constructor(private readonly parts: FillsParts) {}

  get runningCount(): number {
    return this.#running.size;
  }

  loadOn(link: Link): LinkLoad {
    if (!this.#loads.has(link)) this.#loads.set(link, new LinkLoad(link));
    return this.#loads.get(link)!;
  }

  start(file: CachedFile, range: ByteRange, subscriber: Subscriber, via?: string): FileFill {
    const fill = new Fill(file, range);
    const answer = this.ask(file, range, subscriber, {
      via,
      signal: fill.controller.signal,
      lineage: file.lineage,
      onSkipped: (bytes) => this.#count(fill, bytes),
      // Or an origin that ignores Range would have to send the file's start again for each prefix.
      offerSkipped: subscriber.isBackground
        ? (start, data) => this.#keep(fill, rangeOf({ start, data }), [{ start, data }])
        : undefined,
    });
    if (this.#isClosed) fill.controller.abort();
    this.run(fill, answer, subscriber);
    return fill;
  }

  /** Asks the origin for a range, which one fill or several in a row then take. */
  ask(
    file: CachedFile,
    range: ByteRange,
    { isBackground, canWait, viewing }: Subscriber,
    options: ReadOptions,
  ): Promise<OriginAnswer> {
    if (!isBackground && !canWait) this.loadOn(file.video.link).makeWayFor(viewing);
    const purpose = viewing ? undefined : 'background';
    return this.parts.validation.read(file, range, { ...options, purpose });
  }

  /** Has a fill take its range from an answer. `head` is what has been taken from that already. */
  run(fill: FileFill, answer: Promise<OriginAnswer>, subscriber: Subscriber, head?: Buffer): void {
    fill.subscribers.add(subscriber);
    fill.file.fills.add(fill);
    this.parts.overload.heldBytes += lengthOf(fill);
    const load = this.loadOn(fill.link);
    load.running.set(fill, subscriber);
    const running = this.#receive(fill, answer, head).finally(() => {
      fill.isOver = true;
      this.#running.delete(fill);
      load.finish(fill);
      this.#grown.delete(fill);
      fill.notify();
      fill.freeIfDone();
    });
    this.#running.set(fill, running);
  }

  /** Asks for the first bytes that a range lacks before its reader has come, unless they are on their way. */
  startEarly(
    file: CachedFile,
    { start, end }: ByteRange,
    subscriber: Subscriber,
    via?: string,
  ): FileFill | undefined {
    const wanted = { start, end: Math.min(end, start + EARLY_BYTES, file.sizeBytes) };
    const [first] = planFetches({ ...file.fillState, wanted });
    return first && !first.joins ? this.start(file, first, subscriber, via) : undefined;
  }

  /** Whether none of a new file would be kept just now. */
  declines(name: string, bytes: number): boolean {
    return !this.#declined.ranges.has(name) && this.#isChoosy(bytes);
  }

  /** Keeps a fill's bytes at hand for a while, whether or not the policy wants them. */
  linger(fill: FileFill, ms: number, subscriber: Subscriber = { isBackground: true }): void {
    fill.subscribers.add(subscriber);
    this.#stopLingering(fill);
    const timer = setTimeout(() => this.#stopLingering(fill), ms).unref();
    this.#lingering.set(fill, { subscriber, timer });
    let bytes = [...this.#lingering.keys()].reduce((sum, other) => sum + lengthOf(other), 0);
    for (const oldest of this.#lingering.keys()) {
      if (bytes <= MAX_LINGERING_BYTES && this.#lingering.size <= MAX_LINGERING) break;
      bytes -= lengthOf(oldest);
      this.#stopLingering(oldest);
    }
  }

  /** Stops keeping fills at hand for a viewer who has moved on. */
  stopLingeringFor(session: string): void {
    for (const [fill, { subscriber }] of this.#lingering) {
      if (subscriber.viewing?.session === session) this.#stopLingering(fill);
    }
  }

  /** A miss that a finished fill can answer must refill the cache as a new one would. */
  offerAgain(fill: FileFill, from: number): void {
    if (fill.isOver) this.#keep(fill, { start: from, end: fill.arrived }, fill.pieces);
  }

  release(fill: FileFill, subscriber: Subscriber): void {
    // Its viewing is remembered for what is still to be offered.
    void fill.viewing;
    if (!fill.subscribers.delete(subscriber)) return;
    // The reader for whom it lingered has had it all.
    if (
      fill.sent === fill.end &&
      lengthOf(fill) > TINY_READ_BYTES &&
      this.parts.overload.sheds('background') &&
      this.#lingering.has(fill)
    )
      return this.#stopLingering(fill);
    if (fill.subscribers.size > 0) return;
    fill.file.fills.delete(fill);
    this.parts.overload.heldBytes -= lengthOf(fill);
    this.countLost(fill.file, fill);
    const isNearlyDone = fill.arrived > fill.start && fill.end - fill.arrived <= NEARLY_DONE_BYTES;
    if (!fill.isOver && !isNearlyDone) fill.controller.abort(CANCELLED);
    fill.freeIfDone();
  }

  /** Counts as waste what was never sent of a range, and is no longer cached or in a fill. */
  countLost(file: CachedFile, range: ByteRange): void {
    const gaps = file.unsent.isEmpty ? [] : file.present.gaps(range);
    if (gaps.length === 0) return;
    // A crowd has hundreds of fills in one file.
    const held = new RangeSet();
    for (const fill of file.fills)
      if (fill.start < range.end && range.start < fill.end) held.add(fill);
    for (const gap of gaps.flatMap((own) => held.gaps(own)))
      file.unsent.lose(gap, this.parts.metrics.wastedBytes);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const fill of this.#lingering.keys()) this.#stopLingering(fill);
    for (const fill of this.#running.keys()) fill.controller.abort(CANCELLED);
    await Promise.all(this.#running.values());
  }

  #stopLingering(fill: FileFill): void {
    const lingering = this.#lingering.get(fill);
    if (!lingering) return;
    clearTimeout(lingering.timer);
    this.#lingering.delete(fill);
    this.release(fill, lingering.subscriber);
  }

  async #receive(fill: FileFill, answer: Promise<OriginAnswer>, head?: Buffer): Promise<void> {
    const onChunk = (data: Buffer): void => {
      this.#count(fill, data.length);
      fill.append(data);
      if (this.#grown.size === 0) setImmediate(this.#notifyGrown);
      this.#grown.add(fill);
      // The last bytes are cached before a viewer has them, so that asking again is a hit.
      const edge =
        fill.arrived === fill.end ? fill.end : fill.arrived - (fill.arrived % BLOCK_BYTES);
      if (edge > fill.offered) this.#offer(fill, edge);
    };
    try {
      if (head?.length) onChunk(head);
      const { body } = await answer;
      await body.pipe(onChunk, fill.end).finally(() => this.#offer(fill, fill.arrived));
    } catch (error) {
      fill.failure = error;
      fill.file.fills.delete(fill);
      fill.isCancelled = fill.controller.signal.aborted;
      fill.controller.abort(CANCELLED);
    }
  }

  readonly #notifyGrown = (): void => {
    const grown = [...this.#grown];
    this.#grown.clear();
    for (const fill of grown) fill.notify();
  };

  #count(fill: FileFill, bytes: number): void {
    const { counts } = this.parts.metrics;
    const load = this.loadOn(fill.link);
    counts.originBytes += bytes;
    load.receivedBytes += bytes;
    if (load.running.get(fill)?.isBackground) counts.prefetchBytes += bytes;
  }

  #offer(fill: FileFill, end: number): void {
    const range = { start: fill.offered, end };
    if (end <= range.start) return;
    fill.offered = end;
    const { file } = fill;
    const { wastedBytes } = this.parts.metrics;
    const starter = this.loadOn(fill.link).running.get(fill);
    const cause = starter?.isGuess ? 'guess' : starter?.isBackground ? 'prefetch' : 'readAhead';
    file.receivedBytes += lengthOf(range);
    wastedBytes.duplicate += file.present.bytesWithin(range);
    for (const gap of file.present.gaps({ start: Math.max(range.start, fill.sent), end }))
      file.unsent.arrive(gap, cause, wastedBytes);
    if (file.needsSample) this.#takeSample(fill);
    for (const part of this.#admitted(fill, range)) this.#keep(fill, part, fill.pieces);
    if (fill.subscribers.size === 0) this.countLost(file, range);
  }

  #takeSample({ file, pieces }: FileFill): void {
    const { metadata, sizeBytes, isRangeIgnored } = file;
    const { sample } = metadata;
    // Two versions may share a header, but hardly the media in their middle.
    const nearByte = Math.min(sizeBytes / 2, isRangeIgnored ? CHEAP_SAMPLE_BYTE : Infinity);
    for (const { start, data } of pieces)
      metadata.sample = betterSample(metadata.sample, start, data, nearByte);
    if (metadata.sample !== sample) this.parts.files.save(file);
  }

  /** Under overload, a full cache takes only what is asked for a second time. */
  #isChoosy(bytes: number): boolean {
    const { cache, store, overload } = this.parts;
    return (cache.freeBytes < bytes || store.backlog >= 1) && overload.sheds('firstTime');
  }

  #admitted({ file, subscribers, isBackground }: FileFill, range: ByteRange): ByteRange[] {
    const { cache } = this.parts;
    if (isBackground && [...subscribers].some(({ isPassing }) => isPassing)) return [];
    const isWanted =
      file.metadata.isPinned || file.isPlaylist || (isBackground && subscribers.size > 0);
    if (isWanted || !this.#isChoosy(lengthOf(range))) return [range];
    const { bytes, ranges } = this.#declined;
    if (bytes > cache.settings.capacityBytes || ranges.size > MAX_DECLINED_FILES)
      this.#declined = { ranges: new Map(), bytes: 0 };
    const declined = this.#declined.ranges.get(file.name) ?? new RangeSet();
    const again = declined.within(range);
    this.#declined.ranges.set(file.name, declined);
    this.#declined.bytes += lengthOf(range);
    declined.add(range);
    return again;
  }

  #keep(fill: FileFill, range: ByteRange, pieces: readonly Piece[]): void {
    const { cache, store, files } = this.parts;
    const { file } = fill;
    const { stored, video } = file;
    if (!stored || file.isDiscarded || !store.hasRoom) return;
    cache.admit(video, range, fill.viewing);
    // This also restores bytes that the policy holds and the disk has lost.
    for (const held of video.held.within(range)) {
      if (!file.isOneVersion) {
        // Without validators, bytes are known to go together only with those of their own answer.
        store.drop(stored, held);
        file.noteAnswer(held, fill.answer);
        files.save(file);
      }
      store.put(stored, held, pieces);
    }
  }
}

/** Making an error for each would cost more than the request did. */
export const CANCELLED = new Error('Nobody needs these bytes any more.');
