// The catalog and the popularity. SQLite blocks whoever calls it, so both live in this thread.
import { mkdirSync, rmSync, statSync } from 'node:fs';
import { opendir } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { FOLDERS } from './block.js';
import { Catalog, type CatalogTotals, type FileRow, type StoredBlocks } from './catalog.js';
import { checkVersion } from './database.js';
import { identityOf, onDiskBytes, sizeOf, type DiskPlan } from './disk-space.js';
import { measuredKeys, readMeasured } from './measured-distortion.js';
import { MIGRATIONS, Popularity, type Past } from './popularity.js';
import { answerCalls, report } from './thread.js';
import type { Place } from './writer-thread.js';

/** The catalog that is open now. */
export interface Opened extends CatalogTotals {
  readonly place: Place;
  /** It started empty, because there was none or it was damaged. */
  readonly isNew: boolean;
  readonly lastId: number;
  readonly lastViewingId: number;
}

export interface Upkept {
  readonly needsReopening: boolean;
  readonly rowBytes: number;
  /** What the data folder takes beside the extents, and what those waste of their last pages. */
  readonly otherBytes: number;
  readonly slackBytes: number;
  readonly measured: Set<string>;
}

/** All that it takes to load a file. */
export interface FileRecord {
  readonly row: FileRow;
  readonly blocks: StoredBlocks;
  readonly map: Uint8Array | undefined;
  readonly past: Past;
}

const SWEPT_AT_ONCE = 200;

let [dataFolder, blockFolder] = ['', ''];
let catalog!: Catalog;
let popularity!: Popularity;

/** Takes up the blocks of the catalog that is open now. */
function follow(): Opened {
  const { db, isNew } = catalog.file;
  // A catalog in memory knows nothing of the blocks on disk, and must leave them alone.
  const temporary = join(dataFolder, 'cache/temporary');
  blockFolder = db.memory ? temporary : join(dataFolder, 'cache/blocks');
  try {
    rmSync(temporary, { recursive: true, force: true });
    if (isNew) rmSync(blockFolder, { recursive: true, force: true });
    mkdirSync(blockFolder, { recursive: true });
  } catch (error) {
    report(error);
  }
  const own = db.memory ? undefined : { path: db.name, identity: identityOf(db.name) };
  const ids = { lastId: catalog.lastId, lastViewingId: popularity.lastId };
  return { ...catalog.totals(), ...ids, isNew, place: { folder: blockFolder, catalog: own } };
}

const subfolders = (): string[] =>
  Array.from({ length: FOLDERS }, (_, i) => join(blockFolder, String(i)));

const folder = {
  /** Opens both databases or neither. */
  open(path: string, plan: DiskPlan): Opened {
    const popularityPath = join((dataFolder = path), 'popularity.sqlite');
    try {
      mkdirSync(join(path, 'cache'), { recursive: true });
    } catch (error) {
      throw new SeekcacheError('data-unusable', `Cannot use ${path}: ${messageOf(error)}.`);
    }
    checkVersion({ path: popularityPath, migrations: MIGRATIONS });
    catalog = new Catalog(join(path, 'cache/cache.sqlite'), plan.logBytes, report);
    try {
      popularity = new Popularity(popularityPath, plan.logBytes, report);
    } catch (error) {
      catalog.file.close();
      throw error;
    }
    return follow();
  },

  /**
   * Undefined if the same catalog stays open. Another takes no writes until `resume`: those on their
   * way have the ids of the one before, and would give a name another file's bytes.
   */
  reopen(): Opened | undefined {
    if (!catalog.file.reopen()) return undefined;
    catalog.file.isFenced = true;
    return follow();
  },

  resume: (): void => void (catalog.file.isFenced = false),

  load(name: string): FileRecord | undefined {
    const row = catalog.fileNamed(name);
    if (!row) return undefined;
    return {
      row,
      blocks: catalog.blocks(row.id),
      map: catalog.map(row.id),
      past: popularity.pastOf(name),
    };
  },

  measurement: (key: string): Uint8Array | undefined => readMeasured(dataFolder, key),

  tend(plan: DiskPlan): Upkept {
    popularity.tidy(plan.historyBytes);
    const { file } = catalog;
    file.shrink();
    const { bytes, diskBytes } = catalog.totals();
    const folders = [dataFolder, join(dataFolder, 'cache'), blockFolder, ...subfolders()];
    const folderBytes = folders.reduce((sum, path) => sum + onDiskBytes(sizeOf(path)), 0);
    return {
      needsReopening: file.needsReopening,
      rowBytes: file.rowBytes,
      otherBytes: file.diskBytes + popularity.file.diskBytes + folderBytes,
      slackBytes: diskBytes - bytes,
      measured: measuredKeys(dataFolder),
    };
  },

  /** Removes the files from before that time that have no row, as a crash leaves. It takes a tenth of the time. */
  async sweep(beforeMs: number): Promise<void> {
    const { db } = catalog.file;
    let [count, begunMs] = [0, performance.now()];
    for (const subfolder of subfolders()) {
      for await (const { name } of await opendir(subfolder, { bufferSize: 256 }).catch(() => [])) {
        if (catalog.file.db !== db || !db.open || catalog.file.isMoved) return;
        const [file = NaN, number = NaN] = name.split('-').map(Number);
        const path = join(subfolder, name);
        const isOld = (): boolean =>
          (statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? Infinity) < beforeMs;
        if (catalog.lacksExtent(file, number) && isOld())
          rmSync(path, { force: true, recursive: true });
        if (++count % SWEPT_AT_ONCE > 0) continue;
        await sleep(9 * (performance.now() - begunMs));
        begunMs = performance.now();
      }
    }
  },

  /** The catalog stays open, and keeps a server out while the file is replaced. */
  closePopularity: (): void => popularity.file.close(),

  close(): void {
    if (popularity.file.db.open) popularity.file.close();
    catalog.file.close();
  },
};

export type Databases = typeof folder & Omit<Catalog, 'file'> & Omit<Popularity, 'file'>;

/** Each method of both databases, which are opened later. */
function methodsOf(prototype: object, target: () => object): object {
  const names = Object.getOwnPropertyNames(prototype);
  const call =
    (name: string) =>
    (...args: unknown[]) =>
      Reflect.apply(Reflect.get(prototype, name) as () => unknown, target(), args) as unknown;
  return Object.fromEntries(names.map((name) => [name, call(name)]));
}

answerCalls(
  {
    ...methodsOf(Catalog.prototype, () => catalog),
    ...methodsOf(Popularity.prototype, () => popularity),
    ...folder,
  },
  (work) => catalog.file.batch(() => popularity.file.batch(work)),
);
