import type Database from 'better-sqlite3';
import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { openSqlite, sqlite } from '../common/sqlite.js';
import { identityOf, PAGE_BYTES, sizeOf } from './disk-space.js';

export interface Schema {
  readonly path: string;
  /** Migration n takes format n to n + 1, so the list only ever grows. */
  readonly migrations: readonly string[];
}

export interface DatabaseOptions extends Schema {
  /** How far the write-ahead log may grow. */
  readonly logBytes: number;
  /** Its rows cannot be fetched again, so a damaged file is set aside and not deleted. */
  readonly isPrecious: boolean;
  /** Runs on every opening, and undoes the migrations if it fails. A small file may be read whole. */
  onOpen(db: Database.Database, isSmall: boolean): void;
  onError(error: unknown): void;
}

const MEMORY = ':memory:';
/** A larger file would take too long to check whole at the start. Its damage shows in use. */
const MAX_CHECKED_BYTES = 32 * 1024 * 1024;
const SMALL_LOG_BYTES = 1024 * 1024;
const ENOUGH_FREE_BYTES = 16 * 1024 * 1024;
/** The short wait covers a restart that overlaps the old process's exit. */
const LOCK_PATIENCE_MS = 1000;

/** Only these prove that a file is damaged. A plain SQL error may as well be our own mistake. */
const DAMAGE = /^SQLITE_(CORRUPT|NOTADB|IOERR_SHORT_READ)/;
const NO_ROOM = /^SQLITE_(FULL|IOERR|CANTOPEN|READONLY)/;

/**
 * An SQLite file for this process alone. A damaged one starts again empty, and on a full disk it
 * lives in memory. One that it cannot make sense of is refused and left as it is.
 */
export class DatabaseFile {
  db!: Database.Database;
  /** Whether it started empty, because there was none or it was damaged. */
  isNew = false;
  readonly #statements = new Map<string, Database.Statement>();
  #identity: string | undefined;
  #isDamaged = false;

  constructor(private readonly options: DatabaseOptions) {
    try {
      if (!this.#openOnDisk()) this.#open(MEMORY);
    } catch (error) {
      throw refusalOf(error, options.path);
    }
  }

  /** What it may take on disk as it is now, with a full log. */
  get diskBytes(): number {
    const { path, logBytes } = this.options;
    const ownBytes = Math.max(sizeOf(path), this.#pragma('page_count') * PAGE_BYTES);
    return ownBytes + Math.max(logBytes, sizeOf(`${path}-wal`)) + sizeOf(`${path}.damaged`);
  }

  get rowBytes(): number {
    return (this.#pragma('page_count') - this.#pragma('freelist_count')) * PAGE_BYTES;
  }

  /** Whether its path now leads to another file or to none, as after a mount or a deletion. */
  get isMoved(): boolean {
    const identity = this.db.memory ? undefined : identityOf(this.options.path);
    return identity !== undefined && identity !== this.#identity;
  }

  /** Whether it was damaged or has moved, or has room on disk again. */
  get needsReopening(): boolean {
    const { open, memory } = this.db;
    return open && (memory ? hasRoom(dirname(this.options.path)) : this.isMoved || this.#isDamaged);
  }

  /** While it is set, every write fails. */
  get isFenced(): boolean {
    return this.#pragma('query_only') === 1;
  }

  set isFenced(isFenced: boolean) {
    this.attempt((db) => db.pragma(`query_only = ${Number(isFenced)}`));
  }

  /** These three are for work that the cache can do without. A failure finds nothing. */
  all<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.attempt(() => this.#statement(sql).all(...values) as Row[]) ?? [];
  }

  run(sql: string, ...values: unknown[]): Database.RunResult | undefined {
    return this.attempt(() => this.#statement(sql).run(...values));
  }

  attempt<Result>(work: (db: Database.Database) => Result): Result | undefined {
    try {
      return this.db.open ? work(this.db) : undefined;
    } catch (error) {
      if (!(error instanceof sqlite().SqliteError)) throw error;
      this.#isDamaged ||= DAMAGE.test(error.code);
      this.options.onError(error);
      return undefined;
    }
  }

  /** Many small writes cost far less as one. */
  batch(work: () => void): void {
    let isDone = false;
    this.attempt((db) => db.transaction(() => ((isDone = true), work()))());
    if (!isDone) work();
  }

  /** Opens it anew if it needs that. Returns whether another database is open now. */
  reopen(): boolean {
    const { path, onError } = this.options;
    const { db: old, isMoved } = this;
    if (!this.needsReopening) return false;
    if (!old.memory) this.close();
    try {
      fs.mkdirSync(dirname(path), { recursive: true });
      if (!old.memory && !isMoved) this.#remove();
      this.#openOnDisk();
    } catch (error) {
      onError(refusalOf(error, path));
    }
    if (!this.db.open) this.#open(MEMORY);
    if (this.db === old) return false;
    old.close();
    return true;
  }

  /** Gives freed pages back to the file system, and a log that one large write has stretched. */
  shrink(): void {
    const { path, logBytes } = this.options;
    if (this.#pragma('freelist_count') > 0) {
      this.attempt((db) => db.exec('PRAGMA incremental_vacuum(256)'));
    }
    if (!this.db.inTransaction && sizeOf(`${path}-wal`) > 1.5 * logBytes) {
      this.attempt((db) => db.pragma('wal_checkpoint(TRUNCATE)'));
    }
  }

  close(): void {
    this.attempt((db) => db.close());
  }

  #statement(sql: string): Database.Statement {
    if (!this.#statements.has(sql)) this.#statements.set(sql, this.db.prepare(sql));
    return this.#statements.get(sql)!;
  }

  #pragma(name: string): number {
    return this.attempt((db) => db.pragma(name, { simple: true }) as number) ?? 0;
  }

  /** Returns false if the disk cannot take it now. */
  #openOnDisk(isRetry = false): boolean {
    const { path, onError } = this.options;
    try {
      this.#open(path);
      return true;
    } catch (error) {
      const code = codeOf(error);
      if (!DAMAGE.test(code) && !NO_ROOM.test(code)) throw error;
      fs.accessSync(fs.existsSync(path) ? path : dirname(path), fs.constants.W_OK);
      // An altered header can also declare a writable file read-only.
      if (!isRetry && (DAMAGE.test(code) || code === 'SQLITE_READONLY')) {
        onError(new Error(`${path} is damaged, and starts again empty: ${messageOf(error)}`));
        this.#remove();
        return this.#openOnDisk(true);
      }
      onError(new Error(`${path} cannot be written, and is kept in memory: ${messageOf(error)}`));
      return false;
    }
  }

  #remove(): void {
    const { path, isPrecious } = this.options;
    if (isPrecious) fs.renameSync(path, `${path}.damaged`);
    else fs.rmSync(path, { force: true });
    fs.rmSync(`${path}-wal`, { force: true });
  }

  #open(path: string): void {
    const { migrations, logBytes, isPrecious } = this.options;
    const db = openSqlite(path, { timeout: LOCK_PATIENCE_MS });
    try {
      const version = lockedVersionOf(db, migrations);
      const isSmall = sizeOf(path) <= MAX_CHECKED_BYTES;
      if (version < 0 || (isSmall && db.pragma('quick_check(1)', { simple: true }) !== 'ok')) {
        throw new (sqlite().SqliteError)('it fails its check', 'SQLITE_CORRUPT');
      }
      if (version === 0) db.pragma('auto_vacuum = INCREMENTAL');
      db.pragma('journal_mode = WAL');
      // A small log is emptied often, and each sync would hold up the catalog. A power cut may then
      // damage the file, but a small cache is soon filled again.
      db.pragma(`synchronous = ${isPrecious || logBytes > SMALL_LOG_BYTES ? 'NORMAL' : 'OFF'}`);
      db.pragma(`journal_size_limit = ${logBytes}`);
      db.pragma(`wal_autocheckpoint = ${Math.floor((0.75 * logBytes) / PAGE_BYTES)}`);
      db.transaction(() => {
        for (const sql of migrations.slice(version)) db.exec(sql);
        if (version < migrations.length) db.pragma(`user_version = ${migrations.length}`);
        this.options.onOpen(db, isSmall);
      }).exclusive();
      this.db = db;
      this.isNew = version === 0;
      this.#statements.clear();
      this.#identity = identityOf(path);
      this.#isDamaged = false;
    } catch (error) {
      db.close();
      throw error;
    }
  }
}

/** Refuses a file from a newer version, before another file beside it is migrated. */
export function checkVersion({ path, migrations }: Schema): void {
  let db;
  try {
    db = openSqlite(path, { fileMustExist: true, timeout: 0 });
    lockedVersionOf(db, migrations);
  } catch (error) {
    // Opening it for good meets any other fault again.
    if (error instanceof SeekcacheError) throw error;
  } finally {
    db?.close();
  }
}

function lockedVersionOf(db: Database.Database, migrations: readonly string[]): number {
  // The operating system holds this lock, so even kill -9 releases it.
  db.pragma('locking_mode = EXCLUSIVE');
  const version = db.pragma('user_version', { simple: true }) as number;
  if (version <= migrations.length) return version;
  throw new SeekcacheError(
    'data-unusable',
    `${db.name} has format ${version}, from a newer seekcache; this one reads up to ` +
      `${migrations.length}. Upgrade, or choose another --data folder.`,
  );
}

function refusalOf(error: unknown, path: string): SeekcacheError {
  if (error instanceof SeekcacheError) return error;
  const isLocked = codeOf(error).startsWith('SQLITE_BUSY');
  const message = isLocked
    ? `Another seekcache is using ${path}. Give each one its own --data folder.`
    : `Cannot open ${path}: ${messageOf(error)}. It is left as it is.`;
  return new SeekcacheError(isLocked ? 'data-in-use' : 'data-unusable', message);
}

function codeOf(error: unknown): string {
  return (error as { code?: string }).code ?? '';
}

function hasRoom(folder: string): boolean {
  if (!fs.existsSync(folder)) return false;
  const { bavail, bsize } = fs.statfsSync(folder);
  return bavail * bsize > ENOUGH_FREE_BYTES;
}
