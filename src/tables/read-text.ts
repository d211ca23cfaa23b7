// Every text file that a user gives is read here, a piece at a time.
import { Gunzip } from 'minizlib';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { decodeChunks, decodeText } from './decode-text.js';

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
  Z_BUF_ERROR: 'its gzip data is cut short',
  Z_DATA_ERROR: 'its gzip data is damaged',
};

/** Gzip can expand a thousandfold, so this also bounds what one chunk becomes. */
const CHUNK_BYTES = 2 ** 15;
const GZIP_MAGIC = '1f8b';
/** DOS tools end a file with Ctrl-Z. */
const DOS_END = /\cZ$/;
/** What follows on a longer line is dropped. */
export const MAX_LINE_CHARACTERS = 2 ** 20;

export interface ReadOptions {
  /** Of the text, after any gzip is undone. */
  readonly maxMegabytes: number;
  /** Told of each further stretch of the file that has been read. */
  readonly onBytes?: ((bytes: number) => void) | undefined;
}

/** Chunks are filled even from a pipe, because the first one must show whether it is gzip. */
function* chunksOf(file: number, onBytes: ReadOptions['onBytes']): Generator<Buffer> {
  for (let filled = CHUNK_BYTES; filled === CHUNK_BYTES;) {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    filled = 0;
    for (let got = -1; got !== 0 && filled < CHUNK_BYTES; filled += got) {
      got = readSync(file, chunk, filled, CHUNK_BYTES - filled, null);
    }
    onBytes?.(filled);
    if (filled > 0) yield chunk.subarray(0, filled);
  }
}

/** Node's own zlib streams only asynchronously, and the package's `simulate` is synchronous. */
function* unzipped(chunks: Iterable<Buffer>): Generator<Buffer> {
  const output: Buffer[] = [];
  let failure: unknown;
  let gunzip: Gunzip | false | undefined;
  try {
    for (const chunk of chunks) {
      gunzip ??=
        chunk.toString('hex', 0, 2) === GZIP_MAGIC &&
        new Gunzip({})
          .on('data', (bytes) => output.push(Buffer.from(bytes)))
          .on('error', (error) => (failure = error));
      if (gunzip) gunzip.write(chunk);
      else output.push(chunk);
      yield* output.splice(0);
      if (failure) throw failure;
    }
    if (gunzip) gunzip.end();
    yield* output;
    if (failure) throw failure;
  } finally {
    if (gunzip) gunzip.close();
  }
}

function* readBytes(path: string, { maxMegabytes, onBytes }: ReadOptions): Generator<Buffer> {
  const checkSize = (bytes: number): void => {
    if (bytes <= maxMegabytes * 1e6) return;
    throw new SeekcacheError('too-large', `${path} is over the limit of ${maxMegabytes} MB.`);
  };
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    checkSize(fstatSync(file).size);
    // A pipe and a gzip file do not tell their size beforehand.
    let totalBytes = 0;
    for (const chunk of unzipped(chunksOf(file, onBytes))) {
      checkSize((totalBytes += chunk.length));
      yield chunk;
    }
  } catch (error) {
    if (error instanceof SeekcacheError) throw error;
    const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
    throw new SeekcacheError('bad-input', `Cannot read ${path}: ${cause}.`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
}

/** A file's text in pieces, gzipped or not, in any usual encoding. */
export function readPieces(path: string, options: ReadOptions): Iterable<string> {
  return decodeChunks(readBytes(path, options));
}

export function readText(path: string, maxMegabytes: number): string {
  return decodeText(Buffer.concat([...readBytes(path, { maxMegabytes })])).replace(DOS_END, '');
}

/** Text written twice through Windows ends its lines with two carriage returns. */
const LINE_END = /\r{0,2}\n|\r/;

export function* linesOf(pieces: Iterable<string>): Generator<string> {
  let begun = '';
  let returns = '';
  for (const piece of pieces) {
    const text = returns + piece;
    // A line feed that belongs to these may open the next piece.
    returns = /\r*$/.exec(text.slice(-2))![0];
    const body = text.slice(0, text.length - returns.length);
    const lines = body.includes('\r') ? body.split(LINE_END) : body.split('\n');
    if (begun.length >= MAX_LINE_CHARACTERS) lines[0] = begun;
    else lines[0] = (begun + lines[0]!).slice(0, MAX_LINE_CHARACTERS);
    begun = lines.pop()!;
    for (let at = 0; at < lines.length; at++) yield lines[at]!;
  }
  if ((begun = begun.replace(DOS_END, ''))) yield begun;
}

/** A part of a string keeps all of that string alive. What outlives its line is copied first. */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}
