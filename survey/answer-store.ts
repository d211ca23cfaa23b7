import type Database from 'better-sqlite3';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, SeekcacheError } from '../src/common/errors.js';
import { openSqlite } from '../src/common/sqlite.js';
import type { Answer, StudySummary } from './protocol.js';
import type { Study } from './study.js';
import type { Trial } from './trial-plan.js';

const FORMAT = 1;
const SCHEMA = `
  CREATE TABLE studies (
    id TEXT PRIMARY KEY,
    definition TEXT NOT NULL,
    first_served TEXT NOT NULL DEFAULT CURRENT_DATE,
    serving_order INTEGER NOT NULL
  ) STRICT;
  CREATE TABLE participants (
    id INTEGER PRIMARY KEY,
    study TEXT NOT NULL REFERENCES studies,
    key_hash TEXT NOT NULL UNIQUE,
    completion_code TEXT NOT NULL,
    trials TEXT NOT NULL
  ) STRICT;
  CREATE INDEX participants_by_study ON participants (study);
  CREATE TABLE answers (
    participant INTEGER NOT NULL REFERENCES participants,
    trial INTEGER NOT NULL,
    rating INTEGER NOT NULL,
    shown_delay_ms REAL NOT NULL,
    shown_early_seconds REAL NOT NULL,
    stall_ms REAL NOT NULL,
    hidden INTEGER NOT NULL,
    PRIMARY KEY (participant, trial)
  ) STRICT, WITHOUT ROWID;
  PRAGMA user_version = ${FORMAT};`;

export interface Participant {
  readonly id: number;
  readonly studyId: string;
  readonly completionCode: string;
  readonly trials: readonly Trial[];
  /** In the order of `trials`, with no gaps. */
  readonly answers: readonly Answer[];
}

const PARTICIPANTS =
  'SELECT id, study AS studyId, completion_code AS completionCode, trials FROM participants';
type ParticipantRow = Omit<Participant, 'trials' | 'answers'> & { trials: string };

function prepare(db: Database.Database): void {
  const format = (): number => db.pragma('user_version', { simple: true }) as number;
  if (format() > FORMAT) {
    throw new Error(`it has format ${format()}, from a newer seekcache. Upgrade to read it`);
  }
  if (format() === 0) {
    db.pragma('journal_mode = WAL');
    db.transaction(() => format() === 0 && db.exec(SCHEMA)).immediate();
  }
  // An answer is on the disk before it is acknowledged.
  db.pragma('synchronous = FULL');
}

/**
 * The survey's own SQLite file. Unlike the cache's, it is never locked against other processes,
 * so it can be exported while serving, and never replaced when damaged.
 */
export class AnswerStore {
  private constructor(private readonly db: Database.Database) {}

  static pathIn(dataDir: string): string {
    return join(dataDir, 'survey.sqlite');
  }

  /** Unless asked to create it, a folder without answers reads as empty and is left alone. */
  static open(dataDir: string, { create }: { create: boolean }): AnswerStore {
    const path = AnswerStore.pathIn(dataDir);
    let db: Database.Database | undefined;
    try {
      if (create) mkdirSync(dataDir, { recursive: true });
      db = openSqlite(create || existsSync(path) ? path : ':memory:');
      prepare(db);
      return new AnswerStore(db);
    } catch (error) {
      db?.close();
      throw new SeekcacheError('data-unusable', `Cannot open ${path}: ${messageOf(error)}.`);
    }
  }

  close(): void {
    this.db.close();
  }

  /** Runs reads and writes as one step, even against another process on the same file. */
  atomically<Result>(work: () => Result): Result {
    return this.db.transaction(work).immediate();
  }

  /** Keeps a study's definition beside its answers, and makes it the latest. */
  addStudy(study: Study): void {
    this.db
      .prepare(
        `INSERT INTO studies (id, definition, serving_order)
         VALUES (?, ?, (SELECT ifnull(max(serving_order), 0) + 1 FROM studies))
         ON CONFLICT DO UPDATE SET serving_order = excluded.serving_order`,
      )
      .run(study.id, JSON.stringify(study));
  }

  /** The most recently served comes first. */
  studies(): StudySummary[] {
    return this.db
      .prepare<[], StudySummary>(
        `SELECT id, definition ->> 'title' AS title, first_served AS firstServed,
           (SELECT count(*) FROM participants WHERE study = studies.id) AS participants
         FROM studies ORDER BY serving_order DESC`,
      )
      .all();
  }

  study(id: string): Study {
    const select = this.db.prepare<[string], string>('SELECT definition FROM studies WHERE id = ?');
    const definition = select.pluck().get(id);
    if (definition) return JSON.parse(definition) as Study;
    const known = this.studies().map((study) => study.id);
    throw new SeekcacheError(
      'not-found',
      `There is no study "${id}". Stored studies: ${known.join(', ') || 'none'}.`,
    );
  }

  addParticipant(keyHash: string, participant: Omit<Participant, 'id' | 'answers'>): void {
    const { studyId, completionCode, trials } = participant;
    this.db
      .prepare(
        `INSERT INTO participants (study, key_hash, completion_code, trials)
         VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING`,
      )
      .run(studyId, keyHash, completionCode, JSON.stringify(trials));
  }

  participant(keyHash: string): Participant | undefined {
    return this.load(`${PARTICIPANTS} WHERE key_hash = ?`, keyHash)[0];
  }

  participants(studyId: string): Participant[] {
    return this.load(`${PARTICIPANTS} WHERE study = ? ORDER BY id`, studyId);
  }

  addAnswer(participant: number, answer: Answer): void {
    this.db
      .prepare(
        `INSERT INTO answers VALUES
         (@participant, @index, @rating, @shownDelayMs, @shownEarlySeconds, @stallMs, @hidden)`,
      )
      .run({ ...answer, participant, hidden: Number(answer.hidden) });
  }

  private load(sql: string, parameter: string): Participant[] {
    const answers = this.db.prepare<[number], Omit<Answer, 'hidden'> & { hidden: number }>(
      `SELECT trial AS "index", rating, shown_delay_ms AS shownDelayMs,
         shown_early_seconds AS shownEarlySeconds, stall_ms AS stallMs, hidden
       FROM answers WHERE participant = ? ORDER BY trial`,
    );
    return this.db
      .prepare<[string], ParticipantRow>(sql)
      .all(parameter)
      .map((row) => ({
        ...row,
        trials: JSON.parse(row.trials) as Trial[],
        answers: answers.all(row.id).map((answer) => ({ ...answer, hidden: answer.hidden === 1 })),
      }));
  }
}
