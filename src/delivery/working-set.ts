import type { Cache } from '../cache/cache.js';
import { steadyNowMs } from '../common/clock.js';
import type { BlockStore } from '../store/block-store.js';
import type { Catalog } from '../store/catalog.js';
import type { CachedFile } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';

export interface WorkingSetParts {
  readonly cache: Cache;
  readonly catalog: Catalog;
  readonly files: CachedFiles;
  readonly store: Pick<BlockStore, 'isSettled'>;
}

/** Beyond this many, files without an index leave memory. Each takes about 10 kB of it. */
const MAX_UNINDEXED = 5000;
const IN_USE_MS = 1000;
/** A file with nothing cached keeps its index for this long after its last request. */
export const EMPTY_FILE_MS = 10 * 60_000;
const MAX_ROTATED = 2000;
const TENDED_AT_ONCE = 100;

const isResident = (file: CachedFile): boolean => file.isIndexed || !!file.facts.isPinned;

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
    for (const name of catalog.indexedNames()) yield void (await files.load(name));
  }

  /** Loads the rest of what an earlier run left, and removes the blocks of files that it was removing. */
  *loadRest(): Generator<void> {
    const { catalog, files, store } = this.parts;
    this.#indexedCount = [...files.loaded()].filter(isResident).length;
    for (let row; this.#hasRoom && (row = catalog.nextFile(row?.id ?? 0));)
      yield void files.get(row.name);
    for (const ids of catalog.orphans()) {
      for (const id of ids) if (store.isSettled(id)) files.dropBlocks(id);
      yield;
    }
  }

  /** Hands the policy about this many bytes of the files that are not loaded. */
  *rotate(bytes: number): Generator<void> {
    const { cache, catalog, files } = this.parts;
    for (
      let count = 0;
      bytes > 0 && count < MAX_ROTATED && files.loadedCount < files.size;
      count++
    ) {
      const row = catalog.nextFile(this.#hand);
      this.#hand = row?.id ?? 0;
      const { reservedBytes } = cache;
      if (row) files.get(row.name);
      const loadedBytes = reservedBytes - cache.reservedBytes;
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
      const isInUse =
        file.readers + file.fetches.size > 0 || steadyNowMs() - file.usedMs < IN_USE_MS;
      if (isInUse || file.isDiscarded || isResident(file)) continue;
      if (file.present.totalBytes === 0) yield files.discard(file);
      else if (store.isSettled(file.stored!.id)) yield files.unload(file);
    }
  }

  /** Looks at the next few files, and discards those that are long empty or past their grace. */
  *tend(graceMs: number): Generator<void> {
    const { files } = this.parts;
    for (let count = 0; count < TENDED_AT_ONCE; count++) {
      const next = (this.#tended ??= [...files.loaded()].values()).next();
      if (next.done) return void (this.#tended = undefined);
      const file = next.value;
      const isKept = file.facts.isPinned || file.facts.denial;
      const isEmpty = file.readers + file.present.totalBytes === 0 && !isKept;
      const isStale = isEmpty && steadyNowMs() - file.usedMs > EMPTY_FILE_MS;
      if (isStale || Date.now() - (file.facts.goneMs ?? Infinity) > graceMs)
        yield files.discard(file);
    }
  }

  get #hasRoom(): boolean {
    return this.parts.files.loadedCount - this.#indexedCount < this.maxUnindexed;
  }
}
