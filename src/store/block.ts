// A block is the cached part of one MiB of a file. On disk its runs of bytes lie end to end, so a
// hole takes no room on any file system. Its row says where the runs belong.
import { closeSync, constants, open, writeFile, writev } from 'node:fs';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import { lengthOf, totalLength, type ByteRange } from '../frames/byte-range.js';

export const BLOCK_BYTES = 1024 * 1024;

/** One checksum covers this much of a block's file, so a small read need not load it all. */
export const CHECKED_BYTES = 64 * 1024;

const openFile = promisify(open);
const writeChunks = promisify(writev);
const writeAll = promisify(writeFile);

export interface BlockRow {
  readonly number: number;
  readonly bytes: number;
  /** Both are lists of numbers, as JSON. */
  readonly runs: string;
  readonly checksums: string;
}

/** Bytes in memory, and where in their file they start. */
export interface Piece {
  readonly start: number;
  readonly data: Buffer;
}

export function blockRange(number: number): ByteRange {
  return { start: number * BLOCK_BYTES, end: (number + 1) * BLOCK_BYTES };
}

export function blocksOf(range: ByteRange): number[] {
  const first = Math.floor(range.start / BLOCK_BYTES);
  return Array.from({ length: Math.ceil(range.end / BLOCK_BYTES) - first }, (_, i) => first + i);
}

/** Neighbours become one range. A start does this for thousands in each film, too many for `joinRanges`. */
export function rangesOfBlocks(numbers: readonly number[]): ByteRange[] {
  const ranges: ByteRange[] = [];
  for (let first = 0, i = 0; i < numbers.length; i++) {
    if (numbers[i + 1] === numbers[i]! + 1) continue;
    ranges.push({ start: numbers[first]! * BLOCK_BYTES, end: blockRange(numbers[i]!).end });
    first = i + 1;
  }
  return ranges;
}

export function rangeOf(piece: Piece): ByteRange {
  return { start: piece.start, end: piece.start + piece.data.length };
}

/** As much of a range as one of the pieces has, from the range's start. */
export function sliceOf(pieces: readonly Piece[], range: ByteRange): Buffer | undefined {
  const piece = pieces.find(({ start, data }) => {
    return start <= range.start && range.start < start + data.length;
  });
  return piece?.data.subarray(range.start - piece.start, range.end - piece.start);
}

/** Empty if the row makes no sense. */
export function runsOf(row: Omit<BlockRow, 'checksums'>): ByteRange[] {
  const block = blockRange(row.number);
  const edges = numbersIn(row.runs).map((edge) => block.start + edge);
  const isSound = edges.every((edge, i) => edge <= block.end && edge > (edges[i - 1] ?? -1));
  const runs = edges.flatMap((end, i) => (i % 2 ? [{ start: edges[i - 1]!, end }] : []));
  return isSound && totalLength(runs) === row.bytes ? runs : [];
}

/** The block's row, and its bytes in order: views of the pieces, which must cover `runs`. */
export function packBlock(
  file: number,
  number: number,
  runs: readonly ByteRange[],
  pieces: readonly Piece[],
): { row: BlockRow; pieces: Piece[] } {
  const packed: Piece[] = [];
  const rest = pieces.toSorted((a, b) => b.start - a.start);
  for (const { start: first, end } of runs) {
    for (let start = first; start < end;) {
      const data = sliceOf([rest.at(-1)!], { start, end });
      if (!data) rest.pop();
      else packed.push({ start, data });
      start += data?.length ?? 0;
    }
  }
  const base = blockRange(number).start;
  const edges = JSON.stringify(runs.flatMap((run) => [run.start - base, run.end - base]));
  const chunks = packed.map(({ data }) => data);
  const checksums = JSON.stringify(checksumsOf(seedOf(file, { number, runs: edges }), chunks));
  return { row: { number, bytes: totalLength(runs), runs: edges, checksums }, pieces: packed };
}

/** A copy of a packed block in one buffer, which keeps no other bytes alive. */
export function compacted(row: BlockRow, pieces: readonly Piece[]): Piece[] {
  const data = Buffer.allocUnsafeSlow(row.bytes);
  pieces.reduce((at, piece) => at + piece.data.copy(data, at), 0);
  return unpack(runsOf(row), data, 0);
}

export async function writeBlock(path: string, chunks: Buffer[]): Promise<void> {
  const { O_WRONLY, O_CREAT, O_TRUNC, O_NONBLOCK } = constants;
  const handle = await openFile(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK);
  try {
    const { bytesWritten } = await writeChunks(handle, chunks);
    // Only a second try tells why the first fell short.
    if (bytesWritten < chunks.reduce((sum, { length }) => sum + length, 0))
      await writeAll(handle, Buffer.concat(chunks).subarray(bytesWritten));
  } finally {
    closeSync(handle);
  }
}

/** Whether an error says that there is no such file. Any other may pass, and is no damage. */
export function isMissing(error: unknown): boolean {
  return /^E(NOENT|NOTDIR|ISDIR|SPIPE|LOOP)$/.test((error as NodeJS.ErrnoException).code ?? '');
}

/** What a row says of its file. */
export class StoredBlock {
  readonly #runs: readonly ByteRange[];
  readonly #checksums: readonly number[];
  readonly #seed: number;

  constructor(file: number, row: BlockRow) {
    this.#runs = runsOf(row);
    this.#checksums = numbersIn(row.checksums);
    this.#seed = seedOf(file, row);
  }

  /** The part of the file to read for a range: whole checked units. */
  spanOf({ start, end }: ByteRange): ByteRange {
    const last = Math.ceil(this.#packedAt(end) / CHECKED_BYTES) * CHECKED_BYTES;
    return {
      start: Math.floor(this.#packedAt(start) / CHECKED_BYTES) * CHECKED_BYTES,
      end: Math.min(this.#packedAt(Infinity), last),
    };
  }

  /** The pieces in a span that was read. Undefined if it is damaged. */
  checked(data: Buffer, from: number): Piece[] | undefined {
    const first = from / CHECKED_BYTES;
    const sums = checksumsOf(this.#seed, [data]);
    const isIntact = sums.every((sum, i) => sum === this.#checksums[first + i]);
    return isIntact ? unpack(this.#runs, data, from) : undefined;
  }

  #packedAt(byte: number): number {
    let offset = 0;
    for (const { start, end } of this.#runs) offset += Math.max(0, Math.min(end, byte) - start);
    return offset;
  }
}

/** `data` is the block's file from offset `from` on. */
function unpack(runs: readonly ByteRange[], data: Buffer, from: number): Piece[] {
  const pieces: Piece[] = [];
  let offset = -from;
  for (const run of runs) {
    const first = Math.max(0, offset);
    const end = Math.min(data.length, offset + lengthOf(run));
    if (end > first) {
      pieces.push({ start: run.start + first - offset, data: data.subarray(first, end) });
    }
    offset += lengthOf(run);
  }
  return pieces;
}

/** Checksums start from where the bytes belong, so that right bytes in a wrong place fail too. */
function seedOf(file: number, row: Pick<BlockRow, 'number' | 'runs'>): number {
  return crc32(`${file} ${row.number} ${row.runs}`);
}

function checksumsOf(seed: number, chunks: readonly Buffer[]): number[] {
  const sums: number[] = [];
  let at = 0;
  for (const chunk of chunks) {
    for (let from = 0; from < chunk.length;) {
      const part = chunk.subarray(from, from + CHECKED_BYTES - (at % CHECKED_BYTES));
      const i = Math.floor(at / CHECKED_BYTES);
      sums[i] = crc32(part, sums[i] ?? seed);
      from += part.length;
      at += part.length;
    }
  }
  return sums;
}

function numbersIn(list: string): number[] {
  return (String(list).match(/\d+/g) ?? []).map(Number);
}
