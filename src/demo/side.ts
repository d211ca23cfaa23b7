import type { Express } from 'express';
import type { Link } from '../cache/link.js';
import { bytesToPlay } from '../cache/playback.js';
import { messageOf } from '../common/errors.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { Service } from '../proxy/service.js';
import { pointAt } from '../frames/seek-map.js';
import { openOrigin } from '../upstream/open-origin.js';
import { readAll } from '../upstream/origin.js';
import { parseSettings, type GivenSettings } from '../config/settings.js';
import { openCache } from '../http/start.js';
import type { Visit } from './crowd.js';
import { openingBytes } from './pacing.js';
import { SlowLink } from './slow-link.js';

const OPEN_LINK: Link = { roundTripMs: 0, bytesPerSecond: Infinity };

/** Keeps simulated viewers quick when someone drops in a clip with a high bit rate. */
const MAX_VISIT_BYTES = 2_000_000;

/** One of the demo's two caches, behind a slow link of its own. */
export class Side {
  #visitors = 0;

  private constructor(
    readonly app: Express,
    private readonly parts: Service,
    private readonly closeCache: () => Promise<void>,
    private readonly slow: SlowLink,
  ) {}

  /** Changes to `link` take effect at once. */
  static async open(originPort: number, link: Link, given: GivenSettings): Promise<Side> {
    const settings = parseSettings({ ...given, queryKey: 'none' });
    const slow = new SlowLink(originPort, link);
    // The cache is told the link, because fast-forwarding would fool its measurements.
    const origin = openOrigin(await slow.listen(), { fixedLink: link });
    try {
      const { app, service, close } = await openCache(settings, { origin });
      return new Side(app, service, close, slow);
    } catch (error) {
      await slow.close();
      throw error;
    }
  }

  /** Whether its policy ever moves a seek. */
  get startsEarly(): boolean {
    return this.parts.cache.policy.chooseStart !== undefined;
  }

  get msPerEarlySecond(): number {
    return this.parts.cache.settings.msPerEarlySecond;
  }

  fileOf(video: string): CachedFile | undefined {
    return this.parts.files.get(video);
  }

  /** Returns the clip's length in seconds. */
  async index(video: string): Promise<number> {
    return (await this.parts.titles.openIndexed(video)).video.durationSeconds;
  }

  shrink(cacheBytes: number): void {
    this.parts.cache.shrink(cacheBytes);
  }

  /** Does some work with the link at full speed, so that minutes of viewing take a moment. */
  async fastForward<Result>(work: () => Promise<Result>): Promise<Result> {
    const { link } = this.slow;
    const { recentWaitsMs } = this.parts.metrics;
    const realWaitsMs = [...recentWaitsMs];
    this.slow.link = OPEN_LINK;
    try {
      return await work();
    } finally {
      this.slow.link = link;
      recentWaitsMs.splice(0, Infinity, ...realWaitsMs);
    }
  }

  /** Seeks and reads as a player would. Returns whether the first picture was cached. */
  async watch({ video, seconds, watchSeconds }: Visit): Promise<boolean> {
    const { cache, titles, seeks, viewings, readers, metrics } = this.parts;
    const client = { address: `simulated-${this.#visitors++}`, agent: '' };
    metrics.simulatedSeeks = this.#visitors;
    const file = await titles.openIndexed(video);
    const ladder = await titles.ladderOf(file);
    const { startSeconds, isCached } = ladder
      ? seeks.seekLadder(ladder, seconds, client, { isBuffered: true })
      : seeks.seek(titles.of(file), seconds, client);
    const map = file.video.map();
    const { blockBytes } = cache.settings;
    const ranges = bytesToPlay(map, pointAt(map, startSeconds), seconds + watchSeconds, blockBytes);
    for (const { start, end } of ranges) {
      const watch = viewings.watch(file, client, start);
      const range = { start, end: Math.min(end, start + MAX_VISIT_BYTES) };
      await readAll(readers.read(file, range, { watch })).finally(() => watch.end());
    }
    return isCached;
  }

  /** Reads what a player needs before it can seek at all. */
  async readOpening(video: string): Promise<void> {
    const file = await this.parts.titles.openIndexed(video);
    await readAll(this.parts.readers.read(file, { start: 0, end: openingBytes(file) }));
  }

  /** Offers the policy a whole file. */
  async offer(video: string): Promise<void> {
    const file = await this.parts.titles.openIndexed(video);
    await readAll(this.parts.readers.read(file, { start: 0, end: file.sizeBytes }));
  }

  /** Fetches all that the policy wants now. */
  async prefetch(signal: AbortSignal): Promise<void> {
    this.parts.cache.update();
    await this.parts.prefetchers.drain(signal).catch((error) => {
      this.parts.log.warn({ cause: messageOf(error) }, 'Prefetching stopped');
    });
  }

  async close(): Promise<void> {
    await this.closeCache();
    await this.slow.close();
  }
}
