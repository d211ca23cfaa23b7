import type { Cache } from '../cache/cache.js';
import type { BlockDisk } from '../store/block-disk.js';
import type { BlockStore } from '../store/block-store.js';
import type { Catalog } from '../store/catalog.js';
import type { DiskPlan } from '../store/disk-space.js';
import type { History } from '../store/history.js';
import type { CachedFiles } from './cached-files.js';

export interface DiskQuotaParts {
  readonly plan: DiskPlan;
  readonly cache: Cache;
  readonly files: CachedFiles;
  readonly history: History;
  readonly catalog: Catalog;
  readonly store: BlockStore;
  readonly disk: BlockDisk;
}

/** Bookkeeping may take this share of the spare room. What it needs beyond that, the media give up. */
const BOOKKEEPING_SHARE = 0.65;
/** This share stays free, since bookkeeping grows between two looks at it. */
const MARGIN_SHARE = 0.15;
const IN_USE_MS = 5000;

/** Mends the databases, and holds the whole data folder to its size. Call it every second. */
export async function enforceDiskQuota(parts: DiskQuotaParts, signal: AbortSignal): Promise<void> {
  const { plan, cache, files, history, catalog, store, disk } = parts;
  history.tidy();
  if (catalog.repair()) {
    files.discardAll();
    await store.flush();
    await disk.sweep(signal);
  }
  if (files.size > 0.9 * plan.maxFiles || catalog.rowBytes > plan.catalogBytes) thin(files);
  catalog.shrink();
  disk.recountIfUnsure();

  const otherBytes = catalog.diskBytes + history.diskBytes + disk.folderBytes;
  const roomBytes = plan.capacityBytes + (1 - MARGIN_SHARE) * plan.spareBytes - otherBytes;
  disk.limitBytes = Math.min(1.1 * plan.capacityBytes, roomBytes);
  const excessBytes = otherBytes + disk.paddingBytes - BOOKKEEPING_SHARE * plan.spareBytes;
  cache.setAside(Math.min(0.9 * plan.capacityBytes, Math.max(0, excessBytes)));
  if (disk.usedBytes > disk.limitBytes) await store.flush();
}

/** Forgets the twentieth of the files that have least cached. Those just used go at a later look. */
function thin(files: CachedFiles): void {
  const idle = [...files.loaded()].filter((file) => file.readers === 0 && !file.facts.isPinned);
  idle.sort((a, b) => a.present.totalBytes - b.present.totalBytes || a.usedMs - b.usedMs);
  for (const file of idle.slice(0, Math.ceil(files.size / 20))) {
    if (Date.now() - file.usedMs > IN_USE_MS) files.discard(file);
  }
}
