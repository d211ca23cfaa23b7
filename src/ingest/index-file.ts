import { setMaxListeners } from 'node:events';
import { SeekcacheError } from '../common/errors.js';
import { lengthOf } from '../frames/byte-range.js';
import type { SampleTable } from '../frames/sample-table.js';
import type { ByteSource } from './byte-source.js';
import { readIndex } from './mp4/read-index.js';
import { correctedSyncSamples } from './sync-samples.js';
import { Turns } from './turns.js';
import { buildInWorker } from './worker-pool.js';

/** Bounds the index bytes held in memory, yet lets many files wait on a slow origin together. */
const turns = new Turns(16);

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

async function readAndBuild(source: ByteSource, signal: AbortSignal): Promise<SampleTable> {
  const raw = await readIndex(source);
  const { index, doubts } = await buildInWorker({ raw }, signal);
  const trustedSyncs = await correctedSyncSamples(source, index.video, doubts);
  return trustedSyncs ? (await buildInWorker({ raw, trustedSyncs }, signal)).index : index;
}

/**
 * Finds every frame of an MP4 or MOV file without reading its media. A file that cannot be indexed is
 * refused as `not-indexable`, with the cause. Errors from `source` pass through unchanged.
 */
export function indexFile(source: ByteSource, signal?: AbortSignal): Promise<SampleTable> {
  // One signal, such as a server's, may cover any number of files.
  if (signal) setMaxListeners(0, signal);
  return turns.run(async () => {
    // When one of several parallel reads fails, the others must not carry on through the file.
    const reading = new AbortController();
    const stop = (): void => reading.abort(signal?.reason);
    signal?.addEventListener('abort', stop);
    try {
      return await readAndBuild(guarded(source, reading.signal), reading.signal);
    } finally {
      signal?.removeEventListener('abort', stop);
      stop();
    }
  }, signal);
}
