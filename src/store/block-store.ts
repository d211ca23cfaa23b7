import { LRUCache } from 'lru-cache';
import { SeekcacheError } from '../common/errors.js';
import { giveWay } from '../common/fair-share.js';
import { Heap } from '../common/heap.js';
import { overlapOf, type ByteRange } from '../frames/byte-range.js';
import { RangeSet, type ReadonlyRangeSet } from '../frames/range-set.js';
import { nameOf, type BlockDisk } from './block-disk.js';
import {
  BLOCK_BYTES,
  blockRange,
  blocksOf,
  CHECKED_BYTES,
  compacted,
  packBlock,
  rangeOf,
  rangesOfBlocks,
  runsOf,
  sliceOf,
  type BlockRow,
  type Piece,
} from './block.js';
import { borrow } from './buffer-pool.js';
import type { Catalog } from './catalog.js';
import { onDiskBytes } from './disk-space.js';

export interface StoredFile {
  readonly id: number;
  /** What `read` can give, from memory or disk. */
  readonly present: ReadonlyRangeSet;
}

interface OwnFile extends StoredFile {
  readonly present: RangeSet;
}

/** A block whose file on disk is out of date. */
interface Change {
  readonly file: OwnFile;
  readonly number: number;
  /** Bytes that are not on disk, or will not be while the block is rewritten. */
  pieces: Piece[];
  dueMs: number;
}

export interface BlockStoreOptions {
  readonly capacityBytes: number;
  readonly memoryBytes: number;
  /** Bytes have left `present` without being dropped: they were damaged, or could not be written. */
  onLoss(file: StoredFile, damaged?: ByteRange): void;
}

/** New bytes wait this long for their neighbours, which saves rewriting the block for each chunk. */
const WRITE_DELAY_MS = 500;
/** Evicted bytes wait longer, unless their room is needed. */
const SHRINK_DELAY_MS = 3000;
const MAX_UNWRITTEN_BYTES = 32 * BLOCK_BYTES;
/** Evicted bytes that are still on disk may fill this much beyond the capacity. */
const DISK_SLACK = 1.05;

/** Cached bytes. Changes apply at once in memory and reach the disk one block at a time. */
export class BlockStore {
  /** The size of the blocks whose files are not open. */
  closedBytes: number;
  readonly #pendingByFile = new Map<number, number>();
  readonly #changes = new Map<string, Change>();
  readonly #memory: LRUCache<string, Piece[]>;
  /** How much has lately been read from each of a few blocks that are not in memory. */
  readonly #passedOver: LRUCache<string, number>;
  readonly #loading = new Map<string, Promise<Piece[] | undefined>>();
  readonly #due = new Heap<Change>();
  #unwrittenBytes = 0;
  #turn: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #timerDueMs = Infinity;

  constructor(
    private readonly catalog: Catalog,
    private readonly disk: BlockDisk,
    private readonly options: BlockStoreOptions,
  ) {
    this.closedBytes = catalog.totals().bytes;
    this.#memory = new LRUCache({
      maxSize: Math.max(1, options.memoryBytes),
      sizeCalculation: (pieces) => bytesOf(pieces) + 256,
    });
    this.#passedOver = new LRUCache({ max: 1 + Math.floor(options.memoryBytes / BLOCK_BYTES / 2) });
  }

  get memoryBytes(): number {
    return this.#memory.calculatedSize + this.#unwrittenBytes;
  }

  /** The file must not be open already. */
  open(id: number): StoredFile {
    const file = { id, present: new RangeSet() };
    const { whole, partial } = this.catalog.blocks(id);
    for (const range of rangesOfBlocks(whole)) file.present.add(range);
    this.closedBytes -= whole.length * BLOCK_BYTES;
    for (const row of partial) {
      const runs = runsOf(row);
      this.closedBytes -= Number(row.bytes) || 0;
      for (const run of runs) file.present.add(run);
      if (runs.length === 0) this.#change(file, row.number, 0);
    }
    return file;
  }

  /** Whether the disk is up to date with a file. */
  isSettled(id: number): boolean {
    return !this.#pendingByFile.has(id);
  }

  /** Leaves a settled file's blocks on disk. Whoever still holds the file finds nothing in it. */
  close(stored: StoredFile): void {
    const file = stored as OwnFile;
    this.closedBytes += this.catalog.blockBytes(file.id);
    file.present.remove({ start: 0, end: Infinity });
  }

  /** Forgets all that is in memory, and goes by the catalog that `reopen` leaves open. */
  async startOver(reopen: () => Iterable<StoredFile> | undefined): Promise<boolean> {
    return this.#inTurn(async () => {
      const open = reopen();
      if (!open) return false;
      for (const file of [...open, ...[...this.#changes.values()].map(({ file }) => file)]) {
        (file as OwnFile).present.remove({ start: 0, end: Infinity });
      }
      for (const change of this.#changes.values()) this.#finish(change);
      this.#memory.clear();
      this.#loading.clear();
      this.disk.follow();
      this.closedBytes = this.catalog.totals().bytes;
      return true;
    });
  }

  put(stored: StoredFile, piece: Piece): void {
    const file = stored as OwnFile;
    for (const gap of file.present.gaps(rangeOf(piece))) {
      for (const number of blocksOf(gap)) {
        const part = overlapOf(gap, blockRange(number));
        const slice = sliceOf([piece], part)!;
        // A small view would keep its whole buffer alive, and uncounted.
        const data = slice.length * 2 < slice.buffer.byteLength ? Buffer.from(slice) : slice;
        file.present.add(part);
        const isWhole = file.present.has(blockRange(number));
        const change = this.#change(file, number, isWhole ? 0 : WRITE_DELAY_MS);
        this.#setPieces(change, [...change.pieces, { start: part.start, data }]);
      }
    }
  }

  drop(stored: StoredFile, range: ByteRange): void {
    const file = stored as OwnFile;
    const numbers = new Set(file.present.within(range).flatMap(blocksOf));
    file.present.remove(range);
    for (const number of numbers) {
      const isEmpty = file.present.bytesWithin(blockRange(number)) === 0;
      this.#change(file, number, isEmpty ? 0 : SHRINK_DELAY_MS);
    }
  }

  /** As `read`, for a range that is `present`. Undefined if that would take waiting. */
  readNow(file: StoredFile, range: ByteRange): Buffer | undefined {
    const number = Math.floor(range.start / BLOCK_BYTES);
    const key = keyOf(file, number);
    const inMemory = this.#inMemory(key, range);
    if (inMemory || this.#deservesMemory(key)) return inMemory;
    const row = this.disk.row(file.id, number);
    const data = row && sliceOf(this.disk.readNow(file.id, row, range, borrow) ?? [], range);
    if (data) this.#passOver(key, data.length);
    return data;
  }

  /**
   * The start of a range, as far as one run of one block has it. Undefined if those bytes are gone
   * or damaged, and then they are no longer `present`. A frugal read loads little more than it needs.
   * A result that is borrowed memory belongs to the caller alone.
   */
  async read(file: StoredFile, wanted: ByteRange, isFrugal = false): Promise<Buffer | undefined> {
    const number = Math.floor(wanted.start / BLOCK_BYTES);
    const key = keyOf(file, number);
    for (;;) {
      const end = Math.min(wanted.end, file.present.firstGapFrom(wanted.start));
      const range = { start: wanted.start, end };
      if (end <= wanted.start) return undefined;
      const inMemory = this.#inMemory(key, range);
      // A view would keep its whole block alive for as long as a slow viewer takes.
      if (inMemory) return isFrugal ? copyOf(inMemory) : inMemory;

      const row = this.disk.row(file.id, number);
      const isKept = !isFrugal && this.#deservesMemory(key);
      const pieces =
        row &&
        (await (isKept ? this.#load(file, row) : this.disk.read(file.id, row, range, borrow)));
      const fromDisk = sliceOf(pieces ?? [], range);
      if (fromDisk && !isKept && !isFrugal) this.#passOver(key, fromDisk.length);
      if (fromDisk) return fromDisk;
      // The read may only have crossed a rewrite, so the writer is the one to judge the block.
      await this.#inTurn(async () => {
        if (file.present.bytesWithin(range) === 0) return;
        if (await this.#rewrite(this.#change(file as OwnFile, number, 0))) return;
        throw new SeekcacheError('unavailable', "The cache's disk cannot be read just now.");
      });
    }
  }

  /** Frees the memory tier of enough blocks to leave this much of it for other uses. */
  spareMemory(bytes: number): void {
    while (this.#memory.calculatedSize + bytes > this.options.memoryBytes && this.#memory.pop());
  }

  get hasRoom(): boolean {
    return this.#unwrittenBytes <= MAX_UNWRITTEN_BYTES;
  }

  /** Resolves when more may be put. Fetches await it, so a slow disk slows them down. */
  async whenRoom(): Promise<void> {
    while (!this.hasRoom) await this.#inTurn(() => this.#writeNext());
  }

  /** Brings the disk up to date. */
  async flush(): Promise<void> {
    do await this.#inTurn(() => this.#writeNext());
    while (this.#changes.size > 0);
    clearTimeout(this.#timer);
    this.#timerDueMs = Infinity;
    await this.disk.remover.freed;
  }

  #inMemory(key: string, range: ByteRange): Buffer | undefined {
    return (
      sliceOf(this.#memory.get(key) ?? [], range) ??
      sliceOf(this.#changes.get(key)?.pieces ?? [], range)
    );
  }

  /** Once memory is full, a block gets in only when recent reads of it have cost as much as loading it. */
  #deservesMemory(key: string): boolean {
    const hasRoom = this.#memory.calculatedSize + BLOCK_BYTES < this.options.memoryBytes;
    return hasRoom || (this.#passedOver.peek(key) ?? 0) > BLOCK_BYTES;
  }

  #passOver(key: string, bytes: number): void {
    this.#passedOver.set(key, (this.#passedOver.peek(key) ?? 0) + Math.max(bytes, CHECKED_BYTES));
  }

  #load(file: StoredFile, row: BlockRow): Promise<Piece[] | undefined> {
    const key = keyOf(file, row.number);
    this.#passedOver.delete(key);
    let loading = this.#loading.get(key);
    if (!loading) {
      loading = this.disk
        .read(file.id, row, blockRange(row.number))
        .then((pieces) => {
          if (this.#loading.get(key) === loading) this.#memory.set(key, pieces);
          return pieces;
        })
        .finally(() => this.#loading.delete(key));
      this.#loading.set(key, loading);
    }
    return loading;
  }

  #change(file: OwnFile, number: number, delayMs: number): Change {
    const key = keyOf(file, number);
    let change = this.#changes.get(key);
    if (!change) {
      this.#changes.set(key, (change = { file, number, pieces: [], dueMs: Infinity }));
      this.#pendingByFile.set(file.id, (this.#pendingByFile.get(file.id) ?? 0) + 1);
    }
    change.dueMs = Math.min(change.dueMs, performance.now() + delayMs);
    this.#due.set(change, change.dueMs);
    this.#wake();
    return change;
  }

  #finish(change: Change): void {
    const { file, number } = change;
    this.#setPieces(change, []);
    this.#due.delete(change);
    this.#changes.delete(keyOf(file, number));
    const pending = this.#pendingByFile.get(file.id)! - 1;
    if (pending > 0) this.#pendingByFile.set(file.id, pending);
    else this.#pendingByFile.delete(file.id);
  }

  #setPieces(change: Change, pieces: Piece[]): void {
    this.#unwrittenBytes += bytesOf(pieces) - bytesOf(change.pieces);
    change.pieces = pieces;
  }

  #wake(): void {
    const dueMs = this.#due.leastKey;
    if (dueMs >= this.#timerDueMs) return;
    clearTimeout(this.#timer);
    this.#timerDueMs = dueMs;
    const writeDue = async (): Promise<void> => {
      while (this.#due.leastKey <= performance.now()) await this.#inTurn(() => this.#writeNext());
      this.#timerDueMs = Infinity;
      this.#wake();
    };
    this.#timer = setTimeout(() => void writeDue(), Math.max(0, dueMs - performance.now())).unref();
  }

  /** One change to the disk at a time keeps its size known. */
  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => {});
    return done;
  }

  async #writeNext(): Promise<void> {
    const change = this.#due.least;
    if (!change) return;
    const slackBytes = Math.min(this.options.capacityBytes * DISK_SLACK, this.disk.limitBytes);
    const isTight = (): boolean => this.disk.usedBytes + this.#growthOf(change) > slackBytes;
    for (const other of isTight() ? [...this.#changes.values()] : []) {
      if (!isTight()) break;
      if (this.#growthOf(other) < 0) await this.#rewrite(other);
    }
    if (this.#due.has(change)) await this.#rewrite(change);
    await this.catalog.file.checkpoint();
  }

  #growthOf({ file, number }: Change): number {
    const storedBytes = this.disk.row(file.id, number)?.bytes ?? 0;
    return onDiskBytes(file.present.bytesWithin(blockRange(number))) - onDiskBytes(storedBytes);
  }

  /**
   * The old file goes before the new one is written, so the two never take room together. Returns
   * false if the old one is out of reach for now. It then stays, and only the new bytes are lost.
   */
  async #rewrite(change: Change): Promise<boolean> {
    const { file, number } = change;
    const key = keyOf(file, number);
    const block = blockRange(number);
    const old = this.disk.row(file.id, number);
    const uncovered = (pieces: readonly Piece[]): ByteRange[] => {
      const covered = new RangeSet(pieces.map(rangeOf));
      return file.present.within(block).flatMap((run) => covered.gaps(run));
    };
    let pieces: Piece[] | undefined = this.#memory.peek(key) ?? [];
    if (old && uncovered([...pieces, ...change.pieces]).length > 0) {
      pieces = await this.disk.read(file.id, old, block).then(
        (read) => read ?? [],
        () => undefined,
      );
    }
    const isKept = file.present.bytesWithin(block) > 0;
    if (old && isKept && (!pieces || !this.disk.canReplace(file.id, old))) {
      for (const gap of new RangeSet(runsOf(old)).gaps(block)) file.present.remove(gap);
      this.#finish(change);
      this.options.onLoss(file);
      return false;
    }
    pieces = [...(pieces ?? []), ...change.pieces];
    const damaged = uncovered(pieces);
    for (const range of damaged) file.present.remove(range);
    if (damaged.length > 0) this.options.onLoss(file, block);

    const runs = file.present.within(block);
    const packed = packBlock(file.id, number, runs, pieces);
    this.#setPieces(change, packed.pieces);
    change.dueMs = Infinity;
    this.#due.delete(change);
    if (old) this.disk.remove(file.id, old);

    const diskBytes = this.disk.usedBytes + onDiskBytes(packed.row.bytes);
    const fits = diskBytes <= this.disk.limitBytes || packed.row.bytes <= (old?.bytes ?? 0);
    const isWritten =
      runs.length > 0 && fits && (await this.disk.write(file.id, packed.row, packed.pieces));
    if (!isWritten) for (const run of runs) file.present.remove(run);
    if (isWritten && this.#memory.has(key))
      this.#memory.set(key, compacted(packed.row, packed.pieces));
    else this.#memory.delete(key);
    this.#setPieces(change, change.pieces.slice(packed.pieces.length));
    if (!this.#due.has(change)) this.#finish(change);
    // Removing a block waits for nothing, so a run of them would keep requests out.
    if (!isWritten) await giveWay();
    if (this.disk.remover.isBehind) await this.disk.remover.freed;
    return true;
  }
}

function keyOf(file: StoredFile, number: number): string {
  return nameOf(file.id, number);
}

function copyOf(data: Buffer): Buffer {
  const copy = borrow(data.length);
  copy.set(data);
  return copy;
}

function bytesOf(pieces: readonly Piece[]): number {
  return pieces.reduce((sum, piece) => sum + piece.data.length, 0);
}
