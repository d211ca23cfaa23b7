import { crc32 } from 'node:zlib';
import type { PackedTable } from '../frames/packed-table.js';
import { BLOCK_BYTES, type BlockRow } from './block.js';
import { checkCatalog, IS_PINNED, IS_REFUSED, IS_TITLE, MIGRATIONS } from './catalog-schema.js';
import { DatabaseFile } from './database.js';

export interface FileRow {
  readonly id: number;
  readonly name: string;
  /** JSON. Undefined if the row was altered. */
  readonly facts: string | undefined;
}

export interface StoredBlocks {
  /** The numbers of those that lack no byte. */
  readonly whole: readonly number[];
  readonly partial: readonly Omit<BlockRow, 'checksums'>[];
}

export interface CatalogTotals {
  readonly files: number;
  /** The size of all blocks, and what they take in whole pages. */
  readonly bytes: number;
  readonly diskBytes: number;
}

const ORPHAN_STEP_BLOCKS = 500;

/** The cache's metadata in SQLite. A failed read finds nothing, and a failed write returns false. */
export class Catalog {
  readonly file: DatabaseFile;
  #lastId = 0;

  constructor(path: string, logBytes: number, onError: (error: unknown) => void) {
    this.file = new DatabaseFile({
      path,
      migrations: MIGRATIONS,
      logBytes,
      isPrecious: false,
      onError,
      onOpen: (db, isSmall) => (this.#lastId = Math.max(this.#lastId, checkCatalog(db, isSmall))),
    });
  }

  totals(): CatalogTotals {
    const sql = 'SELECT files, bytes, disk_bytes AS diskBytes FROM totals';
    return this.file.all<CatalogTotals>(sql)[0] ?? { files: 0, bytes: 0, diskBytes: 0 };
  }

  fileNamed(name: string): FileRow | undefined {
    return this.#files('name = ?', name)[0];
  }

  /** The first file after an id. */
  nextFile(afterId: number): FileRow | undefined {
    return this.#files('id > ? ORDER BY id LIMIT 1', afterId)[0];
  }

  pinnedFiles(): FileRow[] {
    return this.#files(IS_PINNED);
  }

  refusedNames(): string[] {
    return this.#names(IS_REFUSED);
  }

  /** The playlists that titles begin at. */
  titleNames(): string[] {
    return this.#names(IS_TITLE);
  }

  indexedNames(): string[] {
    return this.#names('id IN (SELECT file FROM seek_maps UNION ALL SELECT file FROM indexes)');
  }

  /** The names that start with a prefix, in order, read a page at a time. */
  *names(prefix = ''): Generator<string> {
    for (let last = prefix, page; ; last = page.at(-1)!) {
      page = this.#names('name > ? ORDER BY name LIMIT 1000', last);
      for (const name of page) {
        if (!name.startsWith(prefix)) return;
        yield name;
      }
      if (page.length === 0) return;
    }
  }

  /** Replaces any file of that name. No row and no block in memory has had the id before. */
  addFile(name: string, facts: string): number | undefined {
    const id = ++this.#lastId;
    const sql = 'INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?)';
    return this.file.run(sql, id, name, facts, checksumOf(id, name, facts)) && id;
  }

  updateFile(id: number, name: string, facts: string): void {
    const sql = 'UPDATE files SET facts = ?, checksum = ? WHERE id = ?';
    this.file.run(sql, facts, checksumOf(id, name, facts), id);
  }

  /** Leaves the file's blocks, which the block store removes together with their bytes. */
  deleteFile(id: number): void {
    this.file.batch(() => {
      this.file.run('DELETE FROM files WHERE id = ?', id);
      this.deleteIndex(id);
    });
  }

  deleteIndex(file: number): void {
    this.file.run('DELETE FROM indexes WHERE file = ?', file);
    this.file.run('DELETE FROM seek_maps WHERE file = ?', file);
  }

  table(file: number): PackedTable | undefined {
    type Row = { checksum: number; is_squeezed: number; data: unknown };
    const [row] = this.file.all<Row>('SELECT * FROM indexes WHERE file = ?', file);
    if (!Buffer.isBuffer(row?.data)) return undefined;
    const isIntact = crc32(row.data, crc32(`${file} ${row.is_squeezed}`)) === row.checksum;
    return isIntact ? { data: row.data, isSqueezed: row.is_squeezed === 1 } : undefined;
  }

  saveTable(file: number, { data, isSqueezed }: PackedTable): boolean {
    const checksum = crc32(data, crc32(`${file} ${Number(isSqueezed)}`));
    const sql = 'INSERT OR REPLACE INTO indexes VALUES (?, ?, ?, ?)';
    const isSaved = this.file.run(sql, file, checksum, Number(isSqueezed), data) !== undefined;
    this.file.shrink();
    return isSaved;
  }

  map(file: number): Buffer | undefined {
    type Row = { checksum: number; data: unknown };
    const [row] = this.file.all<Row>('SELECT * FROM seek_maps WHERE file = ?', file);
    const isIntact =
      Buffer.isBuffer(row?.data) && crc32(row.data, crc32(`${file}`)) === row.checksum;
    return isIntact ? (row.data as Buffer) : undefined;
  }

  saveMap(file: number, data: Buffer): boolean {
    const sql = 'INSERT OR REPLACE INTO seek_maps VALUES (?, ?, ?)';
    return this.file.run(sql, file, crc32(data, crc32(`${file}`)), data) !== undefined;
  }

  /** A film has thousands, so they come as text, which is far quicker to hand over than rows. */
  blocks(file: number): StoredBlocks {
    const isWhole = `bytes = ${BLOCK_BYTES} AND runs = '[0,${BLOCK_BYTES}]'`;
    const sql = `SELECT json_group_array(number + 0) FILTER (WHERE ${isWhole}) AS whole,
                   json_group_array(json_object('number', number + 0, 'bytes', bytes + 0, 'runs', runs || ''))
                     FILTER (WHERE NOT (${isWhole})) AS partial
                 FROM blocks WHERE file = ?`;
    const [row] = this.file.all<Record<keyof StoredBlocks, string>>(sql, file);
    return { whole: JSON.parse(row?.whole ?? '[]'), partial: JSON.parse(row?.partial ?? '[]') };
  }

  blockBytes(file: number): number {
    const sql = 'SELECT total(bytes) AS bytes FROM blocks WHERE file = ?';
    return this.file.all<{ bytes: number }>(sql, file)[0]?.bytes ?? 0;
  }

  block(file: number, number: number): BlockRow | undefined {
    const sql = 'SELECT * FROM blocks WHERE file = ? AND number = ?';
    return this.file.all<BlockRow>(sql, file, number)[0];
  }

  /** False also when it cannot tell. */
  lacksBlock(file: number, number: number): boolean {
    const sql = 'SELECT count(*) AS count FROM blocks WHERE file = ? AND number = ?';
    return this.file.all<{ count: number }>(sql, file, number)[0]?.count === 0;
  }

  saveBlock(file: number, row: BlockRow): boolean {
    const sql = 'INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?, ?)';
    return this.file.run(sql, file, row.number, row.bytes, row.runs, row.checksums) !== undefined;
  }

  deleteBlock(file: number, number: number): void {
    this.file.run('DELETE FROM blocks WHERE file = ? AND number = ?', file, number);
  }

  /** In small steps, the ids that have blocks and no file: their removal was interrupted. */
  *orphans(): Generator<number[]> {
    const last = `SELECT max(file) AS id FROM
                  (SELECT file FROM blocks WHERE file > ? ORDER BY file LIMIT ${ORPHAN_STEP_BLOCKS})`;
    const between = `SELECT DISTINCT file AS id FROM blocks WHERE file > ? AND file <= ?
                     AND file NOT IN (SELECT id FROM files)`;
    for (
      let from = -1, to;
      (to = this.file.all<{ id: number | null }>(last, from)[0]?.id);
      from = to
    )
      yield this.file.all<{ id: number }>(between, from, to).map(({ id }) => id);
  }

  #files(condition: string, ...values: unknown[]): FileRow[] {
    type Row = { id: number; name: string; facts: string; checksum: number };
    const rows = this.file.all<Row>(`SELECT * FROM files WHERE ${condition}`, ...values);
    return rows.map(({ id, name, facts, checksum }) => {
      return { id, name, facts: checksumOf(id, name, facts) === checksum ? facts : undefined };
    });
  }

  #names(condition: string, ...values: unknown[]): string[] {
    const sql = `SELECT name FROM files WHERE ${condition}`;
    return this.file.all<{ name: string }>(sql, ...values).map(({ name }) => String(name));
  }
}

/** With the id in it, a row that is altered to point at another file's blocks fails. */
function checksumOf(id: number, name: string, facts: string): number {
  return crc32(`${id} ${name} ${facts}`);
}
