import type { Cache } from '../cache/cache.js';
import { steadyNowMs } from '../common/clock.js';
import type { BlockStore } from '../storage/block-store.js';
import type { Upkept } from '../storage/database-thread.js';
import type { DiskPlan } from '../storage/disk-space.js';
import type { CachedFiles } from './cached-files.js';
import { EMPTY_FILE_MS } from './working-set.js';

export interface DiskQuotaParts {
  readonly plan: DiskPlan;
  readonly cache: Pick<Cache, 'setAside'>;
  readonly files: CachedFiles;
  readonly store: BlockStore;
}

/** Bookkeeping may take this share of the spare room. What it needs beyond that, the media give up. */
const BOOKKEEPING_SHARE = 0.65;
/** This share stays free, since bookkeeping grows between two looks at it. */
const MARGIN_SHARE = 0.15;
const IN_USE_MS = 5000;

/** Holds the whole data folder to its size. Call it every second. Returns whether files are too many. */
export function enforceDiskQuota(parts: DiskQuotaParts, upkept: Upkept): boolean {
  const { plan, cache, files, store } = parts;
  const { rowBytes, otherBytes, slackBytes } = upkept;
  const isCrowded = files.size > 0.9 * plan.maxFiles || rowBytes > plan.catalogBytes;
  if (isCrowded) thin(files, IN_USE_MS);
  // Indexing a file again is costly, so only those long idle make room for new indexes.
  else if (rowBytes > 0.9 * plan.catalogBytes) thin(files, EMPTY_FILE_MS);
  const roomBytes = plan.capacityBytes + (1 - MARGIN_SHARE) * plan.spareBytes - otherBytes;
  store.disk.limitBytes = Math.min(1.1 * plan.capacityBytes, roomBytes);
  const excessBytes = otherBytes + slackBytes - BOOKKEEPING_SHARE * plan.spareBytes;
  cache.setAside(Math.min(0.9 * plan.capacityBytes, Math.max(0, excessBytes)));
  if (store.disk.usedBytes > store.disk.limitBytes) void store.written();
  return isCrowded;
}

/** Forgets the twentieth of the files that have least cached. Those just used go at a later look. */
function thin(files: CachedFiles, inUseMs: number): void {
  const idle = [...files.loaded()].filter((file) => file.readers === 0 && !file.metadata.isPinned);
  idle.sort((a, b) => a.present.totalBytes - b.present.totalBytes || a.usedMs - b.usedMs);
  for (const file of idle.slice(0, Math.ceil(files.loadedCount / 20))) {
    if (steadyNowMs() - file.usedMs > inUseMs) files.discard(file);
  }
}
