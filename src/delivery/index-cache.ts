import { LRUCache } from 'lru-cache';
import { SeekcacheError } from '../common/errors.js';
import { columnBytes, decodeColumns, encodeColumns } from '../frames/columns.js';
import { openMap, type CompactMap } from '../frames/compact-map.js';
import { packTable, unpackTable, type PackedTable } from '../frames/packed-table.js';
import type { Chapter, SampleTable } from '../frames/sample-table.js';
import type { SeekMap } from '../frames/seek-map.js';
import { sliceIndex } from '../frames/slice-index.js';
import { compactMap, exactMap } from '../frames/table-map.js';
import { inWorker } from '../ingest/worker-pool.js';
import type { Catalog } from '../store/catalog.js';
import { withMeasured } from '../store/measured-distortion.js';
import type { CachedFile } from './cached-file.js';

export interface IndexCacheParts {
  readonly catalog: Catalog;
  readonly dataFolder: string;
  readonly memoryBytes: number;
  /** What the catalog may grow to. */
  readonly catalogBytes: number;
  /** A file's index is damaged, or had to leave memory unsaved. It may be in use just now. */
  onLost(file: CachedFile): void;
}

export interface PackedIndex {
  readonly map: Buffer;
  readonly table: PackedTable | undefined;
}

/** Layouts and presentations live as long as their table, and take about this much beside it. */
const TABLE_OVERHEAD = 1.25;
const OVERHEAD_BYTES = 2048;
/** Up to these sizes, packing and unpacking take less time than handing the work to a thread. */
const QUICK_BYTES = { table: 256 * 1024, packed: 64 * 1024 };

/** A two-hour film's seek map takes about 350 kB, and a large cache holds many films. */
export function indexMemoryFor(cacheBytes: number): number {
  return Math.round(Math.min(512 * 2 ** 20, Math.max(96 * 2 ** 20, cacheBytes / 5000)));
}

/** The arrays of a large table move to a worker, and cannot be used afterwards. */
export async function packIndex(
  map: CompactMap,
  table: SampleTable | undefined,
): Promise<PackedIndex> {
  const isQuick = !table || columnBytes(table) <= QUICK_BYTES.table;
  const stored = encodeColumns(map);
  return {
    map: stored,
    table: isQuick ? table && packTable(table) : await inWorker('packTable', table),
  };
}

/** Seek maps and sample tables: in memory under one budget, in which maps go first, and in the catalog. */
export class IndexCache {
  readonly #maps: LRUCache<CachedFile, SeekMap>;
  readonly #tables: LRUCache<CachedFile, SampleTable>;
  readonly #loading = new WeakMap<CachedFile, Promise<SampleTable>>();
  /** Those that the catalog has no room for, oldest first. */
  readonly #unsaved = new Map<CachedFile, PackedIndex>();
  #unsavedBytes = 0;

  constructor(private readonly parts: IndexCacheParts) {
    const maxSize = Math.max(1, parts.memoryBytes);
    this.#maps = new LRUCache({ maxSize });
    this.#tables = new LRUCache({ maxSize });
  }

  get memoryBytes(): number {
    return this.#maps.calculatedSize + this.#tables.calculatedSize + this.#unsavedBytes;
  }

  /** Slices, if the file is not indexed. */
  map(file: CachedFile): SeekMap {
    return this.findMap(file) ?? exactMap(this.#standIn(file));
  }

  /** Undefined if the stored index is damaged or missing. */
  findMap(file: CachedFile): SeekMap | undefined {
    const loaded = this.#maps.get(file);
    if (loaded) return loaded;
    if (!file.isIndexed) {
      const slices = sliceIndex(file.sizeBytes);
      return this.#keep(this.#maps, file, exactMap(slices), columnBytes(slices));
    }
    const stored = this.#unsaved.get(file)?.map ?? this.#storedMap(file);
    if (!stored) return undefined;
    return this.#keep(this.#maps, file, openMap(decodeColumns(stored, true)), stored.length);
  }

  /** Loads on the spot, which holds up all requests. Slices, if the file has no sample table. */
  table(file: CachedFile): SampleTable {
    const loaded = this.#tables.get(file);
    if (loaded) return loaded;
    if (!file.hasTable) return this.#keepTable(file, sliceIndex(file.sizeBytes));
    const packed = this.packedTable(file);
    return packed ? this.#keepTable(file, unpackTable(packed)) : this.#standIn(file);
  }

  /** Like `table`, but off the event loop. */
  async loadTable(file: CachedFile): Promise<SampleTable> {
    const known = this.#tables.get(file) ?? this.#loading.get(file);
    if (known) return known;
    const packed = file.hasTable ? this.packedTable(file) : undefined;
    if (!packed || packed.data.length <= QUICK_BYTES.packed) return this.table(file);
    const loading = inWorker('unpackTable', { ...packed, data: new Uint8Array(packed.data) })
      .then((table) => this.#tables.get(file) ?? this.#keepTable(file, table))
      .finally(() => this.#loading.delete(file));
    this.#loading.set(file, loading);
    return loading;
  }

  async chapters(file: CachedFile): Promise<Chapter[]> {
    if (!file.hasTable) return [];
    const { chapters = [], durationSeconds } = await this.loadTable(file);
    return chapters.filter(({ seconds }) => seconds < durationSeconds);
  }

  /** Gives a file of format 1 its seek map, off the event loop. */
  async upgrade(id: number): Promise<void> {
    const { catalog } = this.parts;
    const { db } = catalog.file;
    const packed = catalog.map(id) ? undefined : catalog.table(id);
    if (!packed || packed.data.length <= QUICK_BYTES.packed) return;
    const map = await inWorker('mapOfTable', { ...packed, data: new Uint8Array(packed.data) });
    if (catalog.file.db === db && catalog.nextFile(id - 1)?.id === id)
      catalog.saveMap(id, encodeColumns(map));
  }

  set(file: CachedFile, index: PackedIndex): void {
    const { catalog, catalogBytes, memoryBytes, onLost } = this.parts;
    this.forget(file);
    const id = file.stored?.id;
    const isSaved =
      id !== undefined &&
      catalog.file.rowBytes + bytesOf(index) <= catalogBytes &&
      (!index.table || catalog.saveTable(id, index.table)) &&
      catalog.saveMap(id, index.map);
    if (isSaved) return;
    let excessBytes = this.#unsavedBytes + bytesOf(index) - memoryBytes / 2;
    for (const [oldest, its] of this.#unsaved) {
      if (excessBytes <= 0) break;
      excessBytes -= bytesOf(its);
      onLost(oldest);
    }
    this.#unsaved.set(file, index);
    this.#unsavedBytes += bytesOf(index);
  }

  /** It is loaded again when it is next needed. */
  unloadTable(file: CachedFile): void {
    this.#tables.delete(file);
  }

  forget(file: CachedFile): void {
    this.#maps.delete(file);
    this.#tables.delete(file);
    const unsaved = this.#unsaved.get(file);
    if (unsaved) this.#unsavedBytes -= bytesOf(unsaved);
    this.#unsaved.delete(file);
  }

  #storedMap(file: CachedFile): Buffer | undefined {
    const { catalog } = this.parts;
    if (!file.stored || file.isDiscarded) return undefined;
    const stored = catalog.map(file.stored.id);
    const packed = stored ? undefined : this.packedTable(file);
    if (!packed) return stored;
    const made = encodeColumns(compactMap(unpackTable(packed)));
    catalog.saveMap(file.stored.id, made);
    return made;
  }

  /** As it is stored. */
  packedTable(file: CachedFile): PackedTable | undefined {
    const isStored = file.stored && !file.isDiscarded;
    return (
      this.#unsaved.get(file)?.table ??
      (isStored ? this.parts.catalog.table(file.stored.id) : undefined)
    );
  }

  /** For an index that cannot be found. */
  #standIn(file: CachedFile): SampleTable {
    if (file.isDiscarded) return sliceIndex(file.sizeBytes);
    this.parts.onLost(file);
    throw new SeekcacheError('data-unusable', `The stored index of ${file.name} is damaged.`);
  }

  #keepTable(file: CachedFile, estimated: SampleTable): SampleTable {
    const table = (file.hasTable && withMeasured(this.parts.dataFolder, estimated)) || estimated;
    return this.#keep(this.#tables, file, table, TABLE_OVERHEAD * columnBytes(table));
  }

  #keep<Value extends object>(
    kept: LRUCache<CachedFile, Value>,
    file: CachedFile,
    value: Value,
    bytes: number,
  ): Value {
    // One that is larger than the whole budget still has to stay while it is in use.
    const size = Math.min(kept.maxSize, Math.ceil(bytes + OVERHEAD_BYTES));
    if (!file.isDiscarded && (file.stored || file.isIndexed)) kept.set(file, value, { size });
    while (this.memoryBytes > this.parts.memoryBytes && this.#tables.size > 1) this.#tables.pop();
    return value;
  }
}

function bytesOf({ map, table }: PackedIndex): number {
  return map.length + (table?.data.length ?? 0);
}
