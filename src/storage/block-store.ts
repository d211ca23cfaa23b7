import { overlapOf, type ByteRange } from '../frames/byte-range.js';
import { RangeSet, type ReadonlyRangeSet } from '../frames/range-set.js';
import { BLOCK_BYTES, blockRange, blocksOf, piecesWithin, runsOf, type Piece } from './block.js';
import type { OwnFile } from './block-table.js';
import { BlockWriter, type WriterOptions } from './block-writer.js';
import { share } from './buffer-pool.js';
import type { StoredBlocks } from './catalog.js';
import type { CatalogThread } from './data-folder.js';
import type { Opened } from './database-thread.js';
import type { Extent } from './extent.js';
import { STALL_MS } from './thread.js';

export interface StoredFile {
  readonly id: number;
  /** What `read` can give, from memory or disk. */
  readonly present: ReadonlyRangeSet;
  /** The same, or nothing while reads hang. */
  readonly readable: ReadonlyRangeSet;
}

export interface BlockStoreOptions extends WriterOptions {
  /** For bytes on their way to the disk. */
  readonly memoryBytes: number;
}

const LEAST_MEMORY_BYTES = 16 * BLOCK_BYTES;
/** Beyond this many, blocks with evicted bytes are left as they are at a stop. Those bytes are then cached again. */
const MAX_FLUSHED_REWRITES = 256;
const NOTHING = new RangeSet();
const EVERYTHING = { start: 0, end: Infinity };

/** Cached bytes. Changes apply at once, and reach the disk behind. The page cache is the memory tier. */
export class BlockStore {
  /** The size of the blocks whose files are not open. */
  closedBytes: number;
  readonly disk: BlockWriter;
  /** Reads that wait for the disk, oldest first. Those that were given up have no time. */
  readonly #reads = new Map<(data: undefined) => void, number>();
  readonly #watchdog = setInterval(() => this.#watch(), STALL_MS / 6).unref();
  #hungReads = 0;

  constructor(
    catalog: CatalogThread,
    opened: Opened,
    private readonly options: BlockStoreOptions,
  ) {
    this.closedBytes = opened.bytes;
    this.disk = new BlockWriter(catalog, opened, options);
  }

  get memoryBytes(): number {
    return this.disk.unwrittenBytes;
  }

  /** The share of its memory that waits for the disk. */
  get backlog(): number {
    if (this.disk.isStalled) return 0;
    return this.disk.unwrittenBytes / Math.max(LEAST_MEMORY_BYTES, this.options.memoryBytes);
  }

  /** Past a backlog of 1 overload admits less, so this is only the last resort. */
  get hasRoom(): boolean {
    return !this.isStalled && this.backlog < 1.5;
  }

  get isStalled(): boolean {
    return this.disk.isStalled || this.#hungReads > 0;
  }

  /** The file must not be open already. A new one has no blocks. */
  open(id: number, { whole, partial }: StoredBlocks = { whole: [], partial: [] }): StoredFile {
    const present = new RangeSet();
    const isHung = (): boolean => this.#hungReads > 0;
    const file: OwnFile = {
      ...{ id, present, blocks: new Map(), changes: 0 },
      get readable() {
        return isHung() ? NOTHING : present;
      },
    };
    for (const number of whole) present.add(blockRange(number));
    this.closedBytes -= whole.length * BLOCK_BYTES;
    for (const row of partial) {
      const runs = runsOf(row);
      this.closedBytes -= Number(row.bytes) || 0;
      for (const run of runs) present.add(run);
      if (runs.length === 0)
        this.disk.change(this.disk.table.blockOf(file, row.number, true), true);
    }
    return file;
  }

  /** Whether the disk is up to date with a file. If not, it soon will be. */
  settle(stored: StoredFile): boolean {
    const { blocks, changes } = stored as OwnFile;
    if (changes > 0) for (const block of blocks.values()) this.disk.reclaim(block);
    return changes === 0;
  }

  /** Leaves a settled file's blocks on disk. Whoever still holds the file finds nothing in it. */
  unload(file: StoredFile): void {
    this.disk.table.forget(file as OwnFile);
    this.closedBytes += (file as OwnFile).present.remove(EVERYTHING);
  }

  /** Forgets all that is in memory, and goes by another catalog. */
  startOver(open: Iterable<StoredFile>, opened: Opened): void {
    for (const file of open) (file as OwnFile).present.remove(EVERYTHING);
    this.closedBytes = opened.bytes;
    this.disk.follow(opened);
  }

  /** The pieces must cover the range. */
  put(stored: StoredFile, range: ByteRange, pieces: readonly Piece[]): void {
    const file = stored as OwnFile;
    for (const gap of file.present.gaps(range)) {
      for (const number of blocksOf(gap)) {
        const block = this.disk.table.blockOf(file, number);
        const part = overlapOf(gap, block.range);
        file.present.add(part);
        const fresh = piecesWithin(pieces, part).map(compact);
        for (const { data } of fresh) block.loans.push(share(data));
        this.disk.setPending(block, [...block.pending, ...fresh]);
        this.disk.change(block, file.present.has(block.range));
      }
    }
  }

  /** The accounts change at once. The room is reclaimed when a whole extent is free, or when it is needed. */
  drop(stored: StoredFile, range: ByteRange): void {
    const file = stored as OwnFile;
    for (const run of file.present.within(range)) {
      for (const number of blocksOf(run)) {
        const block = this.disk.table.blockOf(file, number);
        const { start, end } = overlapOf(run, block.range);
        file.present.remove({ start, end });
        if (block.pending.length > 0) {
          const before = piecesWithin(block.pending, { start: 0, end: start });
          this.disk.setPending(block, [
            ...before,
            ...piecesWithin(block.pending, { start: end, end: Infinity }),
          ]);
        }
        this.disk.change(block, file.present.bytesWithin(block.range) === 0, end - start);
      }
    }
  }

  /**
   * The start of a range, as far as one run of one extent has it. Undefined if those bytes are gone
   * or damaged, and then they are no longer `readable`. The caller may give the memory back.
   */
  read(stored: StoredFile, wanted: ByteRange): Promise<Buffer | undefined> {
    const file = stored as OwnFile;
    return new Promise((resolve, reject) => {
      this.#reads.set(resolve, performance.now());
      const finish = (): unknown => this.#reads.delete(resolve) || this.#hungReads--;
      this.#read(file, wanted).then(
        (data) => (finish(), resolve(data)),
        (error: Error) => (finish(), reject(error)),
      );
    });
  }

  /** Resolves when all that was put so far is on disk or given up, or the disk hangs. */
  written(): Promise<void> {
    return this.disk.flush(0);
  }

  /** The same, and evicted bytes leave the disk. That takes rewrites. */
  flush(): Promise<void> {
    return this.disk.flush(MAX_FLUSHED_REWRITES);
  }

  async close(): Promise<void> {
    clearInterval(this.#watchdog);
    await this.flush();
    await this.disk.close();
  }

  async #read(file: OwnFile, { start, end: wantedEnd }: ByteRange): Promise<Buffer | undefined> {
    for (let failed: Extent | undefined; ;) {
      let end = Math.min(wantedEnd, file.present.firstGapFrom(start));
      if (end <= start) return undefined;
      const block = this.disk.table.blockOf(file, Math.floor(start / BLOCK_BYTES));
      // What is in memory is newer than what is on disk.
      for (const pieces of [block.pending, block.writing]) {
        for (const piece of pieces.length > 0 ? piecesWithin(pieces, { start, end }) : pieces) {
          if (piece.start === start) return share(piece.data, 0, end - start);
          end = Math.min(end, piece.start);
        }
      }
      if (!block.extents) {
        await this.disk.table.load([block]);
        continue;
      }
      const extent = block.extents.find(({ runs }) =>
        runs.some((run) => run.start <= start && start < run.end),
      );
      // A read that has only crossed a rewrite finds another extent here.
      if (!extent || extent === failed) {
        this.disk.lose(block, extent);
        continue;
      }
      const data = await extent.read({ start, end });
      if (data) return data;
      failed = extent;
    }
  }

  #watch(): void {
    if (this.isStalled)
      this.options.onError(new Error('The disk hangs. Bytes pass through uncached.'));
    for (const [resolve, sinceMs] of this.#reads) {
      if (performance.now() - sinceMs < STALL_MS) return;
      this.#reads.delete(resolve);
      this.#hungReads++;
      resolve(undefined);
    }
  }
}

/** A small view would keep its whole buffer alive, and uncounted. */
function compact(piece: Piece): Piece {
  const { start, data } = piece;
  return 4 * data.length < data.buffer.byteLength ? { start, data: Buffer.from(data) } : piece;
}
