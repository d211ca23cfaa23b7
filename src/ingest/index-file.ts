import { setMaxListeners } from 'node:events';
import { SeekcacheError } from '../common/errors.js';
import { lengthOf } from '../frames/byte-range.js';
import type { SampleTable } from '../frames/sample-table.js';
import type { ByteSource } from './byte-source.js';
import { foreignContainerOf } from './containers.js';
import type { Indexed } from './format.js';
import { FORMATS } from './formats.js';
import { notIndexable } from './limits.js';
import { Turns } from './turns.js';

const HEAD_BYTES = 32 * 1024;

/** Bounds the index bytes held in memory, yet lets many files wait on a slow origin together. */
const turns = new Turns(16);
/** A large file's index takes megabytes, and more time to carry than to wait for. */
const largeTurns = new Turns(4);
export const LARGE_BYTES = 256 * 1024 * 1024;

function guarded(source: ByteSource, signal: AbortSignal): ByteSource {
  return {
    sizeBytes: source.sizeBytes,
    async read(range) {
      signal.throwIfAborted();
      const bytes = await source.read(range);
      signal.throwIfAborted();
      if (bytes.length === lengthOf(range)) return bytes;
      throw new SeekcacheError('origin-changed', 'the file changed size while it was indexed');
    },
  };
}

async function indexByFormat(source: ByteSource, signal: AbortSignal): Promise<Indexed> {
  const { sizeBytes } = source;
  if (sizeBytes === 0) throw notIndexable('the file is empty');
  const head = await source.read({ start: 0, end: Math.min(sizeBytes, HEAD_BYTES) });
  const read: ByteSource['read'] = async (range) =>
    range.end <= head.length ? head.subarray(range.start, range.end) : source.read(range);
  const format = FORMATS.find(({ recognises }) => recognises(head));
  if (format)
    return { mediaType: format.mediaType, ...(await format.index({ sizeBytes, read }, signal)) };
  const foreign = foreignContainerOf(head);
  throw notIndexable(
    foreign
      ? `the file is ${foreign.name}; "seekcache ingest" makes an MP4 copy of it`
      : `the file is not an ${FORMATS.map(({ name }) => name).join(' video, nor a ')} video`,
  );
}

/** Finds every frame of a file. */
export async function indexFile(source: ByteSource, signal?: AbortSignal): Promise<SampleTable> {
  const { table } = await indexSource(source, signal);
  if (table) return table;
  throw notIndexable("the file's index does not list its frames");
}

/**
 * Indexes a file without reading its media. One that cannot be indexed is refused as
 * `not-indexable`, with the cause. Errors from `source` pass through unchanged.
 */
export function indexSource(source: ByteSource, signal?: AbortSignal): Promise<Indexed> {
  // One signal, such as a server's, may cover any number of files.
  if (signal) setMaxListeners(0, signal);
  return (source.sizeBytes > LARGE_BYTES ? largeTurns : turns).run(async () => {
    // When one of several parallel reads fails, the others must not carry on through the file.
    const reading = new AbortController();
    const stop = (): void => reading.abort(signal?.reason);
    signal?.addEventListener('abort', stop);
    try {
      return await indexByFormat(guarded(source, reading.signal), reading.signal);
    } finally {
      signal?.removeEventListener('abort', stop);
      stop();
    }
  }, signal);
}
