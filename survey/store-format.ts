// The survey's SQLite file, built up one format at a time. A new file takes every step.
import type Database from 'better-sqlite3';
import { sqlite } from '../src/common/sqlite.js';
import { REFERENCE } from './condition.js';
import { studySchema } from './study/schema.js';
import { wordingIdOf, type Study } from './study/study.js';

const FORMAT_1 = `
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
  ) STRICT, WITHOUT ROWID;`;

const FORMAT_2 = `
  CREATE TABLE wordings (
    study TEXT NOT NULL REFERENCES studies,
    id TEXT NOT NULL,
    definition TEXT NOT NULL,
    first_served TEXT NOT NULL DEFAULT CURRENT_DATE,
    PRIMARY KEY (study, id)
  ) STRICT;
  ALTER TABLE participants ADD wording TEXT;
  ALTER TABLE participants ADD external_id TEXT COLLATE NOCASE;
  ALTER TABLE participants ADD repeat_of INTEGER;
  ALTER TABLE participants ADD details TEXT NOT NULL DEFAULT '{}';
  ALTER TABLE participants ADD is_deleted INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE answers ADD details TEXT NOT NULL DEFAULT '{}';
  CREATE INDEX participants_by_external_id ON participants (external_id);
  CREATE INDEX participants_by_first_visit ON participants (repeat_of);`;

/** Format 1 had no low starts, and each of its studies had one wording. */
function toFormat2(db: Database.Database): void {
  db.exec(FORMAT_2);
  const defaults = studySchema.parse({});
  const withLow = (condition: object): typeof REFERENCE => ({ ...REFERENCE, ...condition });
  for (const text of db.prepare<[], string>('SELECT definition FROM studies').pluck().all()) {
    const old = JSON.parse(text) as Study;
    const wording = { ...defaults.wording, ...old.wording };
    const study = { ...defaults, ...old, wording, conditions: old.conditions.map(withLow) };
    const row = { id: study.id, wording: wordingIdOf(study), definition: JSON.stringify(study) };
    for (const sql of [
      'UPDATE studies SET definition = @definition WHERE id = @id',
      'INSERT INTO wordings SELECT id, @wording, definition, first_served FROM studies WHERE id = @id',
      'UPDATE participants SET wording = @wording WHERE study = @id',
    ]) {
      db.prepare(sql).run(row);
    }
  }
  db.function('with_low', (trials: string) =>
    JSON.stringify((JSON.parse(trials) as object[]).map(withLow)),
  );
  db.exec('UPDATE participants SET trials = with_low(trials)');
}

const STEPS = [(db: Database.Database): unknown => db.exec(FORMAT_1), toFormat2];

const formatOf = (db: Database.Database): number =>
  db.pragma('user_version', { simple: true }) as number;

/** Whether `upgrade` has work to do. A file from a newer release is refused. */
export function isOutdated(db: Database.Database): boolean {
  if (formatOf(db) <= STEPS.length) return formatOf(db) < STEPS.length;
  throw new Error(`it has format ${formatOf(db)}, from a newer seekcache. Upgrade to read it`);
}

/** All of it or none, even against another process on the same file. */
export function upgrade(db: Database.Database): void {
  db.pragma('journal_mode = WAL');
  db.transaction(() => {
    for (const step of STEPS.slice(formatOf(db))) step(db);
    db.pragma(`user_version = ${STEPS.length}`);
  }).immediate();
}

export function copyInMemory(db: Database.Database): Database.Database {
  // These two bytes of the header ask for a write-ahead log, which memory cannot have.
  return new (sqlite())(db.serialize().fill(1, 18, 20));
}
