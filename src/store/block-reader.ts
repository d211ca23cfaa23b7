import { closeSync, constants, open, openSync, read, readSync } from 'node:fs';
import { promisify } from 'node:util';
import { messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { isMissing, StoredBlock, type BlockRow, type Piece } from './block.js';

export type Allocate = (bytes: number) => Buffer;

const openFile = promisify(open);
const readAt = promisify(read);
const FLAGS = constants.O_RDONLY | constants.O_NONBLOCK;

/** A read that takes longer has waited for the disk. */
const QUICK_MS = 2;
/** Such waits may hold up all requests for this share of the time, and this much in one go. */
const BLOCKING = { share: 0.02, burstMs: 20 };

/**
 * Reads and checks blocks' files. One that was read before is mostly in the system's page cache, and
 * handing it to a thread would cost more than the read. So it is read on the spot, while that is quick.
 */
export class BlockReader {
  readonly #known = new WeakMap<BlockRow, StoredBlock>();
  /** When the time that slow reads have taken is paid for. */
  #paidMs = -Infinity;

  constructor(private readonly nowMs = (): number => performance.now()) {}

  /** At least the stored part of `range`. Undefined if the file is not what the row says. */
  async read(
    path: string,
    file: number,
    row: BlockRow,
    range: ByteRange,
    allocate: Allocate = Buffer.allocUnsafeSlow,
  ): Promise<Piece[] | undefined> {
    const atOnce = this.readNow(path, row, range, allocate);
    if (atOnce) return atOnce;
    const block = new StoredBlock(file, row);
    const { start, end } = block.spanOf(range);
    if (end <= start) return undefined;
    const data = allocate(end - start);
    let handle;
    try {
      handle = await openFile(path, FLAGS);
      const { bytesRead } = await readAt(handle, data, 0, data.length, start);
      if (bytesRead < data.length) return undefined;
    } catch (error) {
      if (isMissing(error)) return undefined;
      const { code = messageOf(error) } = error as NodeJS.ErrnoException;
      const message = `The cache's disk cannot be read just now (${code}).`;
      throw new SeekcacheError('unavailable', message);
    } finally {
      if (handle !== undefined) closeSync(handle);
    }
    this.#known.set(row, block);
    return block.checked(data, start);
  }

  /** Undefined if that may be slow, or fails. Only `read` tells why. */
  readNow(path: string, row: BlockRow, range: ByteRange, allocate: Allocate): Piece[] | undefined {
    const block = this.#known.get(row);
    if (!block || this.#paidMs - this.nowMs() > BLOCKING.burstMs / BLOCKING.share) return undefined;
    const { start, end } = block.spanOf(range);
    if (end <= start) return undefined;
    const data = allocate(end - start);
    const startedMs = this.nowMs();
    let handle;
    try {
      handle = openSync(path, FLAGS);
      if (readSync(handle, data, 0, data.length, start) < data.length) return undefined;
    } catch {
      return undefined;
    } finally {
      if (handle !== undefined) closeSync(handle);
      const tookMs = this.nowMs() - startedMs;
      if (tookMs > QUICK_MS)
        this.#paidMs = Math.max(this.#paidMs, startedMs) + tookMs / BLOCKING.share;
    }
    return block.checked(data, start);
  }
}
