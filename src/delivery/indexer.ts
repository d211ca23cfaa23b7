import type { Logger } from 'pino';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { SampleTable } from '../frames/sample-table.js';
import { indexFile } from '../ingest/index-file.js';
import { measuredKeys, fingerprintOf, withMeasured } from '../store/measured-distortion.js';
import type { CachedFile } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';
import type { IndexCache } from './index-cache.js';

export interface IndexerParts {
  readonly files: CachedFiles;
  readonly indexes: IndexCache;
  readonly dataFolder: string;
  readonly log: Logger;
  readonly signal: AbortSignal;
  read(file: CachedFile, range: ByteRange, via: string | undefined): Promise<Buffer>;
}

/** Indexes files behind their first readers, who meanwhile get them in plain slices. */
export class Indexer {
  readonly #running = new WeakMap<CachedFile, Promise<void>>();
  readonly #triedKeys = new WeakSet<CachedFile>();

  constructor(private readonly parts: IndexerParts) {}

  /** Resolves once the file is indexed or known not to be indexable. Rejects if the origin fails. */
  settle(file: CachedFile, via?: string): Promise<void> {
    if (file.isIndexed || file.indexFailure) return Promise.resolve();
    let running = this.#running.get(file);
    if (!running) {
      running = this.#index(file, via).finally(() => this.#running.delete(file));
      this.#running.set(file, running);
    }
    return running;
  }

  /** Starts `settle` without waiting. After a failure, the next request tries again. */
  begin(file: CachedFile, via?: string): void {
    if (!file.stored || file.isIndexed || file.indexFailure || this.#running.has(file)) return;
    this.settle(file, via).catch((error: unknown) => {
      if (this.parts.signal.aborted) return;
      this.parts.log.warn({ video: file.name, cause: messageOf(error) }, 'Cannot index yet');
    });
  }

  /** Takes up what `ingest --measure` has stored since the files were indexed. */
  adoptMeasurements(): void {
    const keys = measuredKeys(this.parts.dataFolder);
    for (const file of keys.size > 0 ? [...this.parts.files.loaded()] : []) {
      const { isMeasured, shelfKey: key } = file.facts;
      if (isMeasured || !key || !keys.has(key) || this.#triedKeys.has(file)) continue;
      this.#triedKeys.add(file);
      this.#install(file, file.video.index());
    }
  }

  async #index(file: CachedFile, via: string | undefined): Promise<void> {
    const { files, log, signal } = this.parts;
    const read = (range: ByteRange): Promise<Buffer> => this.parts.read(file, range, via);
    try {
      const index = await indexFile({ sizeBytes: file.sizeBytes, read }, signal);
      signal.throwIfAborted();
      if (file.isDiscarded) return;
      this.#install(file, index);
      log.info({ video: file.name, frames: index.video.sizes.length }, 'Indexed');
    } catch (error) {
      // What is not the origin's doing would fail again, and fetch again, on every request.
      const isLasting =
        !(error instanceof SeekcacheError) ||
        hasCode(error, 'not-indexable', 'too-large', 'unsupported');
      if (signal.aborted || !isLasting) throw error;
      file.indexFailure = messageOf(error);
      files.renew(file);
      log.info(
        { video: file.name, cause: file.indexFailure },
        'Not indexable, so cached in slices',
      );
    }
  }

  #install(file: CachedFile, estimated: SampleTable): void {
    const { files, indexes, dataFolder } = this.parts;
    const measured = withMeasured(dataFolder, estimated);
    files.renew(file, () => {
      indexes.set(file, measured ?? estimated);
      file.facts.shelfKey = fingerprintOf(estimated);
      file.facts.isMeasured = measured !== undefined;
    });
  }
}
