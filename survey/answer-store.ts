import type Database from 'better-sqlite3';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, SeekcacheError } from '../src/common/errors.js';
import { openSqlite } from '../src/common/sqlite.js';
import type { Participant } from './participant.js';
import type { Answer } from './protocol.js';
import { copyInMemory, isOutdated, upgrade } from './store-format.js';
import { designIdOf, wordingIdOf, type Study } from './study/study.js';

export interface StudySummary {
  readonly id: string;
  readonly title: string;
  readonly firstServed: string;
  readonly participants: number;
}

/** Everything that is stored about one study. */
export interface StudyRecord {
  /** As it was served last. */
  readonly study: Study;
  readonly wordings: readonly { id: string; firstServed: string; study: Study }[];
  readonly participants: readonly Participant[];
  /** How many withdrew or were deleted. */
  readonly deleted: number;
}

const NUMBER_LIKE_ID = `(external_id GLOB '[pP][1-9]*' AND external_id NOT GLOB '?*[^0-9]*')`;

type AsJson<Row, Key extends keyof Row> = Omit<Row, Key> & Record<Key, string>;

/**
 * The survey's own SQLite file. Unlike the cache's, it is never locked against other processes,
 * so it can be exported while serving, and never replaced when damaged.
 */
export class AnswerStore {
  private constructor(private readonly db: Database.Database) {}

  static pathIn(dataDir: string): string {
    return join(dataDir, 'survey.sqlite');
  }

  /** Reading leaves the folder alone: no file reads as empty, and an old one is upgraded in memory. */
  static open(dataDir: string, access: 'read' | 'write'): AnswerStore {
    const path = AnswerStore.pathIn(dataDir);
    let db: Database.Database | undefined;
    try {
      if (access === 'write') mkdirSync(dataDir, { recursive: true });
      db = openSqlite(access === 'write' || existsSync(path) ? path : ':memory:');
      if (access === 'read' && !db.memory && isOutdated(db)) {
        const file = db;
        db = copyInMemory(file);
        file.close();
      }
      if (isOutdated(db)) upgrade(db);
      // An answer is on the disk before it is acknowledged, and a deleted one is overwritten.
      db.pragma('synchronous = FULL');
      db.pragma('secure_delete = ON');
      return new AnswerStore(db);
    } catch (error) {
      db?.close();
      throw new SeekcacheError('data-unusable', `Cannot open ${path}: ${messageOf(error)}.`);
    }
  }

  /** For one piece of work. Neither kind of access makes a file where there is none. */
  static using<Result>(
    dataDir: string,
    access: 'read' | 'change',
    work: (store: AnswerStore) => Result,
  ): Result {
    const writes = access === 'change' && existsSync(AnswerStore.pathIn(dataDir));
    const store = AnswerStore.open(dataDir, writes ? 'write' : 'read');
    try {
      return work(store);
    } finally {
      store.close();
    }
  }

  close(): void {
    this.db.close();
  }

  /** Runs reads and writes as one step, even against another process on the same file. */
  atomically<Result>(work: () => Result): Result {
    return this.db.transaction(work).immediate();
  }

  /**
   * Keeps a study's definition beside its answers. If a stored study has the same design, this is
   * a new wording of that one, and comes back with its id.
   */
  addStudy(given: Study, { isLatest }: { isLatest: boolean }): Study {
    return this.atomically(() => {
      const [design, wording] = [designIdOf(given), wordingIdOf(given)];
      // Format 1 can hold several of one design, since there each wording was a study.
      const alike = this.studies().filter(({ id }) => designIdOf(this.study(id)) === design);
      const { id } = alike.find(({ participants }) => participants > 0) ?? alike[0] ?? given;
      const study = { ...given, id };
      const row = { id, wording, definition: JSON.stringify(study), isLatest: Number(isLatest) };
      for (const sql of [
        `INSERT INTO studies (id, definition, serving_order) VALUES (@id, @definition, 0)
         ON CONFLICT DO UPDATE SET definition = @definition`,
        `UPDATE studies SET serving_order = (SELECT max(serving_order) + 1 FROM studies)
         WHERE id = @id AND @isLatest`,
        `INSERT INTO wordings (study, id, definition) VALUES (@id, @wording, @definition)
         ON CONFLICT DO NOTHING`,
      ]) {
        this.db.prepare(sql).run(row);
      }
      return study;
    });
  }

  /** The most recently served comes first. */
  studies(): StudySummary[] {
    return this.db
      .prepare<[], StudySummary>(
        `SELECT id, definition ->> 'title' AS title, first_served AS firstServed,
           (SELECT count(*) FROM participants WHERE study = studies.id AND NOT is_deleted) AS participants
         FROM studies ORDER BY serving_order DESC, rowid DESC`,
      )
      .all();
  }

  /** In this wording, or else as it was served last. */
  study(id: string, wordingId?: string): Study {
    const definition = wordingId
      ? this.value<string>(
          'SELECT definition FROM wordings WHERE study = ? AND id = ?',
          id,
          wordingId,
        )
      : this.value<string>('SELECT definition FROM studies WHERE id = ?', id);
    if (definition) return JSON.parse(definition) as Study;
    const known = this.studies().map((study) => study.id);
    throw new SeekcacheError(
      'not-found',
      wordingId
        ? 'This study has no such wording.'
        : `There is no study "${id}". Stored studies: ${known.join(', ') || 'none'}.`,
    );
  }

  record(id: string): StudyRecord {
    const wordings = this.db.prepare<[string], { id: string; firstServed: string }>(
      'SELECT id, first_served AS firstServed FROM wordings WHERE study = ? ORDER BY rowid',
    );
    return this.db.transaction(() => ({
      study: this.study(id),
      wordings: wordings.all(id).map((row) => ({ ...row, study: this.study(id, row.id) })),
      participants: this.select('study = ?', id),
      deleted: this.value<number>(
        'SELECT count(*) FROM participants WHERE study = ? AND is_deleted',
        id,
      )!,
    }))();
  }

  addParticipant(keyHash: string, participant: Omit<Participant, 'id' | 'answers'>): void {
    this.db
      .prepare(
        `INSERT INTO participants
           (key_hash, study, wording, completion_code, external_id, repeat_of, details, trials)
         VALUES
           (@keyHash, @studyId, @wordingId, @completionCode, @externalId, @repeatOf, @details, @trials)
         ON CONFLICT DO NOTHING`,
      )
      .run({ keyHash, ...asRow(participant) });
  }

  updateParticipant(participant: Participant): void {
    this.db
      .prepare(
        `UPDATE participants SET completion_code = @completionCode, details = @details, trials = @trials
         WHERE id = @id`,
      )
      .run(asRow(participant));
  }

  participant(keyHash: string): Participant | undefined {
    return this.select('key_hash = ?', keyHash)[0];
  }

  /** In every study. */
  withExternalId(externalId: string): Participant[] {
    return this.select('external_id = ?', externalId);
  }

  withNumber(id: number): Participant[] {
    return this.select('id = ?', id);
  }

  withCode(code: string): Participant[] {
    return code ? this.select('completion_code = upper(?)', code) : [];
  }

  /** Whether anyone has had this number, even if they were deleted since. */
  hasIssued(id: number): boolean {
    return this.value('SELECT 1 FROM participants WHERE id = ?', id) !== undefined;
  }

  /** Whether anyone has had an ID that reads like a number of the survey's own, such as `P7`. */
  hasNumberLikeIds(): boolean {
    const condition = `${NUMBER_LIKE_ID} OR details ->> 'hadNumberLikeId'`;
    return this.value(`SELECT 1 FROM participants WHERE ${condition}`) !== undefined;
  }

  /** All of this person's visits to one study, the given one among them. */
  visitsOf({ id, repeatOf }: Participant): Participant[] {
    return this.select('id = ? OR repeat_of = ?', repeatOf ?? id, repeatOf ?? id);
  }

  addAnswer(participant: number, answer: Answer): void {
    const { index, rating, shownDelayMs, shownEarlySeconds, stallMs, hidden, ...details } = answer;
    this.db
      .prepare('INSERT INTO answers VALUES (?, ?, ?, ?, ?, ?, ?, ?)')
      .run(
        participant,
        index,
        rating,
        shownDelayMs,
        shownEarlySeconds,
        stallMs,
        Number(hidden),
        JSON.stringify(details),
      );
  }

  /** Only an empty row stays, so that they can be counted and nobody else gets their number. */
  delete(participants: readonly Participant[]): void {
    this.atomically(() => {
      for (const { id } of participants) {
        this.db.prepare('DELETE FROM answers WHERE participant = ?').run(id);
        this.db
          .prepare(
            `UPDATE participants SET is_deleted = 1, key_hash = id, completion_code = '', wording = NULL,
               external_id = NULL, repeat_of = NULL, trials = '[]',
               details = iif(${NUMBER_LIKE_ID}, '{"hadNumberLikeId":true}', '{}')
             WHERE id = ? AND NOT is_deleted`,
          )
          .run(id);
      }
    });
    // The log still holds the pages as they were.
    this.db.pragma('wal_checkpoint(TRUNCATE)');
  }

  private value<Value>(sql: string, ...parameters: unknown[]): Value | undefined {
    return this.db
      .prepare<unknown[], Value>(sql)
      .pluck()
      .get(...parameters);
  }

  private select(condition: string, ...parameters: unknown[]): Participant[] {
    const answers = this.db.prepare<
      [number],
      Omit<Answer, 'hidden'> & { hidden: number; details: string }
    >(
      `SELECT trial AS "index", rating, shown_delay_ms AS shownDelayMs,
         shown_early_seconds AS shownEarlySeconds, stall_ms AS stallMs, hidden, details
       FROM answers WHERE participant = ? ORDER BY trial`,
    );
    return this.db
      .prepare<unknown[], AsJson<Omit<Participant, 'answers'>, 'trials' | 'details'>>(
        `SELECT id, study AS studyId, wording AS wordingId, completion_code AS completionCode,
           external_id AS externalId, repeat_of AS repeatOf, details, trials
         FROM participants WHERE NOT is_deleted AND (${condition}) ORDER BY id`,
      )
      .all(...parameters)
      .map((row) => ({
        ...row,
        details: JSON.parse(row.details) as Participant['details'],
        trials: JSON.parse(row.trials) as Participant['trials'],
        answers: answers.all(row.id).map(({ details, hidden, ...answer }) => ({
          ...answer,
          hidden: hidden === 1,
          ...(JSON.parse(details) as object),
        })),
      }));
  }
}

function asRow(participant: Pick<Participant, 'details' | 'trials'>): object {
  const { details, trials } = participant;
  return { ...participant, details: JSON.stringify(details), trials: JSON.stringify(trials) };
}
