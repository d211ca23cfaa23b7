// Reads a Matroska file's blocks for a stream, from one of its start points on.
import { inflateSync } from 'node:zlib';
import type { ByteRange } from '../../frames/byte-range.js';
import type { ClusterIndex, ClusterTrack } from '../../frames/cluster-index.js';
import { BlockParser, type Block, type Wanted } from '../../ingest/matroska/blocks.js';
import { unsupported } from '../sample-entry.js';

export type Read = (range: ByteRange) => AsyncIterable<Buffer>;

/** A keyframe, and where the cluster begins that holds it. */
export interface Start {
  readonly seconds: number;
  readonly cluster: number;
}

/** The total keeps a damaged stretch from sending each segment's request through the rest of the file. */
const FURTHER_BYTES = { least: 32 * 1024, most: 4 * 2 ** 20, inAll: 128 * 2 ** 20 };
const MAX_INFLATED_BYTES = 8 * 2 ** 20;

export function checkEncoding({ encoding }: ClusterTrack): void {
  if (encoding === 'encrypted') throw unsupported('it is encrypted');
  if (encoding === 'other') {
    throw unsupported('its frames are compressed with something other than zlib');
  }
}

/** A frame as its encoder made it. Empty if it cannot be inflated. */
export function restored(frame: Buffer, { strippedBytes, encoding }: ClusterTrack): Buffer {
  if (encoding !== 'zlib')
    return strippedBytes.length > 0 ? Buffer.concat([strippedBytes, frame]) : frame;
  try {
    return inflateSync(frame, { maxOutputLength: MAX_INFLATED_BYTES });
  } catch {
    return Buffer.alloc(0);
  }
}

/**
 * The blocks in `expected`, and then in ever larger reads for as long as the caller goes on. They come
 * a chunk's worth at a time, since awaiting each would cost more than parsing it.
 */
export async function* blocksFrom(
  read: Read,
  { media }: Pick<ClusterIndex, 'media'>,
  expected: ByteRange,
  isWanted: Wanted,
): AsyncGenerator<Block[]> {
  const parser = new BlockParser(expected.start, isWanted);
  const lastByte = Math.min(media.end, expected.end + FURTHER_BYTES.inAll);
  let [start, length] = [expected.start, Math.max(1, expected.end - expected.start)];
  for (let further = FURTHER_BYTES.least; start < lastByte; further *= 2) {
    const end = Math.min(media.end, start + length);
    for await (const chunk of read({ start, end })) yield parser.push(chunk);
    [start, length] = [end, Math.min(FURTHER_BYTES.most, further)];
  }
}
