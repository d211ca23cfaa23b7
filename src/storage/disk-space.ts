// How the room that a data folder may take, 110% of the cache's size, is shared out.
import { statSync } from 'node:fs';

/** File systems and SQLite hand out room in pages, commonly of this size. */
export const PAGE_BYTES = 4096;
const KIB = 1024;

export interface DiskPlan {
  readonly capacityBytes: number;
  /** What the folder may take beyond the capacity. Even empty databases need some room. */
  readonly spareBytes: number;
  /** For each database's write-ahead log. */
  readonly logBytes: number;
  readonly historyBytes: number;
  /** Past either of these, the files with least cached are forgotten. */
  readonly catalogBytes: number;
  readonly maxFiles: number;
}

export function planDisk(capacityBytes: number): DiskPlan {
  const share = (part: number, least: number, most = Infinity): number =>
    Math.round(Math.min(most, Math.max(least, part * capacityBytes)));
  return {
    capacityBytes,
    spareBytes: share(0.1, 512 * KIB),
    logBytes: share(0.004, 64 * KIB, 4096 * KIB),
    historyBytes: share(0.02, 256 * KIB, 256 * KIB * KIB),
    catalogBytes: share(0.3, 512 * KIB),
    maxFiles: share(1 / (32 * KIB), 1000),
  };
}

export function onDiskBytes(bytes: number): number {
  return Math.ceil(bytes / PAGE_BYTES) * PAGE_BYTES;
}

/** Zero for any path that cannot be looked at. */
export function sizeOf(path: string): number {
  try {
    return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  } catch {
    return 0;
  }
}

/** Undefined if the path cannot be looked at now, which says nothing about the file. */
export function identityOf(path: string): string | undefined {
  try {
    const { dev, ino } = statSync(path);
    return `${dev} ${ino}`;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'none' : undefined;
  }
}
