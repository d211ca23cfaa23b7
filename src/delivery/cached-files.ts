import type { Logger } from 'pino';
import type { Cache } from '../cache/cache.js';
import type { Place } from '../cache/ladder.js';
import { snapshotOf } from '../cache/link.js';
import type { Video } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import type { ByteRange } from '../frames/byte-range.js';
import { FORMATS_REVISION } from '../ingest/formats.js';
import type { Origin } from '../origin/origin.js';
import type { BlockStore, StoredFile } from '../store/block-store.js';
import type { Catalog, FileRow } from '../store/catalog.js';
import type { History } from '../store/history.js';
import { CachedFile, parseFacts, type FileFacts } from './cached-file.js';
import type { IndexCache } from './index-cache.js';
import { Spellings } from './spellings.js';
import type { Viewings } from './viewings.js';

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
  readonly maxFiles: number;
  readonly origin: Pick<Origin, 'link'>;
  readonly cache: Cache;
  readonly catalog: Catalog;
  readonly store: BlockStore;
  readonly indexes: IndexCache;
  readonly history: History;
  readonly viewings: Viewings;
  readonly log: Logger;
  /** A file has joined the core, or joined it anew. */
  onAdd(file: CachedFile): void;
}

/** Pins leave the policy the rest, or no other video could be cached. */
export const MAX_PINNED_SHARE = 0.9;
const MAX_LISTED = 20_000;
const EVERYTHING: ByteRange = { start: 0, end: Infinity };

/**
 * The files in the cache: keeps the core, the catalog and the store agreed on which they are. A file
 * is loaded from the catalog when it is first needed, and its room is reserved until then.
 */
export class CachedFiles {
  /** Kept whole, outside the policy's reach. */
  readonly pinned = new Set<CachedFile>();
  readonly #loaded = new Map<string, CachedFile>();
  readonly #fileOf = new WeakMap<Video | StoredFile, CachedFile>();
  readonly #upgrades = new Map<string, Promise<void>>();
  /** Pinned files that changed at the origin. The pin passes to the next version. */
  readonly awaitingPin = new Set<string>();
  /** The names of the files that their origin refuses, loaded or not. */
  readonly refused = new Set<string>();
  readonly #spellings = new Spellings();
  /** The file whose `add` is running, in which the core may already evict from it. */
  #adding: CachedFile | undefined;

  constructor(private readonly parts: CachedFilesParts) {}

  /** Call it before anything else, and when another catalog has been opened. */
  start(): void {
    const { cache, catalog, history } = this.parts;
    this.#reserve();
    cache.restore(history.learnt());
    this.refused.clear();
    for (const name of catalog.refusedNames()) this.refused.add(name);
    for (const row of catalog.pinnedFiles()) this.#wake(row);
  }

  get size(): number {
    return this.parts.catalog.totals().files;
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

  /** Loaded or not, in order. */
  names(prefix?: string): Iterable<string> {
    return this.parts.catalog.names(prefix);
  }

  /** All names, or of a cache with too many to list, those in use. */
  knownNames(): string[] {
    return [...(this.size <= MAX_LISTED ? this.names() : this.#loaded.keys())];
  }

  has(name: string): boolean {
    return this.#loaded.has(name) || this.parts.catalog.fileNamed(name) !== undefined;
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

  /** What the catalog says of a file, without loading it. */
  summaryOf(name: string): { facts: FileFacts; cachedBytes: number } | undefined {
    const row = this.parts.catalog.fileNamed(name);
    if (!row?.facts) return undefined;
    const cachedBytes = this.parts.catalog.blockBytes(row.id);
    return { facts: parseFacts(row.facts), cachedBytes };
  }

  get(name: string): CachedFile | undefined {
    return this.#loaded.get(name) ?? this.#wake(this.parts.catalog.fileNamed(name));
  }

  /** Like `get`, but an index of format 1 is upgraded without holding up other requests. */
  async load(name: string): Promise<CachedFile | undefined> {
    const { catalog, indexes } = this.parts;
    const row = this.#loaded.has(name) ? undefined : catalog.fileNamed(name);
    if (row?.facts?.includes('"shelfKey":')) {
      if (!this.#upgrades.has(name)) {
        this.#upgrades.set(
          name,
          indexes.upgrade(row.id).finally(() => this.#upgrades.delete(name)),
        );
      }
      await this.#upgrades.get(name);
    }
    return this.get(name);
  }

  fileOf(part: Video): CachedFile;
  fileOf(part: StoredFile): CachedFile | undefined;
  fileOf(part: Video | StoredFile): CachedFile | undefined {
    return this.#fileOf.get(part) ?? this.#adding;
  }

  /** Unless it is to be kept and can be, the file only passes through. */
  create(name: string, facts: FileFacts, isToKeep: boolean): CachedFile {
    const { catalog, store, members, maxFiles } = this.parts;
    const mayKeep =
      isToKeep &&
      members.mayKeep(name) &&
      this.size < maxFiles &&
      this.#spellings.allows(name, facts);
    if (mayKeep && this.awaitingPin.delete(name)) this.#passPin(name, facts);
    if (mayKeep && members.isPinned(name)) facts.isPinned = true;
    const id = mayKeep ? catalog.addFile(name, JSON.stringify(facts)) : undefined;
    return this.#enter(new CachedFile(name, facts, id === undefined ? undefined : store.open(id)));
  }

  /** Takes a file out of the core and puts it back, around a change of its index, link or pin. */
  renew(file: CachedFile, change?: () => void): void {
    if (file.isDiscarded) return;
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

  save(file: CachedFile): void {
    if (!file.stored || file.isDiscarded) return;
    file.facts.usedMs = file.usedMs;
    this.parts.catalog.updateFile(file.stored.id, file.name, JSON.stringify(file.facts));
  }

  saveLearnt(file: CachedFile): void {
    this.parts.history.saveLearnt(this.parts.cache.learnt(file.video), file.name);
  }

  /** Removes its bytes and index. Its popularity stays, and open reads go on from the origin. */
  discard(file: CachedFile): void {
    if (file.isDiscarded) return;
    this.#leave(file);
    if (!file.stored) return;
    if (file.facts.isPinned) this.awaitingPin.add(file.name);
    this.refused.delete(file.name);
    this.parts.catalog.deleteFile(file.stored.id);
    this.parts.store.drop(file.stored, EVERYTHING);
  }

  /** Frees the memory of a file that nobody uses. Its bytes stay on disk, outside the policy. */
  unload(file: CachedFile): void {
    const { store, viewings } = this.parts;
    viewings.endAll(file);
    this.save(file);
    this.#leave(file, file.present.totalBytes);
    store.close(file.stored!);
    this.#reserve();
  }

  /** For when another catalog has been opened: touches nothing on disk. Returns what was open. */
  forgetAll(): StoredFile[] {
    const all = [...this.#loaded.values()];
    for (const file of all) this.#leave(file);
    return all.map((file) => file.stored!);
  }

  /** Removes the blocks of a file that has no sound row. */
  dropBlocks(id: number): void {
    const { store } = this.parts;
    store.drop(store.open(id), EVERYTHING);
    this.#reserve();
  }

  #wake(row: FileRow | undefined): CachedFile | undefined {
    if (!row) return undefined;
    const { catalog, store, indexes, origin, log } = this.parts;
    if (!row.facts) {
      catalog.deleteFile(row.id);
      return void this.dropBlocks(row.id);
    }
    const facts = parseFacts(row.facts);
    const file = new CachedFile(row.name, facts, store.open(row.id));
    this.#reserve();
    file.usedMs = Math.min(file.usedMs, facts.usedMs ?? Infinity);
    if (facts.refusal?.revision === FORMATS_REVISION) file.indexFailure = facts.refusal.cause;
    // Only an altered row can claim bytes past the end.
    store.drop(file.stored!, { start: file.sizeBytes, end: Infinity });
    if (!indexes.findMap(file)) {
      log.warn({ video: file.name }, 'The stored index is missing, and will be built again');
      this.#forgetIndex(file);
    }
    if (facts.link) origin.link(file.name).assume(facts.link);
    return this.#enter(file);
  }

  #enter(file: CachedFile): CachedFile {
    if (file.stored) {
      this.#loaded.set(file.name, file);
      this.#fileOf.set(file.stored, file);
      this.#spellings.count(file, 1);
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
    this.parts.members.leave(file, bytesOnDisk);
    this.#loaded.delete(file.name);
    this.pinned.delete(file);
    this.#spellings.count(file, -1);
  }

  #addToCore(file: CachedFile, learnt?: object): void {
    const { cache, origin, indexes, history, viewings } = this.parts;
    const { name, facts, usedMs } = file;
    facts.link = snapshotOf(origin.link(name));
    // A copy is a link that no prefetcher serves.
    const isOutOfReach = file.isGone || file.isParked || facts.denial;
    const link = isOutOfReach ? facts.link : origin.link(name);
    const source = {
      name,
      link,
      usedMs,
      place: this.parts.members.enter(file),
      map: () => indexes.map(file),
      index: () => indexes.table(file),
    };
    const hasPast = file.stored && file.isSettled;
    // Open viewings start again in a moment, and count then.
    const past = hasPast ? history.of(name, viewings.historyIds(file)) : [];
    if (file.isIndexed) learnt ??= history.learnt(name);
    this.#adding = file;
    try {
      file.video = cache.add(source, [...file.present], past, facts.isPinned, learnt);
    } finally {
      this.#adding = undefined;
    }
    this.#fileOf.set(file.video, file);
    if (facts.denial) this.refused.add(name);
    else if (file.stored) this.refused.delete(name);
    if (facts.isPinned) this.pinned.add(file);
    else this.pinned.delete(file);
    if (!file.stored) cache.remove(file.video);
    else if (!isOutOfReach) this.parts.onAdd(file);
  }

  #passPin(name: string, facts: FileFacts): void {
    const { cache, log } = this.parts;
    const neededBytes = this.pinnedBytes + facts.info.sizeBytes;
    const roomBytes = Math.floor(MAX_PINNED_SHARE * cache.settings.capacityBytes);
    if (neededBytes <= roomBytes) return void (facts.isPinned = true);
    const message = 'A pinned file has outgrown the room for pins, and is no longer pinned';
    log.warn({ video: name, neededBytes, roomBytes }, message);
  }

  #forgetIndex(file: CachedFile): void {
    file.facts.fingerprint = undefined;
    this.parts.indexes.forget(file);
    if (file.stored) this.parts.catalog.deleteIndex(file.stored.id);
  }

  #reserve(): void {
    this.parts.cache.reservedBytes = Math.max(0, this.parts.store.closedBytes);
  }
}
