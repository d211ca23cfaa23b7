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
import type { CatalogThread } from '../storage/data-folder.js';
import { applyMeasured, measuredKeys } from '../storage/measured-distortion.js';
import type { CachedFile } from '../proxy/cached-file.js';

export interface IndexCacheParts {
  readonly catalog: CatalogThread;
  readonly dataFolder: string;
  readonly memoryBytes: number;
  /** What the catalog may grow to. */
  readonly plan: { readonly catalogBytes: number };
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
  /** Those that are on their way to the catalog, or that it has no room for, oldest first. */
  readonly #unsaved = new Map<CachedFile, PackedIndex>();
  #unsavedBytes = 0;
  /** The fingerprints that `ingest --measure` has stored something for. */
  measured: ReadonlySet<string>;

  constructor(private readonly parts: IndexCacheParts) {
    const maxSize = Math.max(1, parts.memoryBytes);
    this.measured = measuredKeys(parts.dataFolder);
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
  findMap(file: CachedFile, given?: Uint8Array): SeekMap | undefined {
    const loaded = this.#maps.get(file);
    if (loaded) return loaded;
    if (!file.isIndexed) {
      const slices = sliceIndex(file.sizeBytes);
      return this.#keep(this.#maps, file, exactMap(slices), columnBytes(slices));
    }
    const stored = given ?? this.#unsaved.get(file)?.map ?? this.#storedMap(file);
    if (!stored) return undefined;
    return this.#keep(
      this.#maps,
      file,
      openMap(decodeColumns(bufferOf(stored), true)),
      stored.length,
    );
  }

  /** Loads on the spot, which holds up all requests. Slices, if the file has no sample table. */
  table(file: CachedFile): SampleTable {
    const loaded = this.#tables.get(file);
    if (loaded) return loaded;
    if (!file.hasTable) return this.#keepTable(file, sliceIndex(file.sizeBytes));
    const packed = this.#unsaved.get(file)?.table ?? this.#storedTable(file);
    const key = this.#measuredKey(file);
    return this.#unpack(file, packed, key ? this.parts.catalog.now('measurement', key) : undefined);
  }

  /** Like `table`, but off the event loop. */
  async loadTable(file: CachedFile): Promise<SampleTable> {
    const known = this.#tables.get(file) ?? this.#loading.get(file);
    if (known) return known;
    if (!file.hasTable) return this.table(file);
    const loading = this.#load(file).finally(() => this.#loading.delete(file));
    this.#loading.set(file, loading);
    return loading;
  }

  async chapters(file: CachedFile): Promise<Chapter[]> {
    if (!file.hasTable) return [];
    const { chapters = [], durationSeconds } = await this.loadTable(file);
    return chapters.filter(({ seconds }) => seconds < durationSeconds);
  }

  /** Gives a file of format 1 its seek map, off the event loop. */
  async upgrade(id: number): Promise<Uint8Array | undefined> {
    const { catalog } = this.parts;
    const packed = await catalog.ask('table', id);
    if (!packed || packed.data.length <= QUICK_BYTES.packed) return undefined;
    const map = encodeColumns(await inWorker('mapOfTable', packed));
    catalog.tell('saveMap', id, map);
    return map;
  }

  set(file: CachedFile, index: PackedIndex): void {
    const { catalog, plan, memoryBytes, onLost } = this.parts;
    this.forget(file);
    this.#unsaved.set(file, index);
    this.#unsavedBytes += bytesOf(index);
    const finish = (isSaved: boolean): void => {
      if (isSaved) return void (this.#unsaved.get(file) === index && this.#dropUnsaved(file));
      let excessBytes = this.#unsavedBytes - memoryBytes / 2;
      for (const [oldest, its] of this.#unsaved) {
        if (excessBytes <= 0 || oldest === file) break;
        excessBytes -= bytesOf(its);
        onLost(oldest);
      }
    };
    if (!file.stored || catalog.isStalled) return finish(false);
    catalog
      .ask('saveIndex', file.stored.id, index.map, index.table, plan.catalogBytes)
      .then(finish, () => finish(false));
  }

  /** It is loaded again when it is next needed. */
  unloadTable(file: CachedFile): void {
    this.#tables.delete(file);
  }

  forget(file: CachedFile): void {
    this.#maps.delete(file);
    this.#tables.delete(file);
    this.#dropUnsaved(file);
  }

  /** As it is stored, in memory of its own. */
  async packedTable(file: CachedFile): Promise<PackedTable | undefined> {
    const { catalog } = this.parts;
    const unsaved = this.#unsaved.get(file)?.table;
    if (unsaved) return { ...unsaved, data: new Uint8Array(unsaved.data) };
    if (catalog.isStalled) return this.#storedTable(file);
    return file.stored && !file.isDiscarded ? catalog.ask('table', file.stored.id) : undefined;
  }

  async #load(file: CachedFile): Promise<SampleTable> {
    const packed = await this.packedTable(file);
    const key = this.#measuredKey(file);
    const measurement = key ? await this.parts.catalog.ask('measurement', key) : undefined;
    if (!packed || packed.data.length <= QUICK_BYTES.packed)
      return this.#unpack(file, packed, measurement);
    const table = await inWorker('unpackTable', packed);
    return this.#tables.get(file) ?? this.#keepTable(file, table, measurement);
  }

  #measuredKey({ metadata: { fingerprint } }: CachedFile): string | undefined {
    return this.measured.has(fingerprint!) && !this.parts.catalog.isStalled
      ? fingerprint
      : undefined;
  }

  #unpack(
    file: CachedFile,
    packed: PackedTable | undefined,
    measurement?: Uint8Array,
  ): SampleTable {
    return packed ? this.#keepTable(file, unpackTable(packed), measurement) : this.#standIn(file);
  }

  #dropUnsaved(file: CachedFile): void {
    const unsaved = this.#unsaved.get(file);
    if (unsaved) this.#unsavedBytes -= bytesOf(unsaved);
    this.#unsaved.delete(file);
  }

  #storedMap(file: CachedFile): Uint8Array | undefined {
    const { catalog } = this.parts;
    if (!file.stored || file.isDiscarded) return undefined;
    const stored = catalog.now('map', file.stored.id);
    const packed = stored ? undefined : this.#storedTable(file);
    if (!packed) return stored;
    const made = encodeColumns(compactMap(unpackTable(packed)));
    catalog.tell('saveMap', file.stored.id, made);
    return made;
  }

  #storedTable({ stored, isDiscarded }: CachedFile): PackedTable | undefined {
    return stored && !isDiscarded ? this.parts.catalog.now('table', stored.id) : undefined;
  }

  /** For an index that cannot be found. */
  #standIn(file: CachedFile): SampleTable {
    if (file.isDiscarded) return sliceIndex(file.sizeBytes);
    this.parts.onLost(file);
    throw new SeekcacheError('data-unusable', `The stored index of ${file.name} is damaged.`);
  }

  #keepTable(file: CachedFile, estimated: SampleTable, measurement?: Uint8Array): SampleTable {
    const table = applyMeasured(measurement, estimated) ?? estimated;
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

function bufferOf({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
