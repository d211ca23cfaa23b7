import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import type { Logger } from 'pino';
import type { Cache } from '../cache/cache.js';
import type { Place } from '../cache/ladder.js';
import { snapshotOf } from '../cache/link.js';
import type { Video } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import { within } from '../common/within.js';
import type { ByteRange } from '../frames/byte-range.js';
import { FORMATS_REVISION } from '../ingest/formats.js';
import { familyOf } from '../upstream/names.js';
import type { FileInfo, Origin } from '../upstream/origin.js';
import type { BlockStore, StoredFile } from '../storage/block-store.js';
import type { StoredBlocks } from '../storage/catalog.js';
import type { CatalogThread } from '../storage/data-folder.js';
import type { FileRecord, Opened } from '../storage/database-thread.js';
import type { History } from '../storage/history.js';
import { STALL_MS } from '../storage/thread.js';
import { CachedFile, isLowName, lowNameOf, parseMetadata } from './cached-file.js';
import type { Binding, Metadata } from './cached-file.js';
import type { IndexCache } from '../titles/index-cache.js';
import type { Metrics } from './metrics.js';
import type { Viewings } from '../titles/viewings.js';

/** What the titles of several files have to say about one of them, and need to know of it. */
export interface Membership {
  mayKeep(name: string): boolean;
  isPinned(name: string): boolean;
  enter(file: CachedFile): Place | undefined;
  /** It leaves memory, and this much of it stays on disk. */
  leave(file: CachedFile, cachedBytes: number): void;
}

export interface CachedFilesParts {
  readonly members: Membership;
  readonly lows: Pick<Membership, 'enter' | 'leave'>;
  readonly plan: { readonly maxFiles: number };
  readonly origin: Pick<Origin, 'link'>;
  readonly cache: Cache;
  readonly catalog: CatalogThread;
  readonly store: BlockStore;
  readonly indexes: IndexCache;
  readonly history: History;
  readonly viewings: Viewings;
  readonly metrics: Pick<Metrics, 'emit'>;
  readonly log: Logger;
  /** A file has joined the core, or joined it anew. */
  onAdd(file: CachedFile): void;
}

/** Pins leave the policy the rest, or no other video could be cached. */
export const MAX_PINNED_SHARE = 0.9;
const MAX_LISTED = 20_000;
const EVERYTHING: ByteRange = { start: 0, end: Infinity };

const versionOf = (name: string, { sizeBytes, etag, lastModified }: FileInfo): string =>
  `${familyOf(name)} ${sizeBytes} ${etag ?? lastModified}`;

/**
 * The files in the cache: keeps the core, the catalog and the store agreed on which they are. A file
 * is loaded from the catalog when it is first needed, and its room is reserved until then.
 */
export class CachedFiles {
  /** Loaded or not. */
  size = 0;
  /** Kept whole, outside the policy's reach. */
  readonly pinned = new Set<CachedFile>();
  /** The names of the files that their origin refuses, loaded or not. */
  readonly refused = new Set<string>();
  /** Files that the policy must see anew: the store has lost bytes of them, or settings have changed. */
  readonly outdated = new Set<CachedFile>();
  readonly #loaded = new Map<string, CachedFile>();
  readonly #loading = new Map<string, Promise<unknown>>();
  readonly #fileOf = new WeakMap<Video | StoredFile, CachedFile>();
  readonly #versions = new LRUCache<string, string>(atMost(50_000));
  /** Of the ids that the catalog began with, those that have been opened since. */
  readonly #openedIds = new Set<number>();
  #lastId = 0;
  #lastOldId = 0;
  /** The file whose `add` is running, in which the core may already evict from it. */
  #adding: CachedFile | undefined;

  constructor(private readonly parts: CachedFilesParts) {}

  /** Call it before anything else, and when another catalog has been opened. */
  async start(opened: Opened): Promise<void> {
    const { cache, catalog, history, store } = this.parts;
    const before = [...this.#loaded.values()];
    for (const file of before) this.#leave(file);
    store.startOver(
      before.map((file) => file.stored!),
      opened,
    );
    this.size = opened.files;
    this.#lastOldId = this.#lastId = Math.max(this.#lastId, opened.lastId);
    for (const names of [this.#openedIds, this.refused, this.#loading]) names.clear();
    this.#reserve();
    await history.prepare('');
    cache.restore(history.learnt());
    for (const name of await catalog.ask('refusedNames')) this.refused.add(name);
    await Promise.all((await catalog.ask('pinnedNames')).map((name) => this.load(name)));
  }

  /** What the pins take once they are filled. */
  get pinnedBytes(): number {
    return [...this.pinned].reduce((sum, file) => sum + file.sizeBytes, 0);
  }

  get loadedCount(): number {
    return this.#loaded.size;
  }

  loaded(): IterableIterator<CachedFile> {
    return this.#loaded.values();
  }

  /** Of the origin's files, loaded or not, in order. */
  *names(prefix = ''): Generator<string> {
    const isWanted = (name: string): boolean => name.startsWith(prefix) && !isLowName(name);
    if (!this.#mayAskCatalog) return yield* [...this.#loaded.keys()].filter(isWanted).sort();
    for (let page = ['']; (page = this.parts.catalog.now('namesAfter', prefix, page.at(-1)!))[0];)
      yield* page.filter(isWanted);
  }

  /** All names, or of a cache with too many to list, those in use. */
  async knownNames(): Promise<string[]> {
    if (this.#mayAskCatalog && this.size <= MAX_LISTED) return this.parts.catalog.ask('knownNames');
    return [...this.#loaded.keys()];
  }

  has(name: string): boolean {
    if (this.#loaded.has(name)) return true;
    return this.#mayAskCatalog && this.parts.catalog.now('fileNamed', name) !== undefined;
  }

  /** Only a file that is loaded. It counts as used. */
  use(name: string): CachedFile | undefined {
    const file = this.#loaded.get(name);
    if (file) file.usedMs = steadyNowMs();
    return file;
  }

  /** Only a file that is loaded. It does not count as used. */
  peek(name: string): CachedFile | undefined {
    return this.#loaded.get(name);
  }

  /** A file of the same size and validator, whose path differs at most by what may be a token. */
  alike(name: string, info: FileInfo): CachedFile | undefined {
    return this.peek(this.#versions.get(versionOf(name, info)) ?? '');
  }

  /** For callers that cannot wait. It holds up all requests for one read of the catalog. */
  get(name: string): CachedFile | undefined {
    const file = this.#loaded.get(name);
    return file || !this.#mayAskCatalog ? file : this.#wake(this.parts.catalog.now('load', name));
  }

  /** While the catalog hangs, a file that is not loaded is not found. */
  async load(name: string): Promise<CachedFile | undefined> {
    if (this.#loaded.has(name) || !this.#mayAskCatalog) return this.#loaded.get(name);
    if (!this.#loading.has(name)) {
      const loading: Promise<unknown> = this.#recordOf(name)
        // The record is out of date if the file has been loaded or made meanwhile.
        .then((record) => this.#loading.get(name) === loading && this.#wake(record))
        .finally(() => this.#loading.get(name) === loading && this.#loading.delete(name));
      this.#loading.set(name, loading);
    }
    await within(STALL_MS, this.#loading.get(name)!, undefined);
    return this.#loaded.get(name);
  }

  fileOf(part: Video): CachedFile;
  fileOf(part: StoredFile): CachedFile | undefined;
  fileOf(part: Video | StoredFile): CachedFile | undefined {
    return this.#fileOf.get(part) ?? this.#adding;
  }

  isPinned(name: string): boolean {
    return this.parts.members.isPinned(name);
  }

  /** Unless it is to be kept and can be, the file only passes through. */
  create(
    name: string,
    metadata: Metadata,
    isToKeep: boolean,
    bind: (file: CachedFile) => Binding,
  ): Binding {
    const { catalog, store, members, plan } = this.parts;
    const mayKeep =
      isToKeep && members.mayKeep(name) && this.size < plan.maxFiles && !catalog.isStalled;
    const isPinned = mayKeep && !metadata.low && members.isPinned(name);
    if (isPinned && this.#mayPin(name, metadata)) metadata.isPinned = true;
    const file = new CachedFile(name, metadata, mayKeep ? store.open(++this.#lastId) : undefined);
    if (file.isPlaylist) metadata.sinceMs = metadata.checkedMs;
    const binding = bind(file);
    if (mayKeep) this.size++;
    this.save(this.#enter(file));
    return binding;
  }

  /** Takes a file out of the core and puts it back, around a change of its index, link or pin. */
  renew(file: CachedFile, change?: () => void): void {
    this.outdated.delete(file);
    // One that is still being made has no place there yet.
    if (file.isDiscarded || !file.video) return;
    const learnt = this.parts.cache.learnt(file.video);
    this.parts.cache.remove(file.video);
    change?.();
    this.#addToCore(file, learnt);
    this.parts.viewings.renew(file);
    this.save(file);
  }

  /** Its bytes stay, in slices, until it is indexed again. */
  dropIndex(file: CachedFile): void {
    this.renew(file, () => this.#forgetIndex(file));
  }

  /** `isFlushed` says that the disk is up to date with it. */
  save(file: CachedFile, isFlushed = false): void {
    if (!file.stored || file.isDiscarded) return;
    file.metadata.usedMs = file.usedMs;
    const metadata =
      file.hasRewrites && !isFlushed ? { ...file.metadata, answers: [] } : file.metadata;
    this.parts.catalog.tell('saveFile', file.stored.id, file.name, JSON.stringify(metadata));
  }

  saveLearnt(file: CachedFile): void {
    this.parts.history.saveLearnt(this.parts.cache.learnt(file.video), file.name);
  }

  /** Removes its bytes and index. Its popularity stays, and open reads go on from the origin. */
  discard(file: CachedFile): void {
    if (file.isDiscarded) return;
    this.#leave(file);
    if (!file.stored) return;
    const low = file.metadata.hasLow && this.get(lowNameOf(file.name));
    if (low) this.discard(low);
    this.size--;
    this.refused.delete(file.name);
    this.parts.catalog.tell('deleteFile', file.stored.id);
    this.parts.store.drop(file.stored, EVERYTHING);
    if (file.metadata.isPinned) this.parts.metrics.emit('pinLost', file.name);
  }

  /** Frees the memory of a file that nobody uses. Its bytes stay on disk, outside the policy. */
  unload(file: CachedFile): void {
    this.parts.viewings.endAll(file);
    this.save(file, true);
    this.#leave(file, file.present.totalBytes);
    this.parts.store.unload(file.stored!);
    this.#reserve();
  }

  /** Removes the blocks that an earlier run left without a sound row. */
  dropOrphan(id: number, blocks: StoredBlocks): void {
    const { store } = this.parts;
    if (id > this.#lastOldId || this.#openedIds.has(id)) return;
    this.#openedIds.add(id);
    store.drop(store.open(id, blocks), EVERYTHING);
    this.#reserve();
  }

  /** Most caches have all their files loaded, and then no request waits for the catalog. */
  get #mayAskCatalog(): boolean {
    return this.#loaded.size < this.size && !this.parts.catalog.isStalled;
  }

  async #recordOf(name: string): Promise<FileRecord | undefined> {
    const record = await this.parts.catalog.ask('load', name);
    const isFormat1 = !record?.map && record?.row.facts?.includes('"shelfKey":');
    return isFormat1
      ? { ...record!, map: await this.parts.indexes.upgrade(record!.row.id) }
      : record;
  }

  #wake(record: FileRecord | undefined): CachedFile | undefined {
    if (!record) return undefined;
    const { catalog, store, indexes, history, origin, log } = this.parts;
    const { row, blocks } = record;
    if (!row.facts) {
      this.size--;
      catalog.tell('deleteFile', row.id);
      return void this.dropOrphan(row.id, blocks);
    }
    const metadata = parseMetadata(row.facts);
    const file = new CachedFile(row.name, metadata, store.open(row.id, blocks));
    if (row.id <= this.#lastOldId) this.#openedIds.add(row.id);
    this.#reserve();
    history.remember(row.name, record.past);
    file.usedMs = Math.min(file.usedMs, metadata.usedMs ?? Infinity);
    if (metadata.refusal?.revision === FORMATS_REVISION) file.indexFailure = metadata.refusal.cause;
    // Only an altered row can claim bytes past the end.
    store.drop(file.stored!, { start: file.sizeBytes, end: Infinity });
    if (!indexes.findMap(file, record.map)) {
      log.warn({ video: file.name }, 'The stored index is missing, and will be built again');
      this.#forgetIndex(file);
    }
    if (metadata.link) origin.link(file.name).assume(metadata.link);
    return this.#enter(file);
  }

  #enter(file: CachedFile): CachedFile {
    const { name, stored, metadata } = file;
    if (stored) {
      this.#loading.delete(name);
      this.#loaded.set(name, file);
      this.#fileOf.set(stored, file);
      this.#versions.set(versionOf(name, metadata.info), name);
    }
    this.#addToCore(file);
    return file;
  }

  #leave(file: CachedFile, bytesOnDisk = 0): void {
    const { cache, indexes, viewings } = this.parts;
    this.saveLearnt(file);
    file.isDiscarded = true;
    cache.remove(file.video);
    viewings.endAll(file);
    indexes.forget(file);
    if (!file.stored) return;
    this.parts[file.metadata.low ? 'lows' : 'members'].leave(file, bytesOnDisk);
    this.#loaded.delete(file.name);
    this.pinned.delete(file);
  }

  #addToCore(file: CachedFile, learnt?: object): void {
    const { cache, origin, indexes, history, viewings } = this.parts;
    const { name, metadata, usedMs } = file;
    metadata.link = snapshotOf(origin.link(name));
    // A copy is a link that no prefetcher serves.
    const isOutOfReach = file.isGone || !(file.source || metadata.low) || metadata.denial;
    const source = {
      name,
      link: isOutOfReach ? metadata.link : origin.link(name),
      usedMs,
      place: this.parts[metadata.low ? 'lows' : 'members'].enter(file),
      map: () => indexes.map(file),
      index: () => indexes.table(file),
    };
    const hasPast = file.stored && file.isSettled;
    // Open viewings start again in a moment, and count then.
    const past = hasPast ? history.of(name, viewings.historyIds(file)) : [];
    if (file.isIndexed) learnt ??= history.learnt(name);
    this.#adding = file;
    try {
      // The policy must not take a file that only passes through for the stored one of its name.
      const isApart = metadata.isPinned || !file.stored;
      file.video = cache.add(source, [...file.present], past, isApart, learnt);
    } finally {
      this.#adding = undefined;
    }
    this.#fileOf.set(file.video, file);
    if (metadata.denial) this.refused.add(name);
    else if (file.stored) this.refused.delete(name);
    if (metadata.isPinned) this.pinned.add(file);
    else this.pinned.delete(file);
    if (!file.stored) cache.remove(file.video);
    else if (!isOutOfReach) this.parts.onAdd(file);
  }

  #mayPin(name: string, { info }: Metadata): boolean {
    const { cache, log } = this.parts;
    const neededBytes = this.pinnedBytes + info.sizeBytes;
    const roomBytes = Math.floor(MAX_PINNED_SHARE * cache.settings.capacityBytes);
    if (neededBytes <= roomBytes) return true;
    const message = 'A pinned file has outgrown the room for pins, and is no longer pinned';
    log.warn({ video: name, neededBytes, roomBytes }, message);
    return false;
  }

  #forgetIndex(file: CachedFile): void {
    file.metadata.fingerprint = undefined;
    this.parts.indexes.forget(file);
    if (file.stored) this.parts.catalog.tell('deleteIndex', file.stored.id);
  }

  #reserve(): void {
    this.parts.cache.reservedBytes = Math.max(0, this.parts.store.closedBytes);
  }
}
