import { close, constants, open, read } from 'node:fs';
import type { LRUCache } from 'lru-cache';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { CHECKED_BYTES, checksumsOf, numbersIn, runsOf, seedOf, type ExtentRow } from './block.js';
import type { Piece } from './block.js';
import { borrow, giveBack, share } from './buffer-pool.js';

/** One file of cached bytes, as its row describes it. */
export class Extent {
  readonly number: number;
  readonly bytes: number;
  readonly runs: readonly ByteRange[];
  readonly #checksums: readonly number[];
  readonly #seed: number;
  #descriptor: Promise<number> | number | undefined;
  #reads = 0;

  constructor(
    file: number,
    row: ExtentRow,
    private readonly path: string,
    /** Those that keep their descriptors open. */
    private readonly opened: LRUCache<Extent, true>,
  ) {
    this.number = row.number;
    this.bytes = Number(row.bytes) || 0;
    this.runs = runsOf(row);
    this.#checksums = numbersIn(row.checksums);
    this.#seed = seedOf(file, row);
  }

  /** The start of a range, as far as its run goes, in borrowed memory. Undefined if it is damaged. */
  read({ start, end }: ByteRange): Promise<Buffer | undefined> {
    let offset = 0;
    const run = this.runs.find((own) => start < own.end || !(offset += lengthOf(own)))!;
    return this.#read(offset + start - run.start, Math.min(end, run.end) - start);
  }

  /** Each of its runs, in memory that readers may share. Undefined if it is damaged. */
  async readAll(): Promise<Piece[] | undefined> {
    const data = await this.#read(0, this.bytes);
    if (!data) return undefined;
    let at = 0;
    return this.runs.map((run) => ({
      start: run.start,
      data: data.subarray(at, (at += lengthOf(run))),
    }));
  }

  async #read(offset: number, length: number): Promise<Buffer | undefined> {
    const first = Math.floor(offset / CHECKED_BYTES);
    const from = first * CHECKED_BYTES;
    const to = Math.min(this.bytes, Math.ceil((offset + length) / CHECKED_BYTES) * CHECKED_BYTES);
    const data = borrow(to - from);
    this.#reads++;
    try {
      this.opened.set(this, true);
      const known = (this.#descriptor ??= openFile(this.path));
      const descriptor = typeof known === 'number' ? known : (this.#descriptor = await known);
      const isIntact =
        (await readAt(descriptor, data, from)) === data.length &&
        checksumsOf(this.#seed, data).every((sum, i) => sum === this.#checksums[first + i]);
      return isIntact ? share(data, offset - from, offset - from + length) : undefined;
    } catch (error) {
      const { code = messageOf(error) } = error as NodeJS.ErrnoException;
      if (typeof this.#descriptor !== 'number') this.#descriptor = undefined;
      // Any other error may pass, and is no damage.
      if (/^E(NOENT|NOTDIR|ISDIR|SPIPE|LOOP)$/.test(code)) return undefined;
      if (code === 'EMFILE') this.opened.clear();
      throw new SeekcacheError(
        'unavailable',
        `The cache's disk cannot be read just now (${code}).`,
      );
    } finally {
      giveBack(data);
      this.#reads--;
      if (!this.opened.has(this)) this.close();
    }
  }

  /** Takes effect after the reads that are under way. */
  close(): void {
    if (this.#reads > 0) return;
    if (typeof this.#descriptor === 'number') close(this.#descriptor, () => {});
    this.#descriptor = undefined;
  }
}

function openFile(path: string): Promise<number> {
  return new Promise((resolve, reject) =>
    open(path, constants.O_RDONLY | constants.O_NONBLOCK, (error, descriptor) =>
      error ? reject(error) : resolve(descriptor),
    ),
  );
}

function readAt(descriptor: number, data: Buffer, position: number): Promise<number> {
  return new Promise((resolve, reject) =>
    read(descriptor, data, 0, data.length, position, (error, bytes) =>
      error ? reject(error) : resolve(bytes),
    ),
  );
}
