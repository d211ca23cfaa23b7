import type Database from 'better-sqlite3';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { PastViewing } from '../cache/video.js';
import { decodeColumns, encodeColumns } from '../frames/columns.js';
import { DatabaseFile } from './database.js';
import type { DiskPlan } from './disk-space.js';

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

const MAX_VIEWINGS_PER_VIDEO = 5000;
const MAX_TRIMMED_AT_ONCE = 5000;
const RECENT_VIEWINGS = 20_000;

/**
 * Popularity. Any policy can learn from the latest viewings of each video, and one that saves what
 * it has learnt gets that back as well.
 */
export class History {
  readonly #file: DatabaseFile;
  /** Changes since the last flush. A viewing is saved when it starts, and again when it stops. */
  readonly #unsaved = new Map<number, { video: string; viewing: PastViewing }>();
  #lastId = 0;

  constructor(
    path: string,
    private readonly plan: DiskPlan,
    onError: (error: unknown) => void,
  ) {
    const onOpen = (db: Database.Database): void => {
      db.prepare(
        `SELECT ${COLUMNS}, (SELECT data FROM learnt WHERE video AND at_ms) FROM viewings`,
      );
      const lastId = Number(db.prepare('SELECT max(id) FROM viewings').pluck().get());
      this.#lastId = Math.max(this.#lastId, lastId);
    };
    const options = { path, migrations: MIGRATIONS, logBytes: plan.logBytes, isPrecious: true };
    this.#file = new DatabaseFile({ ...options, onOpen, onError });
  }

  get diskBytes(): number {
    return this.#file.diskBytes;
  }

  /** Returns an id. Pass it back to correct the same viewing. */
  record(video: string, viewing: PastViewing, id = ++this.#lastId): number {
    this.#unsaved.set(id, { video, viewing });
    return id;
  }

  /** Oldest first, and without those that have these ids. */
  of(video: string, except: readonly (number | undefined)[] = []): PastViewing[] {
    if ([...this.#unsaved.values()].some((entry) => entry.video === video)) this.flush();
    const sql = `SELECT id, at_ms AS atMs, position_seconds AS positionSeconds,
                 watched_seconds AS watchedSeconds, is_exact AS isExact FROM viewings
                 WHERE video = ? ORDER BY id`;
    const nowMs = Date.now();
    return this.#file
      .all<Record<'id' | keyof PastViewing, number>>(sql, video)
      .filter((row) => Object.values(row).every((value) => Number.isFinite(value) && value >= 0))
      .filter(({ id }) => !except.includes(id))
      .map(({ atMs, positionSeconds, watchedSeconds, isExact }) => {
        return {
          atMs: Math.min(atMs, nowMs),
          positionSeconds,
          watchedSeconds,
          isExact: isExact === 1,
        };
      });
  }

  /** The videos of the latest viewings, most viewed first. */
  busiest(): string[] {
    this.flush();
    const sql = `SELECT video FROM viewings NOT INDEXED WHERE id > ?
                 GROUP BY video ORDER BY count(*) DESC, video`;
    const rows = this.#file.all<{ video: string }>(sql, this.#lastId - RECENT_VIEWINGS);
    return rows.map(({ video }) => video);
  }

  /** What the policy last saved of a video, or of all. Undefined if that is damaged. */
  learnt(video = ''): object | undefined {
    const [row] = this.#file.all<{ data: Buffer }>(
      'SELECT data FROM learnt WHERE video = ?',
      video,
    );
    try {
      return row && decodeColumns<object>(inflateRawSync(row.data));
    } catch {
      return undefined;
    }
  }

  saveLearnt(learnt: object | undefined, video = ''): void {
    if (!learnt) return;
    const data = deflateRawSync(encodeColumns(learnt), { level: 1 });
    this.#file.run('INSERT OR REPLACE INTO learnt VALUES (?, ?, ?)', video, Date.now(), data);
  }

  /** In small steps, between which it stays in use. */
  async copyTo(path: string): Promise<void> {
    this.flush();
    await this.#file.db.backup(path);
  }

  batch(work: () => void): void {
    this.#file.batch(work);
  }

  flush(): void {
    if (this.#unsaved.size === 0) return;
    const unsaved = [...this.#unsaved];
    this.#unsaved.clear();
    const insert = 'INSERT OR REPLACE INTO viewings VALUES (?, ?, ?, ?, ?, ?)';
    const trim = `DELETE FROM viewings WHERE video = $video AND id <= (SELECT id FROM viewings
                  WHERE video = $video ORDER BY id DESC LIMIT 1 OFFSET ${MAX_VIEWINGS_PER_VIDEO})`;
    this.#file.batch(() => {
      for (const [id, { video, viewing }] of unsaved) {
        const { atMs, positionSeconds, watchedSeconds, isExact } = viewing;
        if (Number.isNaN(atMs + positionSeconds + watchedSeconds)) continue;
        this.#file.run(insert, id, video, atMs, positionSeconds, watchedSeconds, isExact ? 1 : 0);
      }
      for (const video of new Set(unsaved.map(([, entry]) => entry.video))) {
        this.#file.run(trim, { video });
      }
    });
  }

  checkpoint(): Promise<void> {
    return this.#file.checkpoint();
  }

  /** Saves what is new, mends the file, and forgets the oldest rows if it is too large. */
  tidy(): void {
    this.#file.reopen();
    this.flush();
    const excessBytes = this.#file.rowBytes - this.plan.historyBytes;
    if (excessBytes > 0) {
      // A row and its index entry take at least 50 bytes, and seldom more than 200.
      this.#file.run(
        'DELETE FROM viewings WHERE id IN (SELECT id FROM viewings ORDER BY id LIMIT ?)',
        Math.min(MAX_TRIMMED_AT_ONCE, Math.ceil(excessBytes / 100)),
      );
      this.#file.run(
        `DELETE FROM learnt WHERE rowid IN (SELECT rowid FROM (SELECT rowid, sum(length(data))
         OVER (ORDER BY video != '', at_ms DESC, rowid) AS bytes FROM learnt) WHERE bytes > ?)`,
        this.plan.historyBytes / 2,
      );
    }
    this.#file.shrink();
  }

  close(): void {
    this.flush();
    this.#file.close();
  }
}
