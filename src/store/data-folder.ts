import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { BlockDisk } from './block-disk.js';
import { Catalog } from './catalog.js';
import { checkVersion } from './database.js';
import type { DiskPlan } from './disk-space.js';
import { History, MIGRATIONS } from './history.js';

export interface DataFolder {
  readonly catalog: Catalog;
  readonly history: History;
  readonly disk: BlockDisk;
}

/** Opens both databases or neither. `onError` is told of faults that serving can go on through. */
export function openDataFolder(
  path: string,
  plan: DiskPlan,
  onError: (error: unknown) => void,
): DataFolder {
  const [cacheFolder, historyPath] = [join(path, 'cache'), join(path, 'popularity.sqlite')];
  try {
    mkdirSync(cacheFolder, { recursive: true });
  } catch (error) {
    throw new SeekcacheError('data-unusable', `Cannot use ${path}: ${messageOf(error)}.`);
  }
  checkVersion({ path: historyPath, migrations: MIGRATIONS });
  const catalog = new Catalog(join(cacheFolder, 'cache.sqlite'), plan.logBytes, onError);
  try {
    const history = new History(historyPath, plan, onError);
    return {
      catalog,
      history,
      disk: new BlockDisk(cacheFolder, catalog, plan.capacityBytes, onError),
    };
  } catch (error) {
    catalog.file.close();
    throw error;
  }
}
