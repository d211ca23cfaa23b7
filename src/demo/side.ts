import type { Express } from 'express';
import type { Link } from '../cache/link.js';
import { bytesToPlay } from '../cache/playback.js';
import type { Service } from '../delivery/service.js';
import { messageOf } from '../common/errors.js';
import { pointAt } from '../frames/seek-map.js';
import { openOrigin } from '../origin/open-origin.js';
import { readAll } from '../origin/origin.js';
import { parseSettings, type GivenSettings } from '../server/settings.js';
import { openCache, type OpenCache } from '../server/start.js';
import type { Visit } from './crowd.js';
import { openingBytes } from './pacing.js';
import { SlowLink } from './slow-link.js';

const OPEN_LINK: Link = { roundTripMs: 0, bytesPerSecond: Infinity };

/** Keeps simulated viewers quick when someone drops in a clip with a high bit rate. */
const MAX_VISIT_BYTES = 2_000_000;

/** One of the demo's two caches, behind a slow link of its own. */
export class Side {
  readonly app: Express;
  readonly service: Service;
  #visitors = 0;

  private constructor(
    private readonly cache: OpenCache,
    private readonly slow: SlowLink,
  ) {
    this.app = cache.app;
    this.service = cache.service;
  }

  /** Changes to `link` take effect at once. */
  static async open(originPort: number, link: Link, given: GivenSettings): Promise<Side> {
    const settings = parseSettings(given);
    const slow = new SlowLink(originPort, link);
    // The cache is told the link, because fast-forwarding would fool its measurements.
    const origin = openOrigin(await slow.listen(), { fixedLink: link });
    try {
      return new Side(await openCache(settings, { origin }), slow);
    } catch (error) {
      await slow.close();
      throw error;
    }
  }

  /** Does some work with the link at full speed, so that minutes of viewing take a moment. */
  async fastForward<Result>(work: () => Promise<Result>): Promise<Result> {
    const { link } = this.slow;
    const { recentWaitsMs } = this.service.metrics;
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
    const { service } = this;
    const client = { address: `simulated-${this.#visitors++}`, agent: '' };
    const file = await service.titles.openIndexed(video);
    const { startSeconds, isCached } = service.seeks.seek(service.titles.of(file), seconds, client);
    const map = file.video.map();
    const { blockBytes } = service.cache.settings;
    const ranges = bytesToPlay(map, pointAt(map, startSeconds), seconds + watchSeconds, blockBytes);
    for (const { start, end } of ranges) {
      const watch = service.viewings.watch(file, client, start);
      const range = { start, end: Math.min(end, start + MAX_VISIT_BYTES) };
      await readAll(service.readers.read(file, range, { watch })).finally(() => watch.end());
    }
    return isCached;
  }

  /** Reads what a player needs before it can seek at all. */
  async readOpening(video: string): Promise<void> {
    const file = await this.service.titles.openIndexed(video);
    await readAll(this.service.readers.read(file, { start: 0, end: openingBytes(file) }));
  }

  /** Fetches all that the policy wants now. */
  async prefetch(signal: AbortSignal): Promise<void> {
    this.service.cache.update();
    await this.service.prefetchers.drain(signal).catch((error) => {
      this.service.log.warn({ cause: messageOf(error) }, 'Prefetching stopped');
    });
  }

  async close(): Promise<void> {
    await this.cache.close();
    await this.slow.close();
  }
}
