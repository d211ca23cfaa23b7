import { setTimeout as sleep } from 'node:timers/promises';
import type { Cache } from '../cache/cache.js';
import type { Link } from '../cache/link.js';
import type { Lister } from '../upstream/listing/lister.js';
import type { Entry } from '../upstream/listing/source.js';
import type { Origin } from '../upstream/origin.js';
import { hasVideoExtension } from '../upstream/video-names.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { Fills } from '../proxy/fills.js';
import type { Prefetchers } from '../proxy/prefetchers.js';
import type { Titles } from './titles.js';

export interface DiscoveryParts {
  readonly origin: Pick<Origin, 'link'>;
  readonly lister: Pick<Lister, 'walk'>;
  readonly cache: Cache;
  readonly files: Pick<CachedFiles, 'has'>;
  readonly titles: Pick<Titles, 'open'>;
  readonly fills: Pick<Fills, 'loadOn'>;
  readonly prefetchers: Prefetchers;
  isBlocked(name: string): boolean;
  onError(error: unknown): void;
}

const PAUSE_MS = { busy: 20, idle: 1000, longestAfterFailure: 60_000 };
/** Names of a busy origin wait while the listing goes on to the others. */
const MAX_WAITING = 10_000;

/** While the cache has room and a link has time, opens the videos that nobody has asked for yet. */
export async function discover(parts: DiscoveryParts, signal: AbortSignal): Promise<void> {
  const { origin, cache, files, titles, fills, prefetchers } = parts;
  const waiting = new Map<Link, string[]>();
  let names: AsyncIterator<Entry> | undefined;
  let isListed = false;

  const nextName = async (): Promise<string | undefined> => {
    let count = 0;
    for (const [link, queue] of waiting) {
      if (queue.length > 0 && prefetchers.on(link).hasSpareTime) return queue.shift();
      count += queue.length;
    }
    names ??= parts.lister.walk('', { skipsWebServers: true });
    while (!isListed && count < MAX_WAITING && !signal.aborted) {
      const next = await names.next();
      if (next.done) isListed = true;
      else if (hasVideoExtension(next.value.path) && !files.has(next.value.path)) {
        const link = origin.link(next.value.path);
        if (prefetchers.on(link).hasSpareTime) return next.value.path;
        if (!waiting.has(link)) waiting.set(link, []);
        waiting.get(link)!.push(next.value.path);
        count++;
      }
    }
    return undefined;
  };

  const open = async (name: string): Promise<void> => {
    const load = fills.loadOn(origin.link(name));
    const [startedMs, startBytes] = [performance.now(), load.receivedBytes];
    if (!parts.isBlocked(name)) await titles.open(name);
    const prefetcher = prefetchers.on(load.link);
    prefetcher.spend(startedMs, load.receivedBytes - startBytes);
    prefetcher.rouse(0);
  };

  for (let pauseMs = PAUSE_MS.idle, failures = 0; !signal.aborted;) {
    await sleep(pauseMs, undefined, { signal }).catch(() => {});
    if (isListed && [...waiting.values()].every((queue) => queue.length === 0)) return;
    pauseMs = PAUSE_MS.idle;
    if (signal.aborted || cache.storedBytes >= 0.75 * cache.settings.capacityBytes) continue;
    try {
      // A listing that has failed is over, so the next try starts a new one.
      const name = await nextName().catch((error: unknown) => {
        names = undefined;
        throw error;
      });
      if (name) await open(name);
      if (name) failures = 0;
      pauseMs = name ? PAUSE_MS.busy : 5 * PAUSE_MS.busy;
    } catch (error) {
      if (!signal.aborted) parts.onError(error);
      pauseMs = Math.min(PAUSE_MS.longestAfterFailure, PAUSE_MS.idle * 2 ** failures++);
    }
  }
}
