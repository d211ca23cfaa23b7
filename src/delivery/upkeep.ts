import { setTimeout as sleep } from 'node:timers/promises';
import { hasDrifted } from '../cache/link.js';
import type { CachedFile } from './cached-file.js';
import { enforceDiskQuota, type DiskQuotaParts } from './disk-quota.js';
import type { Indexer } from './indexer.js';
import type { Viewings } from './viewings.js';

export interface UpkeepParts extends DiskQuotaParts {
  readonly indexer: Indexer;
  readonly viewings: Viewings;
  onError(error: unknown): void;
}

const TICK_MS = 1000;
/** Work on many files pauses this often, so that requests are not held up. */
const SLICE_MS = 4;
/** A file with nothing cached keeps its index for this long after its last request. */
const EMPTY_FILE_MS = 10 * 60_000;

/** Loads what an earlier run left, and does the periodic work, until the signal aborts. */
export async function runUpkeep(parts: UpkeepParts, signal: AbortSignal): Promise<void> {
  const guard = async (work: () => unknown): Promise<void> => {
    try {
      await work();
    } catch (error) {
      if (!signal.aborted) parts.onError(error);
    }
  };
  const loading = guard(async () => {
    await sleep(0, undefined, { signal });
    await inSlices(signal, () => parts.files.wakeNext());
    await parts.disk.sweep(signal);
  });
  while (!signal.aborted) {
    // On its own, since a damaged database can be what makes the rest fail.
    await guard(() => enforceDiskQuota(parts, signal));
    await guard(async () => {
      await sleep(TICK_MS, undefined, { signal });
      parts.viewings.sweep();
      parts.cache.update();
      parts.indexer.adoptMeasurements();
      const loaded = parts.files.loaded();
      await inSlices(signal, () => {
        const file = loaded.next().value;
        if (file) tend(parts, file);
        return file !== undefined;
      });
    });
  }
  await loading;
}

/** Repeats a step until it returns false. */
async function inSlices(signal: AbortSignal, step: () => boolean): Promise<void> {
  for (let pauseAtMs = performance.now() + SLICE_MS; step();) {
    if (performance.now() < pauseAtMs) continue;
    await sleep(SLICE_MS / 2, undefined, { signal });
    pauseAtMs = performance.now() + SLICE_MS;
  }
}

function tend({ cache, files }: UpkeepParts, file: CachedFile): void {
  if (file.stored?.isDamaged) {
    // The policy must learn what is gone, or seeks would still be sent there.
    file.stored.isDamaged = false;
    files.renew(file);
  }
  const idleMs = Date.now() - file.usedMs;
  if (idleMs > EMPTY_FILE_MS) {
    const isEmpty = file.readers === 0 && file.present.totalBytes === 0;
    if (isEmpty && !file.facts.isPinned) files.discard(file);
  } else if (cache.policy.layoutRule && file.isIndexed) {
    const { link, sizeBytes, durationSeconds } = file.video;
    if (hasDrifted(file.facts.link!, link, sizeBytes / durationSeconds)) files.renew(file);
  }
}
