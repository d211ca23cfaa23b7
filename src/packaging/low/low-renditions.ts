// Decides which stretches of low renditions are made, and when: from bytes that are at hand anyway, from
// those that the policy asks for, and all of them for `warm`. No request waits for any of it.
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { Cache } from '../../cache/cache.js';
import { lowPriceOf } from '../../cache/low-start.js';
import type { Outlasts, PrefetchResult } from '../../cache/prefetcher.js';
import { hasCode, messageOf, SeekcacheError } from '../../common/errors.js';
import { eachInSlices } from '../../common/slices.js';
import { totalLength } from '../../frames/byte-range.js';
import { RangeSet } from '../../frames/range-set.js';
import { workingFfmpegPath } from '../../ingest/ffmpeg-path.js';
import { Turns } from '../../ingest/turns.js';
import type { CachedFile } from '../../proxy/cached-file.js';
import type { Metrics } from '../../proxy/metrics.js';
import type { Overload } from '../../proxy/overload.js';
import type { Prefetchers } from '../../proxy/prefetchers.js';
import type { LowMaker, LowObjects, LowTrack } from '../../titles/low-objects.js';
import type { Packager } from '../packager.js';
import { versionOf } from '../resource-names.js';
import { encodeStretches } from './encode.js';
import { gather, GaveWay, type GatherParts } from './gather.js';
import { recipeFor, type Recipe } from './recipe.js';
import { rangesOf, startsOf } from './source.js';

export interface LowRenditionsParts extends GatherParts {
  readonly cache: Pick<Cache, 'policy' | 'settings'>;
  readonly lows: LowObjects;
  readonly packager: Pick<Packager, 'presentation'>;
  readonly overload: Pick<Overload, 'sheds'>;
  readonly metrics: Pick<Metrics, 'counts'>;
  readonly prefetchers: Pick<Prefetchers, 'on'>;
  readonly isOn: boolean;
  readonly log: Logger;
  readonly signal: AbortSignal;
  isBlocked(name: string): boolean;
}

export interface LowState {
  /** How much of the title has a low rendition, from 0 to 1. */
  readonly share: number;
  /** Why no more is being made. */
  readonly failure?: string | undefined;
}

/** A title that has been asked for. */
interface Order {
  readonly file: CachedFile;
  readonly recipe: Recipe;
  /** Made, or begun. One that the policy has dropped is made again only once a seek has missed it. */
  readonly tried: Set<number>;
  /** How much of the original may be fetched for nobody. */
  creditSeconds: number;
  /** What had come from the origin when its bytes were last looked through. */
  sweptBytes: number;
  failures: number;
}

const SWEEP_MS = 1000;
/** One run of ffmpeg takes in about this much. */
const BATCH = { seconds: 30, bytes: 16 * 2 ** 20 };
/** A stretch that lacks no more than this share of its bytes counts as at hand. */
const MISSING_SHARE = 0.1;
/** A seek that finds no stretch waits about as long as the link takes for this much of a usual title. */
const CREDIT_SECONDS = { miss: 5, most: 120 };
const MAX_FAILURES_IN_A_ROW = 3;
const FAILURE_MS = 60 * 60_000;
const ORDERS = { max: 200, ttl: 60 * 60_000, updateAgeOnGet: true };
const ENCODERS = Math.min(4, availableParallelism());

export class LowRenditions implements LowMaker {
  /** The titles that `warm` is working on. */
  readonly #warming = new Set<CachedFile>();
  readonly #orders = new LRUCache<string, Order>(ORDERS);
  readonly #failures = new WeakMap<CachedFile, { cause: string; untilMs: number }>();
  readonly #encoders = new Turns(ENCODERS);
  readonly #opening = new Turns(1);

  constructor(private readonly parts: LowRenditionsParts) {
    parts.lows.maker = this;
    void this.#sweepOn();
  }

  get isOn(): boolean {
    return this.parts.isOn;
  }

  find(file: CachedFile): Promise<LowTrack | undefined> {
    return this.parts.lows.find(file, versionOf(file));
  }

  async stateOf(file: CachedFile): Promise<LowState> {
    return { share: (await this.find(file))?.share ?? 0, failure: this.#obstacleOf(file) };
  }

  /** From now on, its bytes are turned into stretches as they pass. */
  async ask(file: CachedFile): Promise<Order | undefined> {
    if (this.#obstacleOf(file)) return undefined;
    const known = this.#orders.get(file.name);
    if (known?.file === file) return known;
    try {
      const recipe = recipeFor(await this.parts.packager.presentation(file));
      workingFfmpegPath();
      const tried = new Set<number>();
      const order = { file, recipe, tried, creditSeconds: 0, sweptBytes: -1, failures: 0 };
      if (this.#orders.peek(file.name)?.file !== file) this.#orders.set(file.name, order);
      return this.#orders.get(file.name);
    } catch (error) {
      if (!hasCode(error, 'unsupported', 'unavailable', 'not-indexable')) throw error;
      return void this.#giveUp(file, error);
    }
  }

  /** A seek found no stretch here. */
  async noteMiss(file: CachedFile, stretch: number): Promise<void> {
    const order = await this.ask(file);
    if (!order) return;
    order.tried.delete(stretch);
    order.sweptBytes = -1;
    order.creditSeconds = Math.min(CREDIT_SECONDS.most, order.creditSeconds + CREDIT_SECONDS.miss);
    this.parts.prefetchers.on(file.video.link).rouse();
  }

  /** Makes all that is missing. It stops once the cache keeps no more of it. */
  async warm(file: CachedFile, signal: AbortSignal, bytesPerSecond = Infinity): Promise<LowState> {
    const order = await this.ask(file);
    const low = order && (await this.#open(order));
    if (!order || !low) return this.stateOf(file);
    const missing = [...low.starts.keys()].slice(0, -1).filter((stretch) => !low.has(stretch));
    const batches = batchesOf(low, missing);
    const made: number[] = [];
    let [isFull, isDeclined] = [false, false];
    let dueMs = performance.now();
    const work = async (): Promise<void> => {
      for (let batch; !isFull && !this.#obstacleOf(file) && (batch = batches.shift());) {
        const pauseMs = dueMs - performance.now();
        const seconds = low.starts[batch.at(-1)! + 1]! - low.starts[batch[0]!]!;
        dueMs += (1000 * seconds * order.recipe.originalBytesPerSecond) / bytesPerSecond;
        if (pauseMs > 0) await sleep(pauseMs, undefined, { signal });
        const kept = await this.#make(order, batch, signal);
        made.push(...(kept ?? []));
        isDeclined ||= !!kept && kept.length < batch.length;
        // Going on would only push out what has just been made.
        isFull ||= kept?.length === 0 || made.some((stretch) => !low.has(stretch));
      }
    };
    // One more than there are encoders, which fetches meanwhile. Without Range, reads must stay in order.
    const workers = Array.from({ length: file.isRangeIgnored ? 1 : ENCODERS + 1 }, work);
    this.#warming.add(file);
    await Promise.all(workers).finally(() => {
      batches.length = 0;
      this.#warming.delete(file);
    });
    const { share, failure } = await this.stateOf(file);
    const cause =
      isFull || isDeclined ? 'the cache has no room for more' : 'the rest was not encoded';
    return { share, failure: failure ?? (share < 1 ? cause : undefined) };
  }

  mayFetch(low: LowTrack, stretch: number): boolean {
    const order = this.#orders.peek(low.layout.original.name);
    if (!order || order.creditSeconds <= 0 || order.tried.has(stretch)) return false;
    return !this.#obstacleOf(order.file) && order.file.source !== undefined;
  }

  async prefetch(low: LowTrack, stretch: number, outlasts: Outlasts): Promise<PrefetchResult> {
    const order = this.#orders.peek(low.layout.original.name);
    if (!order || !this.mayFetch(low, stretch)) return { bytes: 0, isKept: false, isCut: false };
    const before = order.file.receivedBytes;
    const outcome = await this.#make(order, [stretch], this.parts.signal, outlasts).then(
      (kept) => ({ isKept: !!kept?.length, isCut: false }),
      (error: unknown) => {
        if (error instanceof GaveWay) order.tried.delete(stretch);
        return {
          isKept: false,
          isCut: true,
          failure: error instanceof GaveWay ? undefined : error,
        };
      },
    );
    const bytes = order.file.receivedBytes - before;
    order.creditSeconds -= bytes / order.recipe.originalBytesPerSecond;
    return { ...outcome, bytes };
  }

  #obstacleOf(file: CachedFile): string | undefined {
    const { cache, isOn, isBlocked } = this.parts;
    const failure = this.#failures.get(file);
    if (!isOn) return '--low-renditions is off';
    if (lowPriceOf(cache.settings) === Infinity) return '--keep-rendition is set';
    if (!cache.policy.ladders || !cache.policy.wanted) return 'this policy or tier keeps none';
    if (!file.stored || file.isDiscarded || isBlocked(file.name)) return 'it may not be stored';
    if (file.metadata.isPinned) return 'it is pinned, and so cached whole';
    if (file.video.place) return 'it has renditions of its own';
    if (!file.isOneVersion) return 'the origin gives it no ETag or date';
    return failure && failure.untilMs > performance.now() ? failure.cause : undefined;
  }

  #giveUp(file: CachedFile, error: unknown): void {
    const cause = messageOf(error).replace(/\.$/, '');
    this.#failures.set(file, { cause, untilMs: performance.now() + FAILURE_MS });
    this.parts.log.info({ video: file.name, cause }, 'No low rendition is made');
  }

  #open({ file, recipe }: Order): Promise<LowTrack | undefined> {
    const { packager, lows } = this.parts;
    return this.#opening.run(async () => {
      const found = await this.find(file);
      if (found) return found;
      const { video } = await packager.presentation(file);
      const { height, bytesPerSecond, originalBytesPerSecond } = recipe;
      const own = {
        height: video.description.entry.height,
        bytesPerSecond: originalBytesPerSecond,
      };
      return lows.open(file, {
        ...{ version: versionOf(file), starts: startsOf(video), height, bytesPerSecond },
        original: { name: file.name, ...own },
      });
    });
  }

  /** Returns the stretches that the policy kept, or undefined if they could not be encoded. */
  async #make(
    order: Order,
    batch: readonly number[],
    given: AbortSignal,
    outlasts?: Outlasts,
  ): Promise<number[] | undefined> {
    const { packager, lows, log } = this.parts;
    const { file, recipe } = order;
    const signal = AbortSignal.any([given, this.parts.signal]);
    for (const stretch of batch) order.tried.add(stretch);
    const source = await packager.presentation(file);
    const starts = startsOf(source.video).slice(batch[0], batch.at(-1)! + 2);
    const stretches = await gather(this.parts, { file, source, batch, signal, outlasts });
    let encoded: Uint8Array[];
    try {
      const encode = (): Promise<Uint8Array[]> =>
        encodeStretches(source, recipe, stretches, starts, signal);
      encoded = await this.#encoders.run(encode, signal);
      order.failures = 0;
      this.parts.metrics.counts.lowSeconds += starts.at(-1)! - starts[0]!;
    } catch (error) {
      signal.throwIfAborted();
      log.warn({ video: file.name, cause: messageOf(error) }, 'Cannot encode a low stretch');
      const isAll = batch.length === source.video.segmentCount;
      if (++order.failures >= MAX_FAILURES_IN_A_ROW || isAll) this.#giveUp(file, error);
      return undefined;
    }
    const low = this.#obstacleOf(file) ? undefined : await this.#open(order);
    return low ? batch.filter((stretch, i) => lows.put(low, stretch, encoded[i]!)) : [];
  }

  async #sweepOn(): Promise<void> {
    const { signal, log } = this.parts;
    while (await sleep(SWEEP_MS, true, { signal, ref: false }).catch(() => false)) {
      for (const order of [...this.#orders.values()]) {
        await this.#sweep(order).catch((error: unknown) => {
          if (signal.aborted || error instanceof SeekcacheError || error instanceof GaveWay) return;
          log.warn({ video: order.file.name, err: error }, 'Cannot make a low rendition');
        });
      }
    }
  }

  /** Makes one batch of what is at hand, so that titles take turns. */
  async #sweep(order: Order): Promise<void> {
    const { packager, overload, signal } = this.parts;
    const { file, tried } = order;
    if (file.isDiscarded) return void this.#orders.delete(file.name);
    const isIdle = order.sweptBytes === file.receivedBytes || this.#warming.has(file);
    if (isIdle || this.#obstacleOf(file) || overload.sheds('background')) return;
    order.sweptBytes = file.receivedBytes;
    const [source, low] = [await packager.presentation(file), await this.#open(order)];
    if (!low) return;
    const arrived = [...file.fills].map(({ start, arrived }) => ({ start, end: arrived }));
    const atHand = new RangeSet([...file.present, ...arrived]);
    const ready: number[] = [];
    await eachInSlices(source.video.numbers(), (stretch) => {
      if (tried.has(stretch) || low.has(stretch)) return;
      const ranges = rangesOf(source, [stretch]);
      const missingBytes = totalLength(ranges.flatMap((range) => atHand.gaps(range)));
      if (missingBytes <= MISSING_SHARE * totalLength(ranges)) ready.push(stretch);
    });
    // What is only in memory will be gone first.
    const batches = batchesOf(low, ready);
    const batch =
      batches.find((own) => rangesOf(source, own).some((range) => !file.present.has(range))) ??
      batches[0];
    if (batches.length > 1) order.sweptBytes = -1;
    if (batch) await this.#make(order, batch, signal, () => true);
  }
}

/** Runs of stretches that follow one another, each short enough for one run of ffmpeg. */
function batchesOf({ starts, layout }: LowTrack, stretches: readonly number[]): number[][] {
  const mostSeconds = Math.min(BATCH.seconds, BATCH.bytes / layout.original.bytesPerSecond);
  const batches: number[][] = [];
  for (const stretch of stretches) {
    const last = batches.at(-1);
    const fits = last?.at(-1) === stretch - 1 && starts[stretch]! - starts[last[0]!]! < mostSeconds;
    if (fits) last.push(stretch);
    else batches.push([stretch]);
  }
  return batches;
}
