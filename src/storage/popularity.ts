import type Database from 'better-sqlite3';
import type { PastViewing } from '../cache/video.js';
import { DatabaseFile } from './database.js';

export const MIGRATIONS = [
  `CREATE TABLE viewings (
     id INTEGER PRIMARY KEY,
     video TEXT NOT NULL,
     at_ms INTEGER NOT NULL,
     position_seconds REAL NOT NULL,
     watched_seconds REAL NOT NULL,
     is_exact INTEGER NOT NULL
   );
   CREATE INDEX viewings_by_video ON viewings (video, id);`,
  // The row with no name is what the policy has learnt across all videos.
  `CREATE TABLE learnt (video TEXT PRIMARY KEY, at_ms INTEGER NOT NULL, data BLOB NOT NULL);`,
];

const COLUMNS = 'video, at_ms, position_seconds, watched_seconds, is_exact';

export const MAX_VIEWINGS_PER_VIDEO = 5000;
const MAX_TRIMMED_AT_ONCE = 5000;
const RECENT_VIEWINGS = 20_000;

export interface Past {
  /** By id, oldest first. */
  readonly viewings: readonly (readonly [number, PastViewing])[];
  readonly learnt: Uint8Array | undefined;
}

/** The rows of popularity.sqlite. */
export class Popularity {
  readonly file: DatabaseFile;
  lastId = 0;
  /** The videos that have had viewings since they were last trimmed. */
  readonly #grown = new Set<string>();

  constructor(path: string, logBytes: number, onError: (error: unknown) => void) {
    const onOpen = (db: Database.Database): void => {
      db.prepare(
        `SELECT ${COLUMNS}, (SELECT data FROM learnt WHERE video AND at_ms) FROM viewings`,
      );
      const lastId = Number(db.prepare('SELECT max(id) FROM viewings').pluck().get());
      this.lastId = Math.max(this.lastId, lastId);
    };
    const options = { path, migrations: MIGRATIONS, logBytes, isPrecious: true };
    this.file = new DatabaseFile({ ...options, onOpen, onError });
  }

  saveViewing(id: number, video: string, viewing: PastViewing): void {
    const { atMs, positionSeconds, watchedSeconds, isExact } = viewing;
    const sql = 'INSERT OR REPLACE INTO viewings VALUES (?, ?, ?, ?, ?, ?)';
    this.file.run(sql, id, video, atMs, positionSeconds, watchedSeconds, isExact ? 1 : 0);
    this.lastId = Math.max(this.lastId, id);
    this.#grown.add(video);
  }

  saveLearnt(video: string, data: Uint8Array): void {
    this.file.run('INSERT OR REPLACE INTO learnt VALUES (?, ?, ?)', video, Date.now(), data);
  }

  pastOf(video: string): Past {
    const sql = `SELECT id, at_ms AS atMs, position_seconds AS positionSeconds,
                 watched_seconds AS watchedSeconds, is_exact AS isExact FROM viewings
                 WHERE video = ? ORDER BY id`;
    const nowMs = Date.now();
    const viewings = this.file
      .all<Record<'id' | keyof PastViewing, number>>(sql, video)
      .filter((row) => Object.values(row).every((value) => Number.isFinite(value) && value >= 0))
      .slice(-MAX_VIEWINGS_PER_VIDEO)
      .map(({ id, atMs, isExact, ...rest }) => {
        return [id, { ...rest, atMs: Math.min(atMs, nowMs), isExact: isExact === 1 }] as const;
      });
    const [row] = this.file.all<{ data: unknown }>(
      'SELECT data FROM learnt WHERE video = ?',
      video,
    );
    return { viewings, learnt: Buffer.isBuffer(row?.data) ? row.data : undefined };
  }

  busiest(sinceMs: number): string[] {
    const sql = `SELECT video FROM viewings NOT INDEXED WHERE id > ? AND at_ms >= ?
                 GROUP BY video ORDER BY count(*) DESC, video`;
    const rows = this.file.all<{ video: string }>(sql, this.lastId - RECENT_VIEWINGS, sinceMs);
    return rows.map(({ video }) => video);
  }

  renameVideo(from: string, to: string): void {
    this.file.run('UPDATE viewings SET video = ? WHERE video = ?', to, from);
    this.file.run('UPDATE OR REPLACE learnt SET video = ? WHERE video = ?', to, from);
  }

  async copyTo(path: string): Promise<void> {
    await this.file.db.backup(path);
  }

  /** Mends the file, and forgets the oldest rows if it is too large. */
  tidy(roomBytes: number): void {
    const { file } = this;
    file.reopen();
    const trim = `DELETE FROM viewings WHERE video = $video AND id <= (SELECT id FROM viewings
                  WHERE video = $video ORDER BY id DESC LIMIT 1 OFFSET ${MAX_VIEWINGS_PER_VIDEO})`;
    if (this.#grown.size > 0)
      file.batch(() => this.#grown.forEach((video) => file.run(trim, { video })));
    this.#grown.clear();
    const excessBytes = file.rowBytes - roomBytes;
    if (excessBytes > 0) {
      // A row and its index entry take at least 50 bytes, and seldom more than 200.
      file.run(
        'DELETE FROM viewings WHERE id IN (SELECT id FROM viewings ORDER BY id LIMIT ?)',
        Math.min(MAX_TRIMMED_AT_ONCE, Math.ceil(excessBytes / 100)),
      );
      file.run(
        `DELETE FROM learnt WHERE rowid IN (SELECT rowid FROM (SELECT rowid, sum(length(data))
         OVER (ORDER BY video != '', at_ms DESC, rowid) AS bytes FROM learnt) WHERE bytes > ?)`,
        roomBytes / 2,
      );
    }
    file.shrink();
  }
}
