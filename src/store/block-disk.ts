import { closeSync, constants, mkdirSync, openSync, rmSync } from 'node:fs';
import { mkdir, opendir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { within } from '../common/within.js';
import type { ByteRange } from '../frames/byte-range.js';
import { BlockReader, type Allocate } from './block-reader.js';
import { isMissing, writeBlock, type BlockRow, type Piece } from './block.js';
import type { Catalog } from './catalog.js';
import { onDiskBytes, sizeOf } from './disk-space.js';
import { Remover } from './remover.js';

const FOLDERS = Array.from({ length: 16 }, (_, i) => String(i));
const REMEMBERED_ROWS = 8192;
/** A write that takes longer is given up, and none is tried until it has returned. */
const STALL_MS = 3000;

/**
 * Blocks' files and their rows. A row is written before its file and removed after it, so a crash
 * can leave a row without good bytes, which the next read notices, and never bytes without a row.
 */
export class BlockDisk {
  /** No block may take `usedBytes` past this. */
  limitBytes: number;
  isStalled = false;
  readonly remover = new Remover();
  /** So that a hit on disk need not ask SQLite. */
  readonly #rows = new LRUCache<string, BlockRow>({ max: REMEMBERED_ROWS });
  readonly #reader = new BlockReader();
  #usedBytes: number | undefined;
  #folder = '';

  constructor(
    private readonly cacheFolder: string,
    private readonly catalog: Catalog,
    capacityBytes: number,
    private readonly onError: (error: unknown) => void,
  ) {
    this.limitBytes = 1.1 * capacityBytes;
    this.follow();
  }

  /** Takes up the blocks of the catalog that is open now. */
  follow(): void {
    const { db, isNew } = this.catalog.file;
    // A catalog in memory knows nothing of the blocks on disk, and must leave them alone.
    const temporary = join(this.cacheFolder, 'temporary');
    this.#folder = db.memory ? temporary : join(this.cacheFolder, 'blocks');
    this.#rows.clear();
    this.#usedBytes = undefined;
    try {
      rmSync(temporary, { recursive: true, force: true });
      if (isNew) rmSync(this.#folder, { recursive: true, force: true });
      mkdirSync(this.#folder, { recursive: true });
    } catch (error) {
      this.onError(error);
    }
  }

  get usedBytes(): number {
    return (this.#usedBytes ??= this.catalog.totals().diskBytes);
  }

  /** What the folders themselves take. */
  get folderBytes(): number {
    return ['../..', '..', '.', ...FOLDERS].reduce(
      (sum, name) => sum + onDiskBytes(sizeOf(join(this.#folder, name))),
      0,
    );
  }

  row(file: number, number: number): BlockRow | undefined {
    const name = nameOf(file, number);
    let row = this.#rows.get(name);
    if (!row) this.#rows.set(name, (row = this.catalog.block(file, number)));
    return row;
  }

  read(
    file: number,
    row: BlockRow,
    range: ByteRange,
    allocate?: Allocate,
  ): Promise<Piece[] | undefined> {
    return this.#reader.read(this.#path(file, row.number), file, row, range, allocate);
  }

  readNow(file: number, row: BlockRow, range: ByteRange, allocate: Allocate): Piece[] | undefined {
    return this.#reader.readNow(this.#path(file, row.number), row, range, allocate);
  }

  /** Whether a stored block could be written again now. Without file handles it would be lost. */
  canReplace(file: number, { number }: BlockRow): boolean {
    if (this.isStalled) return false;
    try {
      closeSync(openSync(this.#path(file, number), constants.O_RDONLY | constants.O_NONBLOCK));
      return true;
    } catch (error) {
      return isMissing(error);
    }
  }

  /** The block must not be on disk. Returns whether it is now. */
  async write(file: number, row: BlockRow, pieces: readonly Piece[]): Promise<boolean> {
    if (this.isStalled) return false;
    // Another cache's folder may have come into its place, and uses the same names.
    if (this.catalog.file.isMoved || !this.catalog.saveBlock(file, row)) return false;
    this.#changed(file, row);
    const path = this.#path(file, row.number);
    const chunks = pieces.map(({ data }) => data);
    try {
      const writing = writeBlock(path, chunks).catch(async () => {
        await this.remover.freed;
        await mkdir(dirname(path), { recursive: true });
        await writeBlock(path, chunks);
      });
      if (
        await within(
          STALL_MS,
          writing.then(() => true),
          false,
        )
      )
        return true;
      this.isStalled = true;
      void writing.catch(() => {}).then(() => (this.isStalled = false));
      throw new Error(`A write has stalled for ${STALL_MS / 1000} s. Bytes pass through uncached.`);
    } catch (error) {
      this.onError(error);
      this.remove(file, row);
      return false;
    }
  }

  remove(file: number, row: BlockRow): void {
    if (!this.#unlink(this.#path(file, row.number))) return;
    this.catalog.deleteBlock(file, row.number);
    this.#changed(file, row);
  }

  /** Removes files that have no row, as a power cut can leave. It yields after each file. */
  async *sweep(): AsyncGenerator<void> {
    const { db } = this.catalog.file;
    for (const folder of FOLDERS.map((name) => join(this.#folder, name))) {
      for await (const { name } of await opendir(folder, { bufferSize: 256 }).catch(() => [])) {
        if (this.catalog.file.db !== db) return;
        const [file = NaN, number = NaN] = name.split('-').map(Number);
        // Synchronous, so that the block cannot be written between the check and the removal.
        if (this.catalog.lacksBlock(file, number)) this.#unlink(join(folder, name));
        yield;
      }
    }
  }

  /** Returns false if the folder is no longer ours. */
  #unlink(path: string): boolean {
    if (this.catalog.file.isMoved) return false;
    try {
      this.remover.remove(path);
    } catch (error) {
      this.onError(error);
    }
    return true;
  }

  #changed(file: number, { number }: BlockRow): void {
    this.#rows.delete(nameOf(file, number));
    this.#usedBytes = undefined;
  }

  #path(file: number, number: number): string {
    return `${this.#folder}/${FOLDERS[file % FOLDERS.length]}/${nameOf(file, number)}`;
  }
}

export function nameOf(file: number, number: number): string {
  return `${file}-${number}`;
}
