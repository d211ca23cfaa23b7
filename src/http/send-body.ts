// The one pump. Every body goes out here: take the next chunk, write it, and wait if the socket is full.
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Overload } from '../proxy/overload.js';
import { giveBack } from '../storage/buffer-pool.js';

export interface Chunks extends AsyncIterable<Buffer> {
  /** The next chunk, or the end, is at hand. It then goes out in the same write. */
  readonly hasMore?: boolean;
  /** Lets go of what it has fetched ahead. */
  shed?(): void;
}

export interface Sending {
  readonly overload: Overload;
  readonly sendTimeoutMs: number;
}

/**
 * `writeHead` runs only once the first chunk has come, so a failure before that can still get its
 * own status. Nobody else may use a chunk afterwards.
 */
export async function sendBody(
  response: ServerResponse,
  chunks: Chunks,
  writeHead: () => void,
  sending: Sending,
): Promise<void> {
  try {
    for await (const chunk of chunks) {
      if (response.destroyed) return;
      if (!response.headersSent) writeHead();
      response.write(chunk, (error) => error || giveBack(chunk));
      if (chunks.hasMore) continue;
      response.socket?.uncork();
      if (response.writableNeedDrain && response.writableLength > 0)
        await drained(response, chunks, sending);
    }
  } catch (error) {
    if (response.destroyed) return;
    // What was written is right, so let it reach the client before the connection is cut.
    if (response.headersSent) await new Promise((resolve) => setImmediate(resolve));
    throw error;
  }
  if (!response.headersSent) writeHead();
  if (response.end().writableLength > 0) await drained(response, chunks, sending);
}

/** For a small body that is at hand. */
export function sendWhole(
  response: ServerResponse,
  headers: OutgoingHttpHeaders,
  body: Buffer,
): void {
  response.writeHead(200, { ...headers, 'Content-Length': body.length }).end(body);
}

function drained(
  response: ServerResponse,
  chunks: Chunks,
  { overload, sendTimeoutMs }: Sending,
): Promise<void> | undefined {
  if (response.destroyed) return undefined;
  const bytes = response.writableLength;
  overload.heldBytes += bytes;
  if (overload.sheds('ahead')) chunks.shed?.();
  return new Promise((resolve) => {
    const timer = setTimeout(() => response.destroy(), sendTimeoutMs);
    const done = (): void => {
      clearTimeout(timer);
      overload.heldBytes -= bytes;
      response.off('drain', done).off('close', done);
      resolve();
    };
    response.on('drain', done).on('close', done);
  });
}
