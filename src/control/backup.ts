// Copies what no origin can send again out of a node, a cluster or a survey, and back in.
import {
  copyFileSync,
  createWriteStream,
  existsSync,
  mkdirSync,
  renameSync,
  rmSync,
  readdirSync,
} from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { BACKUP_FILES, POPULARITY_NAME, type BackupFile } from '../admin/backup.js';
import { Journal, JOURNAL_NAME, readJournal } from '../admin/journal.js';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import { openSqlite } from '../common/sqlite.js';
import { openDataFolder, type DataFolder } from '../storage/data-folder.js';
import { planDisk } from '../storage/disk-space.js';
import { MIGRATIONS } from '../storage/popularity.js';
import { AdminClient, userName } from './admin-client.js';
import { readClusterFile } from './cluster-file.js';
import { reach, type Target } from './reach.js';

const SURVEY_NAME = 'survey.sqlite';

export async function backUp(folder: string, target: Target): Promise<string[]> {
  const { data } = target;
  const saved: string[] = [];
  /** An earlier copy stays until the new one is whole. */
  const save = async (
    to: string,
    name: string,
    write: (path: string) => Promise<unknown>,
  ): Promise<void> => {
    mkdirSync(to, { recursive: true });
    const path = join(to, name);
    try {
      await write(`${path}.new`);
      renameSync(`${path}.new`, path);
    } finally {
      rmSync(`${path}.new`, { force: true });
    }
    saved.push(path);
  };
  const saveNode = async (
    to: string,
    open: (name: BackupFile) => Promise<AsyncIterable<Buffer>>,
  ): Promise<void> => {
    for (const name of BACKUP_FILES) {
      const chunks = await open(name);
      await save(to, name, (path) => pipeline(chunks, createWriteStream(path, { flush: true })));
    }
  };
  const saveServer = (to: string, server: AdminClient): Promise<void> =>
    saveNode(to, (name) => server.stream(`/api/admin/backup/${name}`));

  const hasSurvey = existsSync(join(data, SURVEY_NAME));
  if (hasSurvey) {
    const db = openSqlite(join(data, SURVEY_NAME), { fileMustExist: true });
    await save(folder, SURVEY_NAME, (path) => db.backup(path)).finally(() => db.close());
  }
  const cluster = target.server ? undefined : readClusterFile(data);
  for (const [i, url] of cluster?.nodes.entries() ?? []) {
    const server = new AdminClient(url, cluster!.token);
    await saveServer(join(folder, `node${i + 1}`), server).finally(() => server.close());
  }
  const isSurveyAlone = hasSurvey && !target.server && !existsSync(join(data, 'cache'));
  if (cluster || isSurveyAlone) return saved;
  await reach(target, {
    here: ({ admin }) => saveNode(folder, async (name) => admin.backup(name, userName())),
    there: (server) => saveServer(folder, server),
  });
  return saved;
}

export async function restore(folder: string, data: string): Promise<string[]> {
  const restored: string[] = [];
  const nodes = existsSync(folder)
    ? readdirSync(folder).filter((name) => /^node\d+$/.test(name))
    : [];
  for (const node of ['', ...nodes]) {
    const [from, to] = [join(folder, node), join(data, node)];
    if (existsSync(join(from, JOURNAL_NAME))) restored.push(...(await restoreNode(from, to)));
  }
  if (existsSync(join(folder, SURVEY_NAME))) {
    checkDatabase(join(folder, SURVEY_NAME), Infinity);
    restored.push(replaceDatabase(folder, data, SURVEY_NAME));
  }
  if (restored.length > 0) return restored;
  throw new SeekcacheError('bad-input', `There is no backup in ${folder}.`);
}

/** Orders are merged, so a block that is newer than the backup still holds. */
async function restoreNode(from: string, data: string): Promise<string[]> {
  const entries = [data, from].flatMap((folder) => readJournal(join(folder, JOURNAL_NAME)));
  checkDatabase(join(from, POPULARITY_NAME), MIGRATIONS.length);
  const folder = await lock(data);
  try {
    await folder.catalog.ask('closePopularity');
    await new Journal(data, () => entries).add([]);
    return [join(data, JOURNAL_NAME), replaceDatabase(from, data, POPULARITY_NAME)];
  } finally {
    await folder.close();
  }
}

/** Fails while a server has the folder, and keeps one out until the catalog is closed. */
async function lock(data: string): Promise<DataFolder> {
  try {
    return await openDataFolder(data, planDisk(0), () => {});
  } catch (error) {
    if (!hasCode(error, 'data-in-use')) throw error;
    throw new SeekcacheError('data-unusable', `Stop the server that is using ${data}.`);
  }
}

function checkDatabase(path: string, newestFormat: number): void {
  const refuse = (cause: string): never => {
    throw new SeekcacheError('bad-input', `Cannot restore ${path}: ${cause}.`);
  };
  const remedy = 'The backup may have been interrupted. Use an earlier one, or make it again';
  if (!existsSync(path)) refuse(`it is missing. ${remedy}`);
  let db, format, isWhole;
  try {
    db = openSqlite(path, { fileMustExist: true });
    format = db.pragma('user_version', { simple: true }) as number;
    isWhole = format >= 1 && db.pragma('quick_check(1)', { simple: true }) === 'ok';
  } catch (error) {
    const isDamage = /^SQLITE_(CORRUPT|NOTADB)/.test(String((error as { code?: string }).code));
    if (!isDamage) refuse(messageOf(error));
  } finally {
    db?.close();
  }
  if (format! > newestFormat) refuse('it is from a newer seekcache');
  if (!isWhole) refuse(`it is cut short or damaged. ${remedy}`);
}

/** The file that was there is kept beside it, with the time in its name. */
function replaceDatabase(from: string, data: string, name: string): string {
  const path = join(data, name);
  mkdirSync(data, { recursive: true });
  if (existsSync(path) && closeLog(path)) {
    renameSync(path, `${path}.before-${Date.now()}`);
  }
  for (const suffix of ['-wal', '-shm']) rmSync(path + suffix, { force: true });
  copyFileSync(join(from, name), `${path}.new`);
  renameSync(`${path}.new`, path);
  return path;
}

/** Folds its log into it, which fails while another process has it open. Returns whether it has rows. */
function closeLog(path: string): boolean {
  const db = openSqlite(path, { timeout: 0 });
  try {
    db.pragma('journal_mode = DELETE');
    const tables = db.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").pluck().all();
    return tables.some((table) => db.prepare(`SELECT 1 FROM "${String(table)}"`).get());
  } catch (error) {
    if (!String((error as { code?: string }).code).startsWith('SQLITE_BUSY')) return true;
    throw new SeekcacheError('data-unusable', `Stop the server that is using ${path}.`);
  } finally {
    db.close();
  }
}
