// A Matroska file does not list its frames. They are noted as its clusters pass on their way to
// viewers, and join its index a batch at a time.
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { ByteRange } from '../frames/byte-range.js';
import { isScanned } from '../frames/cluster-index.js';
import { encodeColumns } from '../frames/columns.js';
import { RangeSet } from '../frames/range-set.js';
import type { SampleTable } from '../frames/sample-table.js';
import { matroska } from '../ingest/matroska/format.js';
import { Scanner, type Scan } from '../ingest/matroska/scanner.js';
import { Turns } from '../ingest/turns.js';
import { inWorker } from '../ingest/worker-pool.js';
import type { CachedFile, Metadata } from '../proxy/cached-file.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { IndexCache } from './index-cache.js';

export interface ClusterLearnerParts {
  readonly files: Pick<CachedFiles, 'renew'>;
  readonly indexes: Pick<IndexCache, 'packedTable' | 'set'>;
  readonly signal: AbortSignal;
  onError(error: unknown): void;
}

interface Lesson {
  /** The scanners that have found something since the last batch. */
  readonly busy: Set<Scanner>;
  /** Between reads, by the byte that each needs next. Many players read in short ranges. */
  readonly parked: LRUCache<number, Scanner>;
  scanned: RangeSet;
  isDue: boolean;
}

/** Without Cues a seek depends on what is learnt. With them, it only makes prefixes more exact. */
const BATCH_MS = { withoutCues: 1000, withCues: 30_000 };
/** Notes on a file that has not been indexed by then are dropped. */
const INDEX_WAIT_MS = 60_000;
/** Each batch rebuilds a file's table. That gets at most this share of one processor. */
const DUTY = 0.05;
/** Bounds the memory of notes that wait for their batch, at about 50 MB. */
const MAX_WAITING_BLOCKS = 1_000_000;
const MAX_PARKED = 16;
const EVERYTHING: ByteRange = { start: 0, end: Infinity };

export function unscannedIn({ clusters }: SampleTable): Metadata['unscanned'] {
  if (!clusters || isScanned(clusters)) return undefined;
  return { track: clusters.video.number, hasCues: !clusters.cuesFault };
}

export class ClusterLearner {
  readonly #lessons = new WeakMap<CachedFile, Lesson>();
  readonly #background = new Turns(1);
  readonly #building = new Turns(1);
  #waitingBlocks = 0;

  constructor(private readonly parts: ClusterLearnerParts) {}

  /** Gives a function for the chunks of a read, in order, if there is anything to learn from them. */
  listen(file: CachedFile, range: ByteRange): ((chunk: Buffer) => void) | undefined {
    if (!file.isSettled) this.#lessons.get(file)?.scanned.remove(EVERYTHING);
    // A file's first reader is often well on its way before the file is indexed.
    const mayTeach = file.metadata.unscanned ?? (!file.isSettled && range.start === 0);
    if (!mayTeach || !file.stored || this.#lessons.get(file)?.scanned.has(range)) return undefined;
    let scanner: Scanner | undefined;
    let isDeaf = false;
    return (chunk) => {
      if (!scanner) isDeaf ||= !file.metadata.unscanned && !matroska.recognises(chunk);
      isDeaf ||=
        this.#waitingBlocks > MAX_WAITING_BLOCKS || (file.isSettled && !file.metadata.unscanned);
      if (isDeaf) return;
      const lesson = this.#lessonOf(file);
      scanner ??= lesson.parked.get(range.start) ?? new Scanner(range.start);
      lesson.parked.delete(scanner.end);
      const found = scanner.push(chunk);
      if (scanner.end === range.end) lesson.parked.set(range.end, scanner);
      this.#waitingBlocks += found;
      lesson.busy.add(scanner);
      this.#schedule(file, lesson);
    };
  }

  /** Brings what has been noted of a file into its index. */
  flush(file: CachedFile): Promise<void> {
    return this.#building.run(() => this.#build(file), this.parts.signal);
  }

  #lessonOf(file: CachedFile): Lesson {
    if (!this.#lessons.has(file)) {
      const parked = new LRUCache<number, Scanner>({ max: MAX_PARKED });
      this.#lessons.set(file, { busy: new Set(), parked, scanned: new RangeSet(), isDue: false });
    }
    return this.#lessons.get(file)!;
  }

  #schedule(file: CachedFile, lesson: Lesson): void {
    if (lesson.isDue) return;
    lesson.isDue = true;
    const { signal, onError } = this.parts;
    const pause = (ms: number): Promise<void> => sleep(ms, undefined, { signal, ref: false });
    const batch = async (): Promise<void> => {
      await pause(BATCH_MS.withoutCues);
      for (let ms = 0; !file.isSettled && ms < INDEX_WAIT_MS; ms += BATCH_MS.withoutCues) {
        await pause(BATCH_MS.withoutCues);
      }
      if (file.metadata.unscanned?.hasCues) await pause(BATCH_MS.withCues);
      await this.#background.run(async () => {
        lesson.isDue = false;
        const startedMs = performance.now();
        await this.flush(file);
        await pause((performance.now() - startedMs) * (1 / DUTY - 1));
      });
    };
    batch().catch((error: unknown) => signal.aborted || onError(error));
  }

  async #build(file: CachedFile): Promise<void> {
    const { files, indexes, signal } = this.parts;
    const lesson = this.#lessonOf(file);
    const { unscanned } = file.metadata;
    const scans: Scan[] = [];
    for (const scanner of lesson.busy) {
      this.#waitingBlocks -= scanner.blockCount;
      const scan = scanner.take(unscanned?.track ?? 0);
      if (scan && !lesson.scanned.has(scan)) scans.push(scan);
    }
    lesson.busy.clear();
    const packed =
      unscanned && scans.length > 0 && file.hasTable && (await indexes.packedTable(file));
    if (!packed) return;
    const learnt = await inWorker('addScans', { packed, scans }, signal);
    signal.throwIfAborted();
    if (!file.isIndexed) return;
    lesson.scanned = new RangeSet(learnt.scanned);
    files.renew(file, () => {
      indexes.set(file, { map: encodeColumns(learnt.map), table: learnt.packed });
      if (isScanned(learnt)) file.metadata.unscanned = undefined;
    });
  }
}
