import { unescape } from 'node:querystring';
import type { Logger } from 'pino';
import type { Cache } from '../cache/cache.js';
import { snapshotOf } from '../cache/link.js';
import type { Video } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { SampleTable } from '../frames/sample-table.js';
import type { Origin } from '../origin/origin.js';
import type { BlockStore } from '../store/block-store.js';
import type { Catalog, FileRow } from '../store/catalog.js';
import type { DiskPlan } from '../store/disk-space.js';
import type { History } from '../store/history.js';
import { CachedFile, type FileFacts } from './cached-file.js';
import type { IndexCache } from './index-cache.js';
import type { Viewings } from './viewings.js';

export interface CachedFilesParts {
  readonly plan: DiskPlan;
  readonly origin: Origin;
  readonly cache: Cache;
  readonly catalog: Catalog;
  readonly store: BlockStore;
  readonly indexes: IndexCache;
  readonly history: History;
  readonly viewings: Viewings;
  readonly log: Logger;
}

const EVERYTHING: ByteRange = { start: 0, end: Infinity };

/** An origin that ignores letter case has thousands of names for one file. */
const MAX_SPELLINGS = 3;

/** The files in the cache: keeps the core, the catalog and the store agreed on which they are. */
export class CachedFiles {
  /** Kept whole, outside the policy's reach. */
  readonly pinned = new Set<CachedFile>();
  readonly #files = new Map<string, CachedFile>();
  /** On disk from an earlier run, and not yet loaded. That is what makes a large library start fast. */
  readonly #dormant = new Map<string, FileRow<FileFacts>>();
  readonly #fileOf = new WeakMap<Video, CachedFile>();
  /** Pinned files that changed at the origin. The pin passes to the next version. */
  readonly #awaitingPin = new Set<string>();
  readonly #spellings = new Map<string, number>();
  /** The file whose `add` is running, in which the core may already evict from it. */
  #adding: CachedFile | undefined;

  constructor(private readonly parts: CachedFilesParts) {}

  /** Call it once, before anything else. */
  load(): void {
    const { catalog, cache, store } = this.parts;
    for (const row of catalog.files<FileFacts>()) {
      if (!row.facts) catalog.deleteFile(row.id);
      else {
        this.#dormant.set(row.name, row);
        this.#countSpelling(row.name, row.facts, 1);
        cache.reservedBytes += row.storedBytes;
      }
    }
    for (const id of catalog.orphanedFiles()) store.drop(store.open(id), EVERYTHING);
  }

  get size(): number {
    return this.#files.size + this.#dormant.size;
  }

  names(): string[] {
    return [...this.#files.keys(), ...this.#dormant.keys()];
  }

  /** Leaves out those that are not loaded yet. */
  loaded(): IterableIterator<CachedFile> {
    return this.#files.values();
  }

  has(name: string): boolean {
    return this.#files.has(name) || this.#dormant.has(name);
  }

  get(name: string): CachedFile | undefined {
    return this.#files.get(name) ?? this.#wake(this.#dormant.get(name));
  }

  fileOf(video: Video): CachedFile | undefined {
    return this.#fileOf.get(video) ?? this.#adding;
  }

  /** Loads one more file. Returns false when there is none left. */
  wakeNext(): boolean {
    const row = this.#dormant.values().next().value;
    this.#wake(row);
    return row !== undefined;
  }

  /** Unless it is to be kept and can be, the file only passes through. */
  create(name: string, facts: FileFacts, isToKeep: boolean): CachedFile {
    const { catalog, store, cache } = this.parts;
    const hasRoom = this.size < this.parts.plan.maxFiles;
    const mayKeep = isToKeep && hasRoom && this.#countSpelling(name, facts, 0) < MAX_SPELLINGS;
    if (mayKeep && this.#awaitingPin.delete(name)) facts.isPinned = true;
    const id = mayKeep ? catalog.addFile(name, facts) : undefined;
    const file = new CachedFile(name, facts, id === undefined ? undefined : store.open(id));
    this.#addToCore(file, []);
    if (!file.stored) cache.remove(file.video);
    else {
      this.#files.set(name, file);
      this.#countSpelling(name, facts, 1);
    }
    return file;
  }

  /** Takes a file out of the core and puts it back, around a change of its index, link or pin. */
  renew(file: CachedFile, change?: () => void): void {
    if (file.isDiscarded) return;
    this.parts.cache.remove(file.video);
    change?.();
    this.#addToCore(file, [...file.present]);
    if (!file.stored) this.parts.cache.remove(file.video);
    this.parts.viewings.renew(file);
    this.save(file);
  }

  save(file: CachedFile): void {
    if (file.stored) this.parts.catalog.updateFile(file.stored.id, file.name, file.facts);
  }

  /** Removes its bytes and index. Its popularity stays, and open reads go on from the origin. */
  discard(file: CachedFile): void {
    if (file.isDiscarded) return;
    const { cache, catalog, store, indexes, viewings } = this.parts;
    file.isDiscarded = true;
    cache.remove(file.video);
    viewings.renew(file);
    indexes.forget(file);
    if (!file.stored) return;
    this.#files.delete(file.name);
    if (file.facts.isPinned) this.#awaitingPin.add(file.name);
    this.pinned.delete(file);
    this.#countSpelling(file.name, file.facts, -1);
    catalog.deleteFile(file.stored.id);
    store.drop(file.stored, EVERYTHING);
  }

  /** For when the catalog has started again empty. */
  discardAll(): void {
    this.#dormant.clear();
    this.parts.cache.reservedBytes = 0;
    for (const file of [...this.#files.values()]) this.discard(file);
    this.#spellings.clear();
  }

  #wake(row: FileRow<FileFacts> | undefined): CachedFile | undefined {
    if (!row) return undefined;
    const { cache, store, indexes, origin, log } = this.parts;
    this.#dormant.delete(row.name);
    cache.reservedBytes -= row.storedBytes;
    const file = new CachedFile(row.name, row.facts!, store.open(row.id));
    // Only an altered row can claim bytes past the end.
    store.drop(file.stored!, { start: file.sizeBytes, end: Infinity });
    if (!indexes.find(file)) {
      log.warn({ video: file.name }, 'The stored index is damaged, and will be built again');
      delete file.facts.shelfKey;
      delete file.facts.isMeasured;
    }
    if (file.facts.link) origin.link(file.name).assume(file.facts.link);
    this.#files.set(file.name, file);
    this.#addToCore(file, [...file.present]);
    return file;
  }

  #addToCore(file: CachedFile, held: readonly ByteRange[]): void {
    const { cache, origin, indexes, history } = this.parts;
    const link = origin.link(file.name);
    const index = (): SampleTable => indexes.of(file);
    const source = { name: file.name, link, index, map: () => indexes.mapOf(index()) };
    const isSettled = file.stored && (file.isIndexed || file.indexFailure);
    file.facts.link = snapshotOf(link);
    this.#adding = file;
    try {
      file.video = cache.add(
        source,
        held,
        isSettled ? history.of(file.name) : [],
        file.facts.isPinned,
      );
    } finally {
      this.#adding = undefined;
    }
    this.#fileOf.set(file.video, file);
    if (file.facts.isPinned) this.pinned.add(file);
    else this.pinned.delete(file);
  }

  #countSpelling(name: string, { info }: FileFacts, change: number): number {
    const folded = `${info.sizeBytes} ${fold(name)}`;
    const count = (this.#spellings.get(folded) ?? 0) + change;
    if (count > 0) this.#spellings.set(folded, count);
    else this.#spellings.delete(folded);
    return count;
  }
}

/** Leaves out what some origins ignore: case, a second encoding, parameters and queries. */
function fold(name: string): string {
  return unescape(name.replace(/%(25)+/g, '%'))
    .normalize('NFC')
    .toLowerCase()
    .replace(/;[^/]*|[. ]+(?=\/|$)/g, '')
    .replace(/(\.(mp4|m4v|mov|mkv|webm))[?#].*/, '$1');
}
