import type { Writable } from 'node:stream';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import { BLOCK_BYTES } from '../store/block.js';
import type { CachedFile } from './cached-file.js';
import { Reader, type ReaderParts, type ReadOptions } from './reader.js';
import type { Watch } from './watch.js';

/** A longer range is sent at the client's pace. */
const MAX_AT_ONCE_BYTES = 2 * BLOCK_BYTES;

/** Gives the exact bytes of ranges, which must lie inside their file. */
export class Readers {
  constructor(private readonly parts: ReaderParts) {}

  read(file: CachedFile, range: ByteRange, options: ReadOptions = {}): AsyncGenerator<Buffer> {
    return new Reader(this.parts, file, range, options).chunks();
  }

  /** The whole of a short range, if it can be had without waiting, as most hits can. */
  take(file: CachedFile, range: ByteRange, watch: Watch | undefined): Buffer[] | undefined {
    const { store, backpressure, metrics } = this.parts;
    const isShort = lengthOf(range) <= MAX_AT_ONCE_BYTES && !backpressure.isDense;
    if (!isShort || !file.stored || !file.present.has(range)) return undefined;
    const chunks: Buffer[] = [];
    for (let start = range.start; start < range.end; start += chunks.at(-1)!.length) {
      const chunk = store.readNow(file.stored, { start, end: range.end });
      if (!chunk) return undefined;
      chunks.push(chunk);
    }
    const learn = this.parts.learner.listen(file, range);
    if (learn) chunks.forEach((chunk) => learn(chunk));
    file.unsent.send(range);
    watch?.read(range);
    watch?.sent(range.end);
    if (watch) metrics.counts.hitBytes += lengthOf(range);
    return chunks;
  }

  /** Chunks from `take` that a client is slow to read hold memory, as an open read does. */
  holdUntilClosed(stream: Writable): void {
    this.parts.backpressure.size++;
    stream.once('close', () => this.parts.backpressure.size--);
  }
}
