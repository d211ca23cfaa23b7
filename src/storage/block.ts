// A block is one MiB of a file. What is cached of it lies in a few extents, each a file that is written
// once. An extent's runs of bytes lie end to end, so a hole takes no room, and its row says where they belong.
import { crc32 } from 'node:zlib';
import { totalLength, type ByteRange } from '../frames/byte-range.js';

export const BLOCK_BYTES = 1024 * 1024;
/** One checksum covers this much of an extent, so a small read need not load it all. */
export const CHECKED_BYTES = 64 * 1024;
/** An extent's number is its block's, plus a multiple of this. Format 2 had only the first of each. */
export const NUMBER_STEP = 2 ** 20;
export const MAX_EXTENTS = 8;
export const FOLDERS = 16;

export type ExtentKey = readonly [file: number, number: number];

export interface ExtentRow {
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

/** Takes a block's number, or one of its extents'. */
export function blockRange(number: number): ByteRange {
  const start = (number % NUMBER_STEP) * BLOCK_BYTES;
  return { start, end: start + BLOCK_BYTES };
}

export function blocksOf(range: ByteRange): number[] {
  const first = Math.floor(range.start / BLOCK_BYTES);
  return Array.from({ length: Math.ceil(range.end / BLOCK_BYTES) - first }, (_, i) => first + i);
}

/** Below the folder of blocks. */
export function pathOf(file: number, number: number): string {
  return `${file % FOLDERS}/${file}-${number}`;
}

export function rangeOf(piece: Piece): ByteRange {
  return { start: piece.start, end: piece.start + piece.data.length };
}

/** What the pieces have of a range. */
export function piecesWithin(pieces: readonly Piece[], { start, end }: ByteRange): Piece[] {
  const within: Piece[] = [];
  for (const piece of pieces) {
    const [from, to] = [start - piece.start, end - piece.start];
    if (to <= 0 || from >= piece.data.length || to <= from) continue;
    if (from <= 0 && to >= piece.data.length) within.push(piece);
    else
      within.push({
        start: Math.max(start, piece.start),
        data: piece.data.subarray(Math.max(0, from), to),
      });
  }
  return within;
}

/** Empty if the row makes no sense. */
export function runsOf(row: Omit<ExtentRow, 'checksums'>): ByteRange[] {
  const block = blockRange(row.number);
  const edges = numbersIn(row.runs).map((edge) => block.start + edge);
  const isSound = edges.every((edge, i) => edge <= block.end && edge > (edges[i - 1] ?? -1));
  const runs = edges.flatMap((end, i) => (i % 2 ? [{ start: edges[i - 1]!, end }] : []));
  return isSound && totalLength(runs) === row.bytes ? runs : [];
}

export function rowOf(number: number, runs: readonly ByteRange[]): Omit<ExtentRow, 'checksums'> {
  const base = blockRange(number).start;
  const edges = runs.flatMap((run) => [run.start - base, run.end - base]);
  return { number, bytes: totalLength(runs), runs: JSON.stringify(edges) };
}

/** Checksums start from where the bytes belong, so that right bytes in a wrong place fail too. */
export function seedOf(file: number, row: Pick<ExtentRow, 'number' | 'runs'>): number {
  return crc32(`${file} ${row.number} ${row.runs}`);
}

export function checksumsOf(seed: number, data: Uint8Array): number[] {
  const sums: number[] = [];
  for (let at = 0; at < data.length; at += CHECKED_BYTES)
    sums.push(crc32(data.subarray(at, at + CHECKED_BYTES), seed));
  return sums;
}

export function numbersIn(list: string): number[] {
  return (String(list).match(/\d+/g) ?? []).map(Number);
}
