import { within } from '../common/within.js';
import type { Databases, Opened } from './database-thread.js';
import type { DiskPlan } from './disk-space.js';
import { History } from './history.js';
import { STALL_MS, Thread } from './thread.js';

export type CatalogThread = Thread<Databases>;

export interface DataFolder {
  readonly catalog: CatalogThread;
  readonly history: History;
  readonly opened: Opened;
  close(): Promise<void>;
}

/** `onError` is told of faults that serving can go on through. */
export async function openDataFolder(
  path: string,
  plan: DiskPlan,
  onError: (error: unknown) => void,
): Promise<DataFolder> {
  const catalog = new Thread<Databases>('database-thread', onError);
  const opened = await catalog.ask('open', path, plan).catch(async (error: unknown) => {
    await catalog.close();
    throw error;
  });
  const close = async (): Promise<void> => {
    if (!catalog.isStalled)
      await within(10 * STALL_MS, catalog.ask('close').catch(onError), undefined);
    await catalog.close();
  };
  return { catalog, history: new History(catalog, opened.lastViewingId), opened, close };
}
