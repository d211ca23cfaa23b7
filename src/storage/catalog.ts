import { crc32 } from 'node:zlib';
import type { PackedTable } from '../frames/packed-table.js';
import { BLOCK_BYTES, MAX_EXTENTS, NUMBER_STEP, type ExtentKey, type ExtentRow } from './block.js';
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
  readonly partial: readonly Omit<ExtentRow, 'checksums'>[];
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
  lastId = 0;
  /** Rows whose files are gone, and that could not be deleted yet. */
  #stale: { db: unknown; keys: ExtentKey[] } | undefined;

  constructor(path: string, logBytes: number, onError: (error: unknown) => void) {
    this.file = new DatabaseFile({
      path,
      migrations: MIGRATIONS,
      logBytes,
      isPrecious: false,
      onError,
      onOpen: (db, isSmall) => (this.lastId = Math.max(this.lastId, checkCatalog(db, isSmall))),
    });
  }

  totals(): CatalogTotals {
    const sql = 'SELECT files, bytes, disk_bytes AS diskBytes FROM totals';
    return this.file.all<CatalogTotals>(sql)[0] ?? { files: 0, bytes: 0, diskBytes: 0 };
  }

  fileNamed(name: string): FileRow | undefined {
    return this.#files('name = ?', name)[0];
  }

  /** The first files after an id. */
  nextFiles(afterId: number, count: number): FileRow[] {
    return this.#files('id > ? ORDER BY id LIMIT ?', afterId, count);
  }

  pinnedNames(): string[] {
    return this.#names(IS_PINNED);
  }

  knownNames(): string[] {
    return this.#names('1');
  }

  /** The files whose names an older format took from a query. */
  unvetted(): FileRow[] {
    return this.#files('id IN unvetted');
  }

  endVetting(): void {
    this.file.run('DELETE FROM unvetted');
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

  /** A page of the names that start with a prefix, in order. */
  namesAfter(prefix: string, last: string): string[] {
    const page = this.#names('name >= max(?, ?) ORDER BY name LIMIT 1000', prefix, last);
    return page.filter((name) => name !== last && name.startsWith(prefix));
  }

  /** It replaces any other file of that name. */
  saveFile(id: number, name: string, facts: string): void {
    const sql = 'INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?)';
    this.file.run(sql, id, name, facts, checksumOf(id, name, facts));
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

  /** Returns false if that would take the catalog past this size, or fails. */
  saveIndex(
    file: number,
    map: Uint8Array,
    table: PackedTable | undefined,
    roomBytes: number,
  ): boolean {
    if (this.file.rowBytes + map.length + (table?.data.length ?? 0) > roomBytes) return false;
    if (table) {
      const { data, isSqueezed } = table;
      const checksum = crc32(data, crc32(`${file} ${Number(isSqueezed)}`));
      const sql = 'INSERT OR REPLACE INTO indexes VALUES (?, ?, ?, ?)';
      if (!this.file.run(sql, file, checksum, Number(isSqueezed), data)) return false;
      this.file.shrink();
    }
    return this.saveMap(file, map);
  }

  map(file: number): Uint8Array | undefined {
    type Row = { checksum: number; data: unknown };
    const [row] = this.file.all<Row>('SELECT * FROM seek_maps WHERE file = ?', file);
    const isIntact =
      Buffer.isBuffer(row?.data) && crc32(row.data, crc32(`${file}`)) === row.checksum;
    return isIntact ? (row.data as Buffer) : undefined;
  }

  saveMap(file: number, data: Uint8Array): boolean {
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

  /** A file's metadata and the size of its blocks, without loading it. */
  summariesOf(names: readonly string[]): { name: string; facts: string; bytes: number }[] {
    const sql = 'SELECT total(bytes) AS bytes FROM blocks WHERE file = ?';
    return names.flatMap((name) => {
      const { id, facts } = this.fileNamed(name) ?? {};
      return facts
        ? { name, facts, bytes: this.file.all<{ bytes: number }>(sql, id)[0]?.bytes ?? 0 }
        : [];
    });
  }

  /** The rows of each of these blocks. */
  extents(blocks: readonly ExtentKey[]): ExtentRow[][] {
    const numbers = Array.from({ length: MAX_EXTENTS }, (_, i) => `$number + ${i * NUMBER_STEP}`);
    const sql = `SELECT * FROM blocks WHERE file = $file AND number IN (${numbers.join()})`;
    return blocks.map(([file, number]) => this.file.all<ExtentRow>(sql, { file, number }));
  }

  /** False also when it cannot tell. */
  lacksExtent(file: number, number: number): boolean {
    const sql = 'SELECT count(*) AS count FROM blocks WHERE file = ? AND number = ?';
    return this.file.all<{ count: number }>(sql, file, number)[0]?.count === 0;
  }

  /** Returns whether all of it was stored. */
  replaceExtents(
    removed: ExtentKey[],
    added: (readonly [file: number, row: ExtentRow])[],
  ): boolean {
    const { db } = this.file;
    const keys = this.#stale?.db === db ? [...this.#stale.keys, ...removed] : removed;
    const replace = (): boolean => {
      const remove = db.prepare('DELETE FROM blocks WHERE file = ? AND number = ?');
      const add = db.prepare('INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?, ?)');
      for (const key of keys) remove.run(...key);
      for (const [file, row] of added)
        add.run(file, row.number, row.bytes, row.runs, row.checksums);
      return true;
    };
    const isStored = this.file.attempt(() => db.transaction(replace)()) ?? false;
    // Rows that are refused during a reopening were meant for the catalog before.
    this.#stale = isStored || this.file.isFenced ? undefined : { db, keys };
    return isStored;
  }

  /** One step of the search for ids that have blocks and no file: their removal was interrupted. */
  orphansAfter(from: number): { ids: number[]; to: number | undefined } {
    const last = `SELECT max(file) AS id FROM
                  (SELECT file FROM blocks WHERE file > ? ORDER BY file LIMIT ${ORPHAN_STEP_BLOCKS})`;
    const between = `SELECT DISTINCT file AS id FROM blocks WHERE file > ? AND file <= ?
                     AND file NOT IN (SELECT id FROM files)`;
    const to = this.file.all<{ id: number | null }>(last, from)[0]?.id ?? undefined;
    return {
      to,
      ids: to ? this.file.all<{ id: number }>(between, from, to).map(({ id }) => id) : [],
    };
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
