import type { Readable } from 'node:stream';
import type { HttpResponse } from './http-client.js';
import type { FileInfo } from './reading.js';

/** An open body. */
export interface Cursor {
  info: FileInfo;
  readonly response: HttpResponse;
  /** Where in the file the body's next byte belongs, and where the body ends. */
  position: number;
  readonly end: number;
  /** Whether the server sent the whole file in place of the range. */
  readonly isWholeFile: boolean;
  chunks?: AsyncIterator<Buffer> | undefined;
  /** Bytes taken from the body that no read has had yet. */
  leftOver?: Buffer | undefined;
}

/** Reads a body up to a position in the file, and leaves the rest of it readable. */
export async function* take(cursor: Cursor, end: number): AsyncGenerator<Buffer> {
  const limit = Math.min(end, cursor.end);
  while (cursor.position < limit) {
    const chunk = await peek(cursor);
    if (!chunk) return;
    const part = chunk.subarray(0, limit - cursor.position);
    cursor.leftOver = part.length < chunk.length ? chunk.subarray(part.length) : undefined;
    cursor.position += part.length;
    yield part;
  }
}

/** The next bytes, which stay to be read. */
export async function peek(cursor: Cursor): Promise<Buffer | undefined> {
  cursor.chunks ??= chunksOf(cursor.response.body);
  return (cursor.leftOver ??= (await cursor.chunks.next()).value as Buffer | undefined);
}

/** A stream that fails holds back what had already arrived, which may be all the progress there is. */
export async function* chunksOf(body: Readable): AsyncGenerator<Buffer> {
  try {
    yield* body;
  } catch (error) {
    const arrived = body.read() as Buffer | null;
    if (arrived) yield arrived;
    throw error;
  }
}
