// The blocks that are in memory, and which extents each of them has.
import { join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { totalLength, type ByteRange } from '../frames/byte-range.js';
import { RangeSet, type ReadonlyRangeSet } from '../frames/range-set.js';
import {
  blockRange,
  MAX_EXTENTS,
  NUMBER_STEP,
  pathOf,
  rangeOf,
  type ExtentRow,
  type Piece,
} from './block.js';
import type { CatalogThread } from './data-folder.js';
import { Extent } from './extent.js';
import type { Place } from './writer-thread.js';

export interface OwnFile {
  readonly id: number;
  readonly present: RangeSet;
  readonly readable: ReadonlyRangeSet;
  /** Those that are changing, or were lately read. */
  readonly blocks: Map<number, Block>;
  /** How many of them differ from the disk. */
  changes: number;
}

export interface Block {
  readonly file: OwnFile;
  readonly number: number;
  readonly range: ByteRange;
  /** No two overlap. Undefined until their rows are loaded. */
  extents: Extent[] | undefined;
  /** Bytes that wait for the writer, and those that it has now. */
  pending: Piece[];
  writing: Piece[];
  /** What keeps the memory of both from being used again. */
  loans: Buffer[];
  /** Damaged, and still to be removed. */
  lost: Extent[];
  isChanged: boolean;
}

const MAX_REMEMBERED_BLOCKS = 20_000;
const MAX_DESCRIPTORS = 1024;

export class BlockTable {
  readonly #unchanged = new LRUCache<Block, true>({
    ...atMost(MAX_REMEMBERED_BLOCKS),
    dispose: (_, block) => {
      if (block.isChanged) return;
      block.file.blocks.delete(block.number);
      // A descriptor that nobody knows of would keep the room of a removed file.
      for (const extent of block.extents ?? []) this.close(extent);
    },
  });
  readonly #opened = new LRUCache<Extent, true>({
    max: MAX_DESCRIPTORS,
    dispose: (_, extent) => extent.close(),
  });

  constructor(
    private readonly catalog: CatalogThread,
    readonly place: Place,
  ) {}

  /** An unchanged block may be forgotten during any `await`, and must then be asked for again. */
  blockOf(file: OwnFile, given: number, hasRows = false): Block {
    const number = given % NUMBER_STEP;
    let block = file.blocks.get(number);
    if (!block) {
      const range = blockRange(number);
      const extents = hasRows || file.present.bytesWithin(range) > 0 ? undefined : [];
      const idle = { pending: [], writing: [], loans: [], lost: [], isChanged: false };
      file.blocks.set(number, (block = { file, number, range, extents, ...idle }));
    }
    if (!block.isChanged) this.#unchanged.set(block, true);
    return block;
  }

  async load(blocks: Iterable<Block>): Promise<void> {
    const unknown = [...blocks].filter(({ extents }) => !extents);
    if (unknown.length === 0) return;
    const rows = await this.catalog.ask(
      'extents',
      unknown.map(({ file, number }) => [file.id, number]),
    );
    unknown.forEach(
      (block, i) => (block.extents ??= rows[i]!.map((row) => this.extentOf(block, row))),
    );
  }

  setChanged(block: Block, isChanged: boolean): void {
    block.file.changes += Number(isChanged) - Number(block.isChanged);
    block.isChanged = isChanged;
    if (!isChanged) this.#unchanged.set(block, true);
  }

  extentOf({ file }: Block, row: ExtentRow): Extent {
    const path = join(this.place.folder, pathOf(file.id, row.number));
    return new Extent(file.id, row, path, this.#opened);
  }

  close(extent: Extent): void {
    this.#opened.delete(extent);
  }

  forget(file: OwnFile): void {
    for (const block of file.blocks.values()) this.#unchanged.delete(block);
  }

  clear(): void {
    this.#unchanged.clear();
    this.#opened.clear();
  }
}

/** The extents of which nothing is present any more, or only what is about to be written anew. */
export function deadIn({ file, extents, pending }: Block): Extent[] {
  const fresh = new RangeSet(pending.map(rangeOf));
  const isLive = (run: ByteRange): boolean =>
    file.present.bytesWithin(run) > fresh.bytesWithin(run);
  return extents!.filter(({ runs }) => !runs.some(isLive));
}

function liveIn(block: Block): Extent[] {
  const dead = deadIn(block);
  return block.extents!.filter((extent) => !dead.includes(extent));
}

/** The evicted bytes that only a rewrite would free. */
export function wasteIn(block: Block): number {
  const runs = liveIn(block).flatMap((extent) => extent.runs);
  return totalLength(runs.flatMap((run) => block.file.present.gaps(run)));
}

/** Whether its new bytes cannot simply become one more extent. */
export function needsRewrite(block: Block): boolean {
  if (block.pending.length === 0 || block.extents!.length === 0) return false;
  const live = liveIn(block);
  const stored = new RangeSet(live.flatMap(({ runs }) => runs));
  return (
    live.length >= MAX_EXTENTS ||
    block.pending.some((piece) => stored.bytesWithin(rangeOf(piece)) > 0)
  );
}
