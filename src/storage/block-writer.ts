// Brings the disk in line with what is present, a batch of blocks at a time.
import { setTimeout as sleep } from 'node:timers/promises';
import { Heap } from '../common/heap.js';
import { joinRanges, type ByteRange } from '../frames/byte-range.js';
import { RangeSet } from '../frames/range-set.js';
import {
  BLOCK_BYTES,
  NUMBER_STEP,
  pathOf,
  piecesWithin,
  rangeOf,
  rowOf,
  seedOf,
  type ExtentKey,
  type ExtentRow,
  type Piece,
} from './block.js';
import { BlockTable, deadIn, needsRewrite, wasteIn } from './block-table.js';
import type { Block, OwnFile } from './block-table.js';
import { giveBack } from './buffer-pool.js';
import type { CatalogThread } from './data-folder.js';
import type { Opened } from './database-thread.js';
import { onDiskBytes } from './disk-space.js';
import type { Extent } from './extent.js';
import { STALL_MS, Thread } from './thread.js';
import type { Write, Writer } from './writer-thread.js';

export interface WriterOptions {
  readonly capacityBytes: number;
  /** Bytes have left `present` without being dropped: they were damaged, or could not be written. */
  onLoss(file: Pick<OwnFile, 'id' | 'present' | 'readable'>, damaged?: ByteRange): void;
  onError(error: unknown): void;
}

interface Staged {
  readonly block: Block;
  readonly row: Omit<ExtentRow, 'checksums'>;
  readonly write: Write;
}

const BATCH = { bytes: 16 * BLOCK_BYTES, blocks: 256 };
/** New bytes wait this long for their neighbours, unless half a batch is waiting. */
const WRITE_DELAY_MS = 500;
/** Evicted bytes that are still on disk may fill this much beyond the capacity. */
const DISK_SLACK = 1.05;

const bytesOf = (pieces: readonly Piece[]): number =>
  pieces.reduce((sum, { data }) => sum + data.length, 0);
const roomOf = (extents: readonly Extent[]): number =>
  extents.reduce((sum, { bytes }) => sum + onDiskBytes(bytes), 0);

function endLoans({ pending, writing, loans }: Block): void {
  if (pending.length + writing.length === 0) for (const loan of loans.splice(0)) giveBack(loan);
}

export class BlockWriter {
  /** No extent may take `usedBytes` past this. */
  limitBytes: number;
  usedBytes = 0;
  unwrittenBytes = 0;
  table!: BlockTable;
  readonly #thread: Thread<Writer>;
  readonly #staging = Buffer.from(new SharedArrayBuffer(BATCH.bytes + 2 * BLOCK_BYTES));
  /** Changed blocks, by when their turn comes. */
  #due = new Heap<Block>();
  /** Blocks whose extents hold evicted bytes, by minus the number of those. */
  #wasteful = new Heap<Block>();
  #working: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #readingSinceMs = Infinity;
  /** Blocks that are due before the first need not wait, and those due before the second are written. */
  #hurriedMs = 0;
  #writtenMs = 0;
  /** How many blocks are still to be rewritten although there is room. */
  #extraRewrites = 0;

  constructor(
    private readonly catalog: CatalogThread,
    opened: Opened,
    private readonly options: WriterOptions,
  ) {
    this.#thread = new Thread('writer-thread', options.onError);
    this.limitBytes = 1.1 * options.capacityBytes;
    this.follow(opened);
  }

  get isStalled(): boolean {
    const isReadLate = performance.now() - this.#readingSinceMs > STALL_MS;
    return isReadLate || this.#thread.isStalled || this.catalog.isStalled;
  }

  /** Takes up the blocks of the catalog that is open now, and forgets all others. */
  follow({ place, diskBytes }: Pick<Opened, 'place' | 'diskBytes'>): void {
    this.table?.clear();
    this.table = new BlockTable(this.catalog, place);
    [this.usedBytes, this.unwrittenBytes] = [diskBytes, 0];
    [this.#due, this.#wasteful] = [new Heap(), new Heap()];
  }

  setPending(block: Block, pieces: Piece[]): void {
    this.unwrittenBytes += bytesOf(pieces) - bytesOf(block.pending);
    block.pending = pieces;
    endLoans(block);
  }

  change(block: Block, isUrgent: boolean, droppedBytes = 0): void {
    this.table.setChanged(block, true);
    const dueMs = performance.now() + (isUrgent ? 0 : WRITE_DELAY_MS);
    this.#due.set(block, Math.min(dueMs, this.#due.keyOf(block) ?? Infinity));
    // A guess until its turn comes, since its room may be needed sooner.
    if (droppedBytes > 0)
      this.#wasteful.set(block, (this.#wasteful.keyOf(block) ?? 0) - droppedBytes);
    this.#wake(isUrgent || this.unwrittenBytes > BATCH.bytes / 2);
  }

  /** Has a block's evicted bytes leave the disk, although there is room. */
  reclaim(block: Block): void {
    if (!this.#wasteful.has(block)) return;
    this.#wasteful.set(block, -Infinity);
    this.#wake(true);
  }

  /** An extent is damaged, or there is none where there should be. */
  lose(block: Block, extent: Extent | undefined): void {
    const { file, range } = block;
    if (extent) block.lost.push(extent);
    block.extents = block.extents!.filter((other) => other !== extent);
    const inMemory = [...block.pending, ...block.writing].map(rangeOf);
    const left = new RangeSet([...block.extents.flatMap(({ runs }) => runs), ...inMemory]);
    for (const gap of left.gaps(range)) file.present.remove(gap);
    this.change(block, true);
    this.options.onLoss(file, range);
  }

  /** Waits for the changes so far, and not for later ones, which under load never end. */
  async flush(rewrites: number): Promise<void> {
    const untilMs = (this.#hurriedMs = performance.now() + WRITE_DELAY_MS);
    this.#extraRewrites = Math.max(this.#extraRewrites, rewrites);
    this.#start();
    while (this.#working && !this.isStalled && this.#writtenMs <= untilMs)
      await Promise.race([this.#working, sleep(100, 0, { ref: false })]);
  }

  async close(): Promise<void> {
    // A batch that hangs must find nothing to go on with.
    this.follow({ place: this.table.place, diskBytes: this.usedBytes });
    clearTimeout(this.#timer);
    await this.#thread.close();
  }

  #wake(isUrgent: boolean): void {
    if (this.#working) return;
    // Not before the caller has finished with the accounts.
    if (isUrgent) this.#working = Promise.resolve().then(() => this.#work());
    else
      this.#timer ??= setTimeout(
        () => this.#start(),
        Math.max(0, this.#due.leastKey - performance.now()),
      ).unref();
  }

  #start(): void {
    this.#timer = void clearTimeout(this.#timer);
    this.#wake(true);
  }

  async #work(): Promise<void> {
    try {
      while (this.#hasWork) {
        await this.#writeBatch();
        if (this.#extraRewrites === 0 || !this.#wasteful.least)
          this.#writtenMs = Math.min(this.#due.leastKey, performance.now());
      }
    } catch (error) {
      this.options.onError(error);
    }
    this.#working = undefined;
    this.#extraRewrites = this.#hurriedMs = 0;
    if (this.#due.least) this.#wake(false);
  }

  get #hasWork(): boolean {
    return this.#isDue || this.#mustReclaim(0);
  }

  get #isDue(): boolean {
    if (!this.#due.least) return false;
    const untilMs = Math.max(this.#hurriedMs, performance.now() + 1);
    return this.#due.leastKey <= untilMs || this.unwrittenBytes > BATCH.bytes / 2;
  }

  #mustReclaim(growthBytes: number): boolean {
    if (!this.#wasteful.least) return false;
    const roomBytes = Math.min(DISK_SLACK * this.options.capacityBytes, this.limitBytes);
    const isAsked = this.#extraRewrites > 0 || this.#wasteful.leastKey === -Infinity;
    return isAsked || this.usedBytes + growthBytes > roomBytes;
  }

  /** After each `await`, another catalog may be open, in which the same ids mean other files. */
  async #writeBatch(): Promise<void> {
    const { table } = this;
    const batch = new Set<Block>();
    // The most that the batch can have to read and write.
    let bytes = 0;
    while (this.#isDue && bytes < BATCH.bytes / 2 && batch.size < BATCH.blocks) {
      const block = this.#due.least!;
      this.#due.delete(block);
      batch.add(block);
      if (block.pending.length > 0) bytes += block.file.present.bytesWithin(block.range);
    }
    await table.load(batch);
    if (this.table !== table) return;
    let growthBytes = 0;
    for (const block of batch) {
      this.#noteWaste(block);
      growthBytes += onDiskBytes(bytesOf(block.pending)) - roomOf(deadIn(block));
    }
    const reclaimed = new Set<Block>();
    while (this.#mustReclaim(growthBytes) && bytes < BATCH.bytes && reclaimed.size < BATCH.blocks) {
      const block = this.#wasteful.least!;
      growthBytes += Math.max(-BLOCK_BYTES, this.#wasteful.leastKey);
      bytes += block.file.present.bytesWithin(block.range);
      this.#extraRewrites = Math.max(0, this.#extraRewrites - 1);
      this.#wasteful.delete(block);
      this.#due.delete(block);
      batch.add(block);
      reclaimed.add(block);
    }
    await table.load(batch);
    const rewritten = [...batch].filter(
      (block) => needsRewrite(block) || (reclaimed.has(block) && wasteIn(block) > 0),
    );
    this.#readingSinceMs = performance.now();
    const live = await Promise.all(rewritten.map((block) => this.#readLive(block, table)));
    this.#readingSinceMs = Infinity;
    if (this.table !== table) return;
    const kept = new Map(rewritten.map((block, i) => [block, live[i]]));
    await this.#write(...this.#stage(batch, kept));
    if (this.table !== table) return;
    for (const block of batch) {
      // One that cannot be read is tried again when it next changes, and not over and over.
      if (kept.has(block) && !kept.get(block)) continue;
      this.#noteWaste(block);
      if (deadIn(block).length > 0) this.change(block, true);
      if (!this.#due.has(block) && !this.#wasteful.has(block)) table.setChanged(block, false);
    }
  }

  /** What a block's extents still hold that is present. Undefined if that cannot be read just now. */
  async #readLive(block: Block, table: BlockTable): Promise<Piece[] | undefined> {
    const pieces: Piece[] = [];
    for (const extent of block.extents!) {
      const { present } = block.file;
      if (!extent.runs.some((run) => present.bytesWithin(run) > 0)) continue;
      const runs = await extent.readAll().catch(() => null);
      if (runs === null || this.table !== table) return undefined;
      if (runs) pieces.push(...runs);
      else if (block.extents!.includes(extent)) this.lose(block, extent);
    }
    return pieces;
  }

  /** Settles the accounts, and gives the extents to remove and those to write. */
  #stage(batch: Set<Block>, kept: Map<Block, Piece[] | undefined>): [ExtentKey[], Staged[]] {
    const removed: ExtentKey[] = [];
    const remove = (block: Block, extents: readonly Extent[]): void => {
      block.extents = block.extents!.filter((extent) => !extents.includes(extent));
      this.usedBytes -= roomOf(extents);
      for (const extent of extents) {
        removed.push([block.file.id, extent.number]);
        this.table.close(extent);
      }
    };
    for (const block of batch) remove(block, [...block.lost.splice(0), ...deadIn(block)]);
    const staged: Staged[] = [];
    let at = 0;
    // Rewrites first, since they make room.
    for (const block of new Set([...kept.keys(), ...batch])) {
      const { file } = block;
      const old = kept.get(block);
      const isBlocked = !old && needsRewrite(block);
      if (at + BLOCK_BYTES > this.#staging.length || (isBlocked && !kept.has(block))) {
        this.#due.set(block, 0);
        continue;
      }
      const fresh = new RangeSet(block.pending.map(rangeOf));
      const live = (old ?? []).flatMap((piece) =>
        file.present
          .within(rangeOf(piece))
          .flatMap((run) => fresh.gaps(run))
          .flatMap((run) => piecesWithin([piece], run)),
      );
      if (old) remove(block, block.extents!);
      const grownBytes = onDiskBytes(bytesOf(live) + fresh.totalBytes);
      const fits = !isBlocked && this.usedBytes + grownBytes <= this.limitBytes;
      block.writing = [...live, ...(fits ? block.pending : [])].sort((a, b) => a.start - b.start);
      // New bytes wait only for room that the next batch can make.
      if (!fits && !isBlocked && this.#wasteful.least) this.#due.set(block, 0);
      else {
        this.setPending(block, []);
        if (!fits) this.#forget(block, [...fresh]);
      }
      if (block.writing.length === 0) continue;
      let { number } = block;
      while (block.extents!.some((extent) => extent.number === number)) number += NUMBER_STEP;
      const row = rowOf(number, joinRanges(block.writing.map(rangeOf)));
      const data = this.#staging.subarray(at, at + row.bytes);
      for (const piece of block.writing) at += piece.data.copy(this.#staging, at);
      this.usedBytes += onDiskBytes(row.bytes);
      const write = { path: pathOf(file.id, number), data, seed: seedOf(file.id, row) };
      staged.push({ block, row, write });
    }
    return [removed, staged];
  }

  /** Files first and rows after them. A kill between leaves files to sweep, or rows that fail their checks. */
  async #write(removed: ExtentKey[], staged: Staged[]): Promise<void> {
    if (removed.length + staged.length === 0) return;
    const { table } = this;
    const apply = (paths: string[], writes: Write[]): Promise<(number[] | undefined)[]> =>
      this.#thread.ask('apply', table.place, paths, writes).catch(() => []);
    const writes = staged.map(({ write }) => write);
    const paths = removed.map((key) => pathOf(...key));
    const sums = await apply(paths, writes);
    if (this.table !== table) return;
    const rows = staged.map(({ row }, i) => sums[i] && { ...row, checksums: `[${sums[i]}]` });
    const added = staged.flatMap(({ block }, i) =>
      rows[i] ? [[block.file.id, rows[i]] as const] : [],
    );
    const isSaved = await this.catalog.ask('replaceExtents', removed, added).catch(() => false);
    // A file without a row would never be found again, nor removed.
    const strays = isSaved ? [] : writes.map(({ path }) => path);
    if (strays.length > 0) await apply(strays, []);
    if (this.table !== table) return;
    staged.forEach(({ block, row }, i) => {
      const written = block.writing.map(rangeOf);
      block.writing = [];
      endLoans(block);
      if (isSaved && rows[i]) return void block.extents!.push(table.extentOf(block, rows[i]));
      this.usedBytes -= onDiskBytes(row.bytes);
      const pending = new RangeSet(block.pending.map(rangeOf));
      const lost = written.flatMap((range) => pending.gaps(range));
      this.#forget(block, lost);
    });
  }

  #forget({ file }: Block, ranges: readonly ByteRange[]): void {
    const bytes = ranges.reduce((sum, range) => sum + file.present.remove(range), 0);
    if (bytes > 0) this.options.onLoss(file);
  }

  #noteWaste(block: Block): void {
    const bytes = wasteIn(block);
    if (bytes > 0) this.#wasteful.set(block, -bytes);
    else this.#wasteful.delete(block);
  }
}
