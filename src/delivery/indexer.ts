import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { FORMATS_REVISION } from '../ingest/formats.js';
import { indexSource } from '../ingest/index-file.js';
import { isTruncation } from '../ingest/limits.js';
import { measuredKeys, fingerprintOf } from '../store/measured-distortion.js';
import type { CachedFile } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';
import { unscannedIn } from './cluster-learner.js';
import { packIndex, type IndexCache } from './index-cache.js';

export interface IndexerParts {
  readonly files: CachedFiles;
  readonly indexes: IndexCache;
  readonly dataFolder: string;
  readonly log: Logger;
  readonly signal: AbortSignal;
  isListed(name: string): boolean;
  read(file: CachedFile, range: ByteRange, via: string | undefined): Promise<Buffer>;
}

/** With this many files being indexed, the next would wait seconds for its turn. */
const BACKLOG_FILES = 6;

/** Indexes files behind their first readers, who meanwhile get them in plain slices. */
export class Indexer {
  readonly #running = new WeakMap<CachedFile, Promise<void>>();
  #runningCount = 0;
  #measured: Set<string>;

  constructor(private readonly parts: IndexerParts) {
    this.#measured = measuredKeys(parts.dataFolder);
  }

  get isBackedUp(): boolean {
    return this.#runningCount >= BACKLOG_FILES;
  }

  /** Resolves once the file is indexed or known not to be indexable. Rejects if the origin fails. */
  settle(file: CachedFile, via?: string): Promise<void> {
    if (file.isSettled) return Promise.resolve();
    let running = this.#running.get(file);
    if (!running) {
      this.#runningCount++;
      running = this.#index(file, via).finally(() => {
        this.#running.delete(file);
        this.#runningCount--;
      });
      this.#running.set(file, running);
    }
    return running;
  }

  /** Starts `settle` without waiting. After a failure, the next request tries again. */
  begin(file: CachedFile, via?: string): void {
    if (!file.stored || file.isSettled || this.#running.has(file)) return;
    // A playlist is the index of the files that it names.
    if (file.isPlaylist || this.parts.isListed(file.name)) return;
    this.settle(file, via).catch((error: unknown) => {
      if (this.parts.signal.aborted) return;
      this.parts.log.warn({ video: file.name, cause: messageOf(error) }, 'Cannot index yet');
    });
  }

  /** Takes up what `ingest --measure` has stored since the last call. */
  *adoptMeasurements(): Generator<void> {
    const { files, indexes, dataFolder } = this.parts;
    const before = this.#measured;
    this.#measured = measuredKeys(dataFolder);
    const added = new Set([...this.#measured].filter((key) => !before.has(key)));
    for (const file of added.size > 0 ? [...files.loaded()] : []) {
      if (added.has(file.facts.fingerprint ?? ''))
        yield files.renew(file, () => indexes.unloadTable(file));
    }
  }

  async #index(file: CachedFile, via: string | undefined): Promise<void> {
    const { files, indexes, log, signal } = this.parts;
    const read = (range: ByteRange): Promise<Buffer> => this.parts.read(file, range, via);
    try {
      const { map, table, mediaType } = await indexSource(
        { sizeBytes: file.sizeBytes, read },
        signal,
      );
      const fingerprint = table
        ? fingerprintOf(table)
        : createHash('sha256').update(map.pointSeconds).digest('hex');
      const unscanned = table && unscannedIn(table);
      const packed = await packIndex(map, table);
      signal.throwIfAborted();
      files.renew(file, () => {
        indexes.set(file, packed);
        Object.assign(file.facts, { fingerprint, unscanned, lacksTable: !table || undefined });
        if (isTruncation(table?.flaw)) file.facts.cutShortMs = Date.now();
        file.facts.mediaType = mediaType;
      });
      log.info({ video: file.name, frames: map.frameCount }, 'Indexed');
    } catch (error) {
      // What is not the origin's doing would fail again, and fetch again, on every request.
      const isLasting =
        !(error instanceof SeekcacheError) ||
        hasCode(error, 'not-indexable', 'too-large', 'unsupported');
      if (signal.aborted || !isLasting) throw error;
      file.indexFailure = messageOf(error);
      if (isTruncation(file.indexFailure)) file.facts.cutShortMs = Date.now();
      if (hasCode(error, 'not-indexable'))
        file.facts.refusal = { cause: error.message, revision: FORMATS_REVISION };
      files.renew(file);
      log.info(
        { video: file.name, cause: file.indexFailure },
        'Not indexable, so cached in slices',
      );
    }
  }
}
