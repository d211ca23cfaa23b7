// A page of links gives no sizes, and a WebDAV client reads only as many bytes as it was told.
import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/at-most.js';
import { hasCode } from '../../common/errors.js';
import { Turns } from '../../ingest/turns.js';
import { httpDateMs } from '../http-date.js';
import { joinName } from '../names.js';
import { readAll, type Origin } from '../origin.js';
import type { Requester } from '../requester.js';
import { isFolder, type Entry } from './source.js';

const ASKED_AT_ONCE = 8;

export class Sizes {
  readonly #turns = new Turns(ASKED_AT_ONCE);
  readonly #known = new LRUCache<string, Entry, { path: string; requester?: Requester }>({
    ...atMost(100_000),
    ttl: 600_000,
    allowStale: true,
    noDeleteOnStaleGet: true,
    noDeleteOnFetchRejection: true,
    ignoreFetchAbort: true,
    fetchMethod: (_key, _stale, { context }) =>
      this.#turns.run(() => this.#ask(context.path, context.requester)),
  });

  constructor(private readonly origin: Pick<Origin, 'read'>) {}

  /** Asks for what the entries lack. A link that leads to no file is left out. */
  async complete(entries: readonly Entry[], requester?: Requester): Promise<readonly Entry[]> {
    const isComplete = (one: Entry): boolean => isFolder(one.path) || one.sizeBytes !== undefined;
    if (entries.every(isComplete)) return entries;
    const all = entries.map(async (entry) => {
      const context = { path: entry.path, requester };
      if (isComplete(entry)) return entry;
      return (await this.#known.fetch(`${requester?.id} ${entry.path}`, { context }))!;
    });
    return (await Promise.all(all)).filter(isComplete);
  }

  async #ask(path: string, requester: Requester | undefined): Promise<Entry> {
    const over = new AbortController();
    try {
      const options = { requester, signal: over.signal, purpose: 'background' } as const;
      const { info, body } = await this.origin.read(
        joinName(path, ''),
        { start: 0, end: 1 },
        options,
      );
      await readAll(body);
      const modifiedMs = httpDateMs(info.lastModified) || undefined;
      return { path, sizeBytes: info.sizeBytes, modifiedMs, etag: info.etag };
    } catch (error) {
      if (hasCode(error, 'not-found', 'forbidden', 'unauthorized')) return { path };
      throw error;
    } finally {
      over.abort();
    }
  }
}
