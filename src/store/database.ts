import type Database from 'better-sqlite3';
import {
  accessSync,
  constants,
  existsSync,
  mkdirSync,
  renameSync,
  rmSync,
  statfsSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { openSqlite, sqlite } from '../common/sqlite.js';
import { PAGE_BYTES, statsOf } from './disk-space.js';

export interface DatabaseOptions {
  readonly path: string;
  /** Migration n takes format n to n + 1, so the list only ever grows. */
  readonly migrations: readonly string[];
  /** How far the write-ahead log may grow. */
  readonly logBytes: number;
  /** Its rows cannot be fetched again, so a damaged file is set aside and not deleted. */
  readonly isPrecious: boolean;
  /** Runs on every opening. An SQL error from it means damage. */
  onOpen(db: Database.Database): void;
  onError(error: unknown): void;
}

const MEMORY = ':memory:';
/** A larger file would take too long to check whole at the start. Its damage shows in use. */
const MAX_CHECKED_BYTES = 32 * 1024 * 1024;
const SMALL_LOG_BYTES = 1024 * 1024;
const ENOUGH_FREE_BYTES = 16 * 1024 * 1024;

/**
 * An SQLite file for this process alone, which never stops the server: a damaged one starts again
 * empty, and on a full disk it lives in memory. One from a newer version is refused and left as it is.
 */
export class DatabaseFile {
  db!: Database.Database;
  /** Whether it started empty, because there was none or it was damaged. */
  isNew = false;
  #inode: number | undefined;
  #isDamaged = false;
  #awaitsRoom = false;

  constructor(private readonly options: DatabaseOptions) {
    try {
      this.#openOrStartAgain();
    } catch (error) {
      if (error instanceof SeekcacheError) throw error;
      const message = codeOf(error).startsWith('SQLITE_BUSY')
        ? `Another seekcache is using ${options.path}. Give each one its own --data folder.`
        : `Cannot open ${options.path}: ${messageOf(error)}.`;
      throw new SeekcacheError('data-unusable', message);
    }
  }

  /** What it may take on disk as it is now, with a full log. */
  get diskBytes(): number {
    const { path, logBytes } = this.options;
    const bytesOf = (suffix: string): number => statsOf(path + suffix)?.size ?? 0;
    const ownBytes = Math.max(bytesOf(''), this.#pages('page_count') * PAGE_BYTES);
    return ownBytes + Math.max(logBytes, bytesOf('-wal')) + bytesOf('.damaged');
  }

  get rowBytes(): number {
    return (this.#pages('page_count') - this.#pages('freelist_count')) * PAGE_BYTES;
  }

  /** Runs work that the cache can do without. Undefined if it failed. */
  attempt<Result>(work: (db: Database.Database) => Result): Result | undefined {
    try {
      return this.db.open ? work(this.db) : undefined;
    } catch (error) {
      if (!(error instanceof sqlite().SqliteError)) throw error;
      this.#isDamaged ||= isDamage(error);
      this.options.onError(error);
      return undefined;
    }
  }

  /** Opens it anew if it was damaged or deleted, or has room on disk again. Returns whether it did. */
  repair(): boolean {
    const { path, onError } = this.options;
    const isMoved = !this.db.memory && statsOf(path)?.ino !== this.#inode;
    const mayReturn = this.#awaitsRoom && hasRoom(dirname(path));
    if (!this.db.open || !(this.#isDamaged || isMoved || mayReturn)) return false;
    this.close();
    try {
      mkdirSync(dirname(path), { recursive: true });
      if (this.#isDamaged && !isMoved && !this.db.memory) this.#remove();
      this.#openOrStartAgain();
    } catch (error) {
      onError(error);
      this.#open(MEMORY);
    }
    return true;
  }

  /** Gives freed pages back to the file system, and a log that one large write has stretched. */
  shrink(): void {
    const { path, logBytes } = this.options;
    if (this.#pages('freelist_count') > 0) {
      this.attempt((db) => db.exec('PRAGMA incremental_vacuum(256)'));
    }
    if ((statsOf(`${path}-wal`)?.size ?? 0) > 1.5 * logBytes) {
      this.attempt((db) => db.pragma('wal_checkpoint(TRUNCATE)'));
    }
  }

  close(): void {
    this.attempt((db) => db.close());
  }

  #pages(name: string): number {
    return this.attempt((db) => db.pragma(name, { simple: true }) as number) ?? 0;
  }

  #openOrStartAgain(isRetry = false): void {
    const { path, onError } = this.options;
    this.#awaitsRoom = false;
    try {
      this.#open(path);
    } catch (error) {
      if (!(error instanceof sqlite().SqliteError) || error.code.startsWith('SQLITE_BUSY')) {
        throw error;
      }
      accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
      // An altered header can also declare a writable file read-only.
      if (!isRetry && (isDamage(error) || error.code === 'SQLITE_READONLY')) {
        onError(new Error(`${path} is damaged, and starts again empty: ${error.message}`));
        this.#remove();
        return this.#openOrStartAgain(true);
      }
      onError(new Error(`${path} cannot be written, and is kept in memory: ${error.message}`));
      this.#open(MEMORY);
      this.#awaitsRoom = error.code === 'SQLITE_FULL';
    }
  }

  #remove(): void {
    const { path, isPrecious } = this.options;
    if (isPrecious) renameSync(path, `${path}.damaged`);
    else rmSync(path, { force: true });
    rmSync(`${path}-wal`, { force: true });
  }

  #open(path: string): void {
    const { migrations, logBytes, isPrecious } = this.options;
    // The short wait covers a restart that overlaps the old process's exit.
    const db = openSqlite(path, { timeout: 1000 });
    try {
      // The operating system holds this lock, so even kill -9 releases it.
      db.pragma('locking_mode = EXCLUSIVE');
      const version = db.pragma('user_version', { simple: true }) as number;
      if (version > migrations.length) {
        throw new SeekcacheError(
          'data-unusable',
          `${path} has format ${version}, from a newer seekcache; this one reads up to ` +
            `${migrations.length}. Upgrade, or choose another --data folder.`,
        );
      }
      const isSmall = (statsOf(path)?.size ?? 0) <= MAX_CHECKED_BYTES;
      if (version < 0 || (isSmall && db.pragma('quick_check(1)', { simple: true }) !== 'ok')) {
        throw new (sqlite().SqliteError)('it fails its check', 'SQLITE_CORRUPT');
      }
      if (version === 0) db.pragma('auto_vacuum = INCREMENTAL');
      db.pragma('journal_mode = WAL');
      // A small log is emptied often, and each sync would hold up all requests. A power cut may then
      // damage the file, but a small cache is soon filled again.
      db.pragma(`synchronous = ${isPrecious || logBytes > SMALL_LOG_BYTES ? 'NORMAL' : 'OFF'}`);
      db.pragma(`journal_size_limit = ${logBytes}`);
      db.pragma(`wal_autocheckpoint = ${Math.floor((0.75 * logBytes) / PAGE_BYTES)}`);
      db.transaction(() => {
        for (const sql of migrations.slice(version)) db.exec(sql);
        if (version < migrations.length) db.pragma(`user_version = ${migrations.length}`);
      }).exclusive();
      this.options.onOpen(db);
      this.db = db;
      this.isNew = version === 0;
      this.#inode = statsOf(path)?.ino;
      this.#isDamaged = false;
    } catch (error) {
      db.close();
      throw error;
    }
  }
}

function codeOf(error: unknown): string {
  return (error as { code?: string }).code ?? '';
}

/** Our statements are sound, so a plain error means that a table is not what its version promises. */
function isDamage(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB|ERROR|CONSTRAINT|MISMATCH|IOERR_SHORT_READ)/.test(codeOf(error));
}

function hasRoom(folder: string): boolean {
  if (!existsSync(folder)) return false;
  const { bavail, bsize } = statfsSync(folder);
  return bavail * bsize > ENOUGH_FREE_BYTES;
}
