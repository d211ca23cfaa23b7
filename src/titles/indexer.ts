import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { FORMATS_REVISION } from '../ingest/formats.js';
import { indexSource, LARGE_BYTES } from '../ingest/index-file.js';
import { isTruncation } from '../ingest/limits.js';
import { Turns } from '../ingest/turns.js';
import { fingerprintOf } from '../storage/measured-distortion.js';
import type { Overload } from '../proxy/overload.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import { unscannedIn } from './cluster-learner.js';
import { packIndex, type IndexCache } from './index-cache.js';
import type { History } from '../storage/history.js';

export interface IndexerParts {
  readonly files: CachedFiles;
  readonly indexes: IndexCache;
  readonly overload: Overload;
  readonly history: Pick<History, 'prepare'>;
  readonly log: Logger;
  readonly signal: AbortSignal;
  isListed(name: string): boolean;
  read(file: CachedFile, range: ByteRange, via: string | undefined): Promise<Buffer>;
}

/** With more files than this to index, the next would wait seconds for its turn. */
const BACKLOG_FILES = 6;
/** Behind this many films, a player would give up before its playlist came. */
const MAX_AWAITED_FILMS = 8;
/** A film that nobody waits for lets a busy crowd go first, but not for ever. */
const CALM = { films: 1, pollMs: 500, patienceMs: 10_000 };

const isFilm = (file: CachedFile): boolean => file.sizeBytes > LARGE_BYTES;

/** Indexes files behind their first readers, who meanwhile get them in plain slices. */
export class Indexer {
  readonly #running = new Map<CachedFile, Promise<void>>();
  readonly #impatient = new Set<() => void>();
  readonly #unhurried = new Turns(CALM.films);
  readonly #queued = new Set<CachedFile>();

  constructor(private readonly parts: IndexerParts) {}

  /** Waits as `settle` does, but returns false as soon as that may take seconds. */
  async settleSoon(file: CachedFile): Promise<boolean> {
    if (file.isSettled) return true;
    if (this.#isBackedUp) {
      this.begin(file);
      return false;
    }
    return new Promise((resolve, reject) => {
      const giveUp = (): void => resolve(false);
      this.#impatient.add(giveUp);
      void this.settle(file)
        // Whoever opens it next meets the new version.
        .catch((error: unknown) => hasCode(error, 'origin-changed') || reject(error))
        .then(() => resolve(true))
        .finally(() => this.#impatient.delete(giveUp));
    });
  }

  /** Resolves once the file is indexed or known not to be indexable. Rejects if the origin fails. */
  settle(file: CachedFile, via?: string): Promise<void> {
    if (file.isSettled) return Promise.resolve();
    let running = this.#running.get(file);
    if (!running) {
      running = this.#index(file, via).finally(() => this.#running.delete(file));
      this.#running.set(file, running);
      this.#noteBacklog();
    }
    return running;
  }

  /** Whether `settle` would have to queue behind too many others. */
  isTooBusyFor(file: CachedFile): boolean {
    if (file.isSettled || !isFilm(file) || this.#running.has(file)) return false;
    return [...this.#running.keys()].filter(isFilm).length >= MAX_AWAITED_FILMS;
  }

  /** Starts `settle` without waiting. After a failure, the next request tries again. */
  begin(file: CachedFile, via?: string): void {
    if (!file.stored || file.isSettled || this.#running.has(file) || this.#queued.has(file)) return;
    // A playlist is the index of the files that it names.
    if (file.isPlaylist || this.parts.isListed(file.name)) return;
    (isFilm(file) ? this.#settleWhenCalm(file, via) : this.settle(file, via)).catch(
      (error: unknown) => {
        if (this.parts.signal.aborted) return;
        this.parts.log.warn({ video: file.name, cause: messageOf(error) }, 'Cannot index yet');
      },
    );
  }

  /** Takes up what `ingest --measure` has stored since the last call. */
  *adoptMeasurements(measured: ReadonlySet<string>): Generator<void> {
    const { files, indexes } = this.parts;
    const added = new Set([...measured].filter((key) => !indexes.measured.has(key)));
    indexes.measured = measured;
    for (const file of added.size > 0 ? [...files.loaded()] : []) {
      if (added.has(file.metadata.fingerprint ?? ''))
        yield files.renew(file, () => indexes.unloadTable(file));
    }
  }

  get #isBackedUp(): boolean {
    return this.#running.size + this.#queued.size > BACKLOG_FILES;
  }

  #noteBacklog(): void {
    if (this.#isBackedUp) for (const giveUp of this.#impatient) giveUp();
  }

  async #settleWhenCalm(file: CachedFile, via: string | undefined): Promise<void> {
    const { overload, signal } = this.parts;
    const inTurn = async (): Promise<void> => {
      for (let waitedMs = 0; waitedMs < CALM.patienceMs; waitedMs += CALM.pollMs) {
        if (!overload.sheds('background')) break;
        await sleep(CALM.pollMs, undefined, { signal });
      }
      if (!file.isDiscarded && !signal.aborted) await this.settle(file, via);
    };
    this.#queued.add(file);
    this.#noteBacklog();
    await this.#unhurried.run(inTurn).finally(() => this.#queued.delete(file));
  }

  async #index(file: CachedFile, via: string | undefined): Promise<void> {
    const { files, indexes, log, signal } = this.parts;
    const read = (range: ByteRange): Promise<Buffer> => this.parts.read(file, range, via);
    await this.parts.history.prepare(file.name);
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
        Object.assign(file.metadata, { fingerprint, unscanned, lacksTable: !table || undefined });
        if (isTruncation(table?.flaw)) file.metadata.cutShortMs = Date.now();
        file.metadata.mediaType = mediaType;
      });
      log.info({ video: file.name, frames: map.frameCount }, 'Indexed');
    } catch (error) {
      // What is not the origin's doing would fail again, and fetch again, on every request.
      const isLasting =
        !(error instanceof SeekcacheError) ||
        hasCode(error, 'not-indexable', 'too-large', 'unsupported');
      if (signal.aborted || !isLasting) throw error;
      file.indexFailure = messageOf(error);
      if (isTruncation(file.indexFailure)) file.metadata.cutShortMs = Date.now();
      if (hasCode(error, 'not-indexable'))
        file.metadata.refusal = { cause: error.message, revision: FORMATS_REVISION };
      files.renew(file);
      log.info(
        { video: file.name, cause: file.indexFailure },
        'Not indexable, so cached in slices',
      );
    }
  }
}
