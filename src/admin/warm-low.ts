import type { Cache } from '../cache/cache.js';
import { messageOf } from '../common/errors.js';
import type { CachedFile } from '../proxy/cached-file.js';

export interface LowReport {
  readonly share: number;
  readonly failure?: string | undefined;
}

/** The packager's, which lies beside this folder and cannot be imported. */
export interface LowMaker {
  readonly isOn: boolean;
  warm(file: CachedFile, signal: AbortSignal, bytesPerSecond?: number): Promise<LowReport>;
  find(file: CachedFile): Promise<{ readonly file: CachedFile } | undefined>;
}

/** Past this share of the cache, each low rendition would push out one that has just been made. */
const MOST_SHARE = 0.9;

/** Makes low renditions in turn, and takes what they fetch from the budget. */
export async function warmLows(
  { cache, lowRenditions }: { cache: Cache; lowRenditions: LowMaker },
  files: readonly CachedFile[],
  budget: { bytes: number; readonly bytesPerSecond: number | undefined },
  signal: AbortSignal,
): Promise<Map<CachedFile, LowReport>> {
  const reports = new Map<CachedFile, LowReport>();
  const none = (failure: string): LowReport => ({ share: 0, failure });
  let roomBytes = MOST_SHARE * cache.settings.capacityBytes;
  for (const file of files) {
    if (!file.isIndexed || signal.aborted) continue;
    const { receivedBytes, sizeBytes, present } = file;
    let report: LowReport;
    if (roomBytes <= 0) report = none('the cache has no room for more');
    else if (sizeBytes - present.totalBytes > budget.bytes) report = none('it is over the budget');
    else {
      const warming = lowRenditions.warm(file, signal, budget.bytesPerSecond);
      report = await warming.catch((error: unknown) => none(messageOf(error)));
    }
    reports.set(file, report);
    budget.bytes -= file.receivedBytes - receivedBytes;
    roomBytes -= (await lowRenditions.find(file))?.file.present.totalBytes ?? 0;
  }
  return reports;
}
