import type Database from 'better-sqlite3';
import { sqlite } from '../common/sqlite.js';
import { BLOCK_BYTES } from './block.js';
import { PAGE_BYTES } from './disk-space.js';

const paged = (bytes: string): string =>
  `(${bytes} + ${PAGE_BYTES - 1}) / ${PAGE_BYTES} * ${PAGE_BYTES}`;

const count = (row: 'new' | 'old', sign: '+' | '-'): string =>
  `UPDATE totals SET bytes = bytes ${sign} ${row}.bytes,
                     disk_bytes = disk_bytes ${sign} ${paged(`${row}.bytes`)};`;

const RECOUNT = `UPDATE totals SET files = (SELECT count(*) FROM files), (bytes, disk_bytes) =
                   (SELECT total(bytes), total(${paged('bytes')}) FROM blocks);`;

export const IS_PINNED = `instr(facts, '"isPinned":true')`;
export const IS_REFUSED = `instr(facts, '"denial":')`;
export const IS_TITLE = `instr(facts, '"isEntry":true')`;

export const MIGRATIONS = [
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
  // Totals and pins are at hand without a pass over the rows, so a large cache starts at once.
  // `indexes` has the sample tables. A file of format 1 gets its seek map when it is first loaded.
  `CREATE TABLE seek_maps (file INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, data BLOB NOT NULL);
   CREATE INDEX pinned_files ON files (id) WHERE ${IS_PINNED};
   CREATE INDEX refused_files ON files (id) WHERE ${IS_REFUSED};
   CREATE INDEX title_files ON files (id) WHERE ${IS_TITLE};
   CREATE TABLE totals (files INTEGER, bytes INTEGER, disk_bytes INTEGER);
   INSERT INTO totals VALUES (0, 0, 0);
   ${RECOUNT}
   CREATE TRIGGER file_added AFTER INSERT ON files BEGIN UPDATE totals SET files = files + 1; END;
   CREATE TRIGGER file_removed AFTER DELETE ON files BEGIN UPDATE totals SET files = files - 1; END;
   CREATE TRIGGER block_added AFTER INSERT ON blocks BEGIN ${count('new', '+')} END;
   CREATE TRIGGER block_removed AFTER DELETE ON blocks BEGIN ${count('old', '-')} END;`,
  // A block may now have several rows. Names with a query may hold a token, and are looked over once.
  `CREATE TABLE unvetted AS SELECT id FROM files WHERE instr(name, '?');`,
];

const COLUMNS = {
  files: 'id, name, facts, checksum',
  indexes: 'file, checksum, is_squeezed, data',
  seek_maps: 'file, checksum, data',
  blocks: 'file, number, bytes, runs, checksums',
  totals: 'files, bytes, disk_bytes',
};

/** Far more than a cache can use up, and far below where numbers lose digits. */
const MAX_ID = 2 ** 48;

/** Returns the greatest id in use. Fails as damage only on rows that no seekcache could write. */
export function checkCatalog(db: Database.Database, isSmall: boolean): number {
  const value = (sql: string): unknown => db.prepare(sql).pluck().get();
  for (const [table, columns] of Object.entries(COLUMNS)) {
    db.prepare(`SELECT ${columns} FROM ${table}`);
  }
  const ids = ['id) FROM files', 'file) FROM blocks', 'file) FROM indexes', 'file) FROM seek_maps']
    .flatMap((rest) => [`SELECT max(${rest}`, `SELECT min(${rest}`])
    .map((sql) => Number(value(sql)));
  const odd = `SELECT 1 FROM blocks WHERE number NOT BETWEEN 0 AND 1e7
    OR bytes NOT BETWEEN 1 AND ${BLOCK_BYTES} OR typeof(file + number + bytes) != 'integer'`;
  if ((isSmall && value(odd)) || !ids.every((id) => id >= 0 && id < MAX_ID)) {
    throw new (sqlite().SqliteError)('a row makes no sense', 'SQLITE_CORRUPT');
  }
  // Replacing a row then runs the triggers of its removal.
  db.pragma('recursive_triggers = ON');
  if (isSmall) db.exec(RECOUNT);
  return Math.max(...ids);
}
