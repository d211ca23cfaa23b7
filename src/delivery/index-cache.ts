import { LRUCache } from 'lru-cache';
import { SeekcacheError } from '../common/errors.js';
import type { SampleTable } from '../frames/sample-table.js';
import { openMap } from '../frames/compact-map.js';
import type { SeekMap } from '../frames/seek-map.js';
import { compactMap, exactMap } from '../frames/table-map.js';
import { sliceIndex } from '../frames/slice-index.js';
import { decodeColumns, encodeColumns, columnBytes } from '../frames/columns.js';
import type { Catalog } from '../store/catalog.js';
import type { CachedFile } from './cached-file.js';

/** Layouts and policies' plans live as long as their index, and take about this much beside it. */
const OVERHEAD = 1.25;
const OVERHEAD_BYTES = 8192;

/** Keeps the most used indexes in memory, under a budget, and the rest in the catalog. */
export class IndexCache {
  readonly #loaded: LRUCache<CachedFile, SampleTable>;
  /** Those that could not be stored, and so cannot be unloaded. */
  readonly #unsaved = new WeakMap<CachedFile, SampleTable>();

  constructor(
    private readonly catalog: Catalog,
    budgetBytes: number,
    private readonly onDamage: (file: CachedFile) => void,
  ) {
    const maxSize = Math.max(1, budgetBytes);
    this.#loaded = new LRUCache({
      maxSize,
      // One that is larger than the whole budget still has to stay while it is in use.
      sizeCalculation: (index) =>
        Math.min(maxSize, Math.ceil(columnBytes(index) * OVERHEAD + OVERHEAD_BYTES)),
    });
  }

  get memoryBytes(): number {
    return this.#loaded.calculatedSize;
  }

  readonly #maps = new WeakMap<SampleTable, SeekMap>();

  mapOf(table: SampleTable): SeekMap {
    if (!this.#maps.has(table)) {
      this.#maps.set(table, table.kind === 'slices' ? exactMap(table) : openMap(compactMap(table)));
    }
    return this.#maps.get(table)!;
  }

  /** Slices, if the file is not indexed. */
  of(file: CachedFile): SampleTable {
    const index = this.find(file);
    if (index) return index;
    if (file.isDiscarded) return sliceIndex(file.sizeBytes);
    this.onDamage(file);
    throw new SeekcacheError('data-unusable', `The stored index of ${file.name} is damaged.`);
  }

  /** Undefined if the stored index is damaged or missing. */
  find(file: CachedFile): SampleTable | undefined {
    let index = this.#loaded.get(file) ?? this.#unsaved.get(file);
    if (index) return index;
    if (file.isIndexed) {
      const data = file.stored && this.catalog.index(file.stored.id);
      index = data && decodeColumns<SampleTable>(data);
    } else index = sliceIndex(file.sizeBytes);
    if (index && file.stored && !file.isDiscarded) this.#loaded.set(file, index);
    return index;
  }

  set(file: CachedFile, index: SampleTable): void {
    const isSaved =
      !!file.stored && this.catalog.saveIndex(file.stored.id, encodeColumns(index), file.sizeBytes);
    this.#loaded.set(file, isSaved ? index : undefined);
    if (isSaved) this.#unsaved.delete(file);
    else this.#unsaved.set(file, index);
  }

  forget(file: CachedFile): void {
    this.#loaded.delete(file);
  }
}
