import type { Cache } from '../cache/cache.js';
import { steadyNowMs } from '../common/clock.js';
import { within } from '../common/within.js';
import type { BlockStore } from '../storage/block-store.js';
import type { CatalogThread } from '../storage/data-folder.js';
import { STALL_MS } from '../storage/thread.js';
import { lowNameOf, type CachedFile } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';

export interface WorkingSetParts {
  readonly cache: Cache;
  readonly catalog: CatalogThread;
  readonly files: CachedFiles;
  readonly store: Pick<BlockStore, 'settle'>;
}

/** Beyond this many, files without an index leave memory. Each takes about 10 kB of it. */
const MAX_UNINDEXED = 5000;
const IN_USE_MS = 1000;
/** A file with nothing cached keeps its index for this long after its last request. */
export const EMPTY_FILE_MS = 10 * 60_000;
const MAX_ROTATED = 2000;
const TENDED_AT_ONCE = 100;
const LOADED_AT_ONCE = 16;

const isResident = (file: CachedFile): boolean => file.isIndexed || !!file.metadata.isPinned;

/**
 * Which files are loaded, and so known to the policy: all that are indexed or pinned, and the most
 * recently used of the others. In a full cache the rest take turns, as under a clock's hand, so that
 * the policy can evict them too. Each method is work in small steps.
 */
export class WorkingSet {
  maxUnindexed = MAX_UNINDEXED;
  #indexedCount = 0;
  #hand = 0;
  #tended: Iterator<CachedFile> | undefined;

  constructor(private readonly parts: WorkingSetParts) {}

  async *loadIndexed(): AsyncGenerator<void> {
    const { catalog, files } = this.parts;
    for (const name of await catalog.ask('indexedNames')) yield void (await files.load(name));
  }

  /** Loads the rest of what an earlier run left, and removes the blocks of files that it was removing. */
  async *loadRest(): AsyncGenerator<void> {
    const { catalog, files } = this.parts;
    this.#indexedCount = [...files.loaded()].filter(isResident).length;
    for (let id: number | undefined = 0; this.#hasRoom && id !== undefined;)
      yield void (id = await this.#loadAfter(id));
    for (let from: number | undefined = 0; from !== undefined;) {
      const { ids, to }: { ids: number[]; to: number | undefined } = await catalog.ask(
        'orphansAfter',
        from,
      );
      for (const id of ids) files.dropOrphan(id, await catalog.ask('blocks', id));
      yield void (from = to);
    }
  }

  /** Hands the policy about this many bytes of the files that are not loaded. */
  async *rotate(bytes: number): AsyncGenerator<void> {
    const { cache, catalog, files } = this.parts;
    const mayGoOn = (): boolean =>
      bytes > 0 && files.loadedCount < files.size && !catalog.isStalled;
    for (let count = 0; count < MAX_ROTATED && mayGoOn(); count += LOADED_AT_ONCE) {
      const { reservedBytes } = cache;
      this.#hand = (await within(STALL_MS, this.#loadAfter(this.#hand), this.#hand)) ?? 0;
      const loadedBytes = Math.max(0, reservedBytes - cache.reservedBytes);
      bytes -= loadedBytes;
      yield cache.trim(loadedBytes);
    }
  }

  /** Unloads the least recently used files that there is no room for. */
  *shrink(): Generator<void> {
    const { files, store } = this.parts;
    if (this.#hasRoom) return;
    const idle = [...files.loaded()].filter((file) => !isResident(file));
    this.#indexedCount = files.loadedCount - idle.length;
    // A tenth more than it must, so that it is not needed again at once.
    const excess = idle.length - Math.floor(0.9 * this.maxUnindexed);
    for (const file of idle.sort((a, b) => a.usedMs - b.usedMs).slice(0, Math.max(0, excess))) {
      const isInUse = file.readers + file.fills.size > 0 || steadyNowMs() - file.usedMs < IN_USE_MS;
      if (isInUse || file.isDiscarded || isResident(file)) continue;
      if (file.present.totalBytes === 0) yield files.discard(file);
      else if (store.settle(file.stored!)) yield files.unload(file);
    }
  }

  /** Looks at the next few files, and discards those that are long empty or past their grace. */
  *tend(graceMs: number): Generator<void> {
    const { files } = this.parts;
    for (let count = 0; count < TENDED_AT_ONCE; count++) {
      const next = (this.#tended ??= [...files.loaded()].values()).next();
      if (next.done) return void (this.#tended = undefined);
      const file = next.value;
      const { isPinned, denial, hasLow } = file.metadata;
      const isKept = isPinned || denial || (hasLow && files.has(lowNameOf(file.name)));
      const isEmpty = file.readers + file.present.totalBytes === 0 && !isKept;
      const isStale = isEmpty && steadyNowMs() - file.usedMs > EMPTY_FILE_MS;
      if (isStale || Date.now() - (file.metadata.goneMs ?? Infinity) > graceMs)
        yield files.discard(file);
    }
  }

  /** Loads the next few files, and returns the id of the last. */
  async #loadAfter(id: number): Promise<number | undefined> {
    const { catalog, files } = this.parts;
    const rows = await catalog.ask('nextFiles', id, LOADED_AT_ONCE);
    await Promise.all(rows.map(({ name }) => files.load(name)));
    return rows.at(-1)?.id;
  }

  get #hasRoom(): boolean {
    return this.parts.files.loadedCount - this.#indexedCount < this.maxUnindexed;
  }
}
