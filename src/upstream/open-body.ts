import type { HttpResponse } from './http-client.js';
import type { FileInfo, Sink } from './reading.js';

/** A response whose place in its file is known. */
export interface OpenBody {
  info: FileInfo;
  readonly response: HttpResponse;
  /** Where in the file the body's next byte belongs, and where the body ends. */
  position: number;
  readonly end: number;
  /** Whether the server sent the whole file in place of the range. */
  readonly isWholeFile: boolean;
  /** Bytes taken from the response that no read has had yet. */
  leftOver?: Buffer | undefined;
}

/** Hands over a body's bytes up to a position in the file, or as far as it goes. The rest stays readable. */
export function pour(
  open: Pick<OpenBody, 'response' | 'position' | 'end' | 'leftOver'>,
  end: number,
  sink: Sink,
): Promise<void> {
  const { body } = open.response;
  const limit = Math.min(end, open.end);
  const pass = (chunk: Buffer): void => {
    const room = limit - open.position;
    const part = chunk.length > room ? chunk.subarray(0, room) : chunk;
    open.leftOver = part === chunk ? undefined : chunk.subarray(room);
    open.position += part.length;
    if (part.length > 0) sink(part);
  };
  return new Promise((resolve, reject) => {
    const stop = (): unknown => body.off('data', onData).off('close', onClose).pause();
    const onData = (chunk: Buffer): void => {
      try {
        pass(chunk);
      } catch (error) {
        stop();
        return reject(error);
      }
      if (open.position < limit) return;
      stop();
      resolve();
    };
    const onClose = (): void => {
      stop();
      // A stream that fails holds back what had already arrived, which may be all the progress there is.
      const arrived = body.read() as Buffer | null;
      if (arrived) onData(arrived);
      if (body.errored && open.position < limit) reject(body.errored);
      else resolve();
    };
    if (open.leftOver) pass(open.leftOver);
    if (open.position >= limit) resolve();
    else if (body.closed) onClose();
    else body.on('data', onData).on('close', onClose).resume();
  });
}

/** Up to this many of the next bytes, which stay to be read. */
export async function peek(open: Parameters<typeof pour>[0], bytes: number): Promise<Buffer> {
  const { position } = open;
  const chunks: Buffer[] = [];
  await pour(open, position + bytes, (chunk) => chunks.push(chunk));
  const length = open.position - position;
  open.leftOver = Buffer.concat(open.leftOver ? [...chunks, open.leftOver] : chunks);
  open.position = position;
  return open.leftOver.subarray(0, length);
}
