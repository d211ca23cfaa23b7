import type { ServerResponse } from 'node:http';
import { giveBack, isBorrowed } from '../store/buffer-pool.js';

/**
 * Streams chunks with backpressure. `writeHead` runs only once the first has come, so a failure
 * before that can still get its own status. Nobody else may use a chunk afterwards.
 */
export async function sendBody(
  response: ServerResponse,
  chunks: AsyncIterable<Buffer>,
  writeHead: () => void,
  timeoutMs: number,
): Promise<void> {
  try {
    for await (const chunk of chunks) {
      if (response.destroyed) return;
      if (!response.headersSent) writeHead();
      const hasRoom = response.write(chunk, (error) => error || giveBack(chunk));
      if (!hasRoom) await drained(response, timeoutMs);
    }
  } catch (error) {
    if (response.destroyed) return;
    // What was written is right, so let it reach the client before the connection is cut.
    if (response.headersSent) await new Promise((resolve) => setImmediate(resolve));
    throw error;
  }
  if (!response.headersSent) writeHead();
  response.end();
}

/** Ends a response with its whole body. Returns false if some of that waits for the client. */
export function sendAtOnce(response: ServerResponse, chunks: readonly Buffer[]): boolean {
  if (chunks.some(isBorrowed)) response.once('finish', () => chunks.forEach(giveBack));
  for (let i = 0; i < chunks.length - 1; i++) response.write(chunks[i]);
  return response.end(chunks.at(-1)).writableLength === 0 || response.destroyed;
}

function drained(response: ServerResponse, timeoutMs: number): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => response.destroy(), timeoutMs);
    const done = (): void => {
      clearTimeout(timer);
      response.off('drain', done).off('close', done);
      resolve();
    };
    response.on('drain', done).on('close', done);
  });
}
