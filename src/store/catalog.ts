import type Database from 'better-sqlite3';
import { sqlite } from '../common/sqlite.js';
import { crc32 } from 'node:zlib';
import { BLOCK_BYTES } from './block.js';
import { DatabaseFile } from './database.js';
import { PAGE_BYTES, type DiskPlan } from './disk-space.js';
import { squeeze, unsqueeze } from '../frames/squeeze.js';

const MIGRATIONS = [
  `CREATE TABLE files (
     id INTEGER PRIMARY KEY,
     name TEXT NOT NULL UNIQUE,
     facts TEXT NOT NULL,
     checksum INTEGER NOT NULL
   );
   CREATE TABLE indexes (
     file INTEGER PRIMARY KEY,
     checksum INTEGER NOT NULL,
     is_squeezed INTEGER NOT NULL,
     data BLOB NOT NULL
   );
   CREATE TABLE blocks (
     file INTEGER NOT NULL,
     number INTEGER NOT NULL,
     bytes INTEGER NOT NULL,
     runs TEXT NOT NULL,
     checksums TEXT NOT NULL,
     PRIMARY KEY (file, number)
   ) WITHOUT ROWID;`,
];

/** Compressing a larger index holds up requests, so it is done only where the room matters. */
const QUICKLY_SQUEEZED_BYTES = 2 * 1024 * 1024;
/** An id seeds 32-bit checksums, and this leaves room to count on from it. */
const MAX_ID = 2 ** 31;

export interface FileRow<Facts> {
  readonly id: number;
  readonly name: string;
  /** Undefined if the row was altered. */
  readonly facts: Facts | undefined;
  readonly storedBytes: number;
}

export interface BlockRow {
  readonly number: number;
  readonly bytes: number;
  /** JSON, which `block.ts` reads and writes. */
  readonly runs: string;
  readonly checksums: string;
}

/** The cache's metadata in SQLite. A failed read finds nothing, and a failed write returns false. */
export class Catalog {
  readonly #file: DatabaseFile;
  readonly #statements = new Map<string, Database.Statement>();
  #lastId = 0;

  constructor(
    path: string,
    private readonly plan: DiskPlan,
    onError: (error: unknown) => void,
  ) {
    const options = { path, migrations: MIGRATIONS, logBytes: plan.logBytes, isPrecious: false };
    this.#file = new DatabaseFile({ ...options, onOpen: (db) => this.#check(db), onError });
    this.#run('DELETE FROM indexes WHERE file NOT IN (SELECT id FROM files)');
  }

  get isNew(): boolean {
    return this.#file.isNew;
  }

  get diskBytes(): number {
    return this.#file.diskBytes;
  }

  get rowBytes(): number {
    return this.#file.rowBytes;
  }

  /** Starts again empty if the file was damaged or deleted. Returns whether it did. */
  repair(): boolean {
    if (!this.#file.repair()) return false;
    for (const table of ['files', 'indexes', 'blocks']) this.#run(`DELETE FROM ${table}`);
    return true;
  }

  files<Facts>(): FileRow<Facts>[] {
    type Row = { id: number; name: string; facts: string; checksum: number; storedBytes: number };
    const rows = this.#all<Row>(
      `SELECT *, (SELECT total(bytes) FROM blocks WHERE file = id) AS storedBytes FROM files`,
    );
    return rows.map(({ id, name, facts, checksum, storedBytes }) => {
      const isIntact = checksumOf(id, name, facts) === checksum;
      return { id, name, storedBytes, facts: isIntact ? (JSON.parse(facts) as Facts) : undefined };
    });
  }

  /** Replaces any file of that name. No row and no block in memory has had the id before. */
  addFile(name: string, facts: unknown): number | undefined {
    const text = JSON.stringify(facts);
    const id = ++this.#lastId;
    const sql = 'INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?)';
    return this.#run(sql, id, name, text, checksumOf(id, name, text)) && id;
  }

  updateFile(id: number, name: string, facts: unknown): void {
    const text = JSON.stringify(facts);
    const sql = 'UPDATE files SET facts = ?, checksum = ? WHERE id = ?';
    this.#run(sql, text, checksumOf(id, name, text), id);
  }

  /** Leaves the file's blocks, which the block store removes together with their bytes. */
  deleteFile(id: number): void {
    this.#run('DELETE FROM files WHERE id = ?', id);
    this.#run('DELETE FROM indexes WHERE file = ?', id);
  }

  index(file: number): Buffer | undefined {
    type Row = { checksum: number; is_squeezed: number; data: unknown };
    const [row] = this.#all<Row>('SELECT * FROM indexes WHERE file = ?', file);
    if (!Buffer.isBuffer(row?.data)) return undefined;
    if (crc32(row.data, crc32(`${file} ${row.is_squeezed}`)) !== row.checksum) return undefined;
    return row.is_squeezed ? unsqueeze(row.data) : row.data;
  }

  saveIndex(file: number, index: Buffer, videoBytes: number): boolean {
    const isCostly = index.length > Math.min(videoBytes / 100, this.plan.spareBytes / 4);
    const isSqueezed = Number(isCostly || index.length <= QUICKLY_SQUEEZED_BYTES);
    const data = isSqueezed ? squeeze(index) : index;
    const checksum = crc32(data, crc32(`${file} ${isSqueezed}`));
    const sql = 'INSERT OR REPLACE INTO indexes VALUES (?, ?, ?, ?)';
    const isSaved = this.#run(sql, file, checksum, isSqueezed, data) !== undefined;
    this.shrink();
    return isSaved;
  }

  blocks(file: number): BlockRow[] {
    return this.#all('SELECT * FROM blocks WHERE file = ?', file);
  }

  block(file: number, number: number): BlockRow | undefined {
    const sql = 'SELECT * FROM blocks WHERE file = ? AND number = ?';
    return this.#all<BlockRow>(sql, file, number)[0];
  }

  saveBlock(file: number, row: BlockRow): boolean {
    const sql = 'INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?, ?)';
    return this.#run(sql, file, row.number, row.bytes, row.runs, row.checksums) !== undefined;
  }

  /** Returns whether there was such a row, and now is not. */
  deleteBlock(file: number, number: number): boolean {
    const sql = 'DELETE FROM blocks WHERE file = ? AND number = ?';
    return this.#run(sql, file, number)?.changes === 1;
  }

  /** Files whose removal was interrupted. */
  orphanedFiles(): number[] {
    const sql = 'SELECT DISTINCT file FROM blocks WHERE file NOT IN (SELECT id FROM files)';
    return this.#all<{ file: number }>(sql).map((row) => row.file);
  }

  /** The size of all blocks, and what they take in whole pages. */
  blockTotals(): { bytes: number; diskBytes: number } | undefined {
    const sql = `SELECT total(bytes) AS bytes,
                 total((bytes + $page - 1) / $page * $page) AS diskBytes FROM blocks`;
    return this.#all<{ bytes: number; diskBytes: number }>(sql, { page: BigInt(PAGE_BYTES) })[0];
  }

  shrink(): void {
    this.#file.shrink();
  }

  close(): void {
    this.#file.close();
  }

  /** Indexes are left out: they are large, and each has a checksum. */
  #check(db: Database.Database): void {
    this.#statements.clear();
    const ids = [
      'SELECT max(id), min(id), max(name), max(facts), max(checksum) FROM files',
      'SELECT max(file), min(file), max(runs), max(checksums) FROM blocks',
      'SELECT max(file), min(file) FROM indexes',
    ].flatMap((sql) => (db.prepare(sql).raw().get() as unknown[]).slice(0, 2).map(Number));
    db.prepare('SELECT checksum, is_squeezed, data FROM indexes');
    const odd = db.prepare(`SELECT 1 FROM blocks WHERE number NOT BETWEEN 0 AND 1e7
      OR bytes NOT BETWEEN 1 AND ${BLOCK_BYTES} OR typeof(file + number + bytes) != 'integer'`);
    if (odd.get() || !ids.every((id) => id >= 0 && id < MAX_ID)) {
      throw new (sqlite().SqliteError)('a row makes no sense', 'SQLITE_CORRUPT');
    }
    this.#lastId = Math.max(this.#lastId, ...ids);
  }

  #statement(sql: string): Database.Statement {
    if (!this.#statements.has(sql)) this.#statements.set(sql, this.#file.db.prepare(sql));
    return this.#statements.get(sql)!;
  }

  #all<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.#file.attempt(() => this.#statement(sql).all(...values) as Row[]) ?? [];
  }

  #run(sql: string, ...values: unknown[]): Database.RunResult | undefined {
    return this.#file.attempt(() => this.#statement(sql).run(...values));
  }
}

/** With the id in it, a row that is altered to point at another file's blocks fails. */
function checksumOf(id: number, name: string, facts: string): number {
  return crc32(`${id} ${name} ${facts}`);
}
