import { statSync } from 'node:fs';
import { readText } from '../src/tables/read-text.js';
import { formatCsv } from '../src/tables/write-csv.js';
import { AnswerStore, type StudyRecord } from './answer-store.js';
import { conditionName, stimulusName, type Condition } from './condition.js';
import {
  failedAttention,
  failedScreening,
  hasFinished,
  nameOf,
  replyTo,
  stageOf,
  type Participant,
} from './participant.js';
import type { Shown } from './protocol.js';
import { footageOf, wordsOf, type Study } from './study/study.js';
import type { Trial } from './trial-plan.js';

const EXPORT_VERSION = 1;
/** A start that is merely late is still a wait that can be rated. This much later, it is a fault. */
const MAX_LATE_MS = 5000;
/** The tolerance for stalls is for this much playback. */
const STALL_SPAN_SECONDS = 3;

type Cell = string | number | boolean | null;

/** One seek, as planned and as shown. */
interface SeekCells extends Condition {
  readonly shownDelayMs: number;
  readonly shownEarlySeconds: number;
  readonly shownLowSeconds: number;
  readonly stallMs: number;
  readonly droppedFrames: number | null;
  readonly totalFrames: number | null;
}

/** It also has the participant's cells, and for a pair the second seek's, as `secondStallMs`. */
export interface AnswerRow extends SeekCells {
  readonly [column: string]: Cell;
  readonly participant: string;
  readonly stimulus: string;
  readonly rating: number | null;
  /** Why the analysis leaves this row out, or null if it counts. */
  readonly excluded: string | null;
  readonly kind: Trial['kind'];
  readonly clip: string;
  readonly hidden: boolean;
  readonly offTarget: boolean;
}

/** It also has a cell for each kept parameter of the link, and for each question. */
export interface ParticipantRow {
  readonly [column: string]: Cell;
  readonly participant: string;
  readonly status: 'finished' | 'unfinished' | 'failed-attention' | 'screened-out' | 'repeat';
  readonly answered: number;
  readonly externalId: string | null;
  readonly repeatOf: string | null;
  readonly completionCode: string | null;
  readonly wording: string;
}

export interface Turnout {
  readonly started: number;
  readonly finished: number;
  readonly failedAttention: number;
  readonly screenedOut: number;
  readonly repeats: number;
  readonly deleted: number;
  readonly flaggedTrials: number;
}

/** Every answer to one study, with the definition needed to run it again. */
export interface SurveyExport {
  readonly version: number;
  /** Null until a study has been served. */
  readonly study: Study | null;
  readonly wordings: readonly { readonly id: string; readonly firstServed: string }[];
  readonly turnout: Turnout;
  readonly participants: readonly ParticipantRow[];
  readonly answers: readonly AnswerRow[];
}

/** In this order at the left. Scripts may count on their places. */
const FIRST_COLUMNS = `participant stimulus rating excluded study trial kind clip momentSeconds
  delaySeconds earlySeconds shownDelayMs shownEarlySeconds stallMs hidden offTarget expectedRating
  completionCode externalId repeatOf wording`.split(/\s+/);

export const secondColumn = (column: string): string =>
  `second${column[0]!.toUpperCase()}${column.slice(1)}`;

function participantRows({ study, participants }: StudyRecord): ParticipantRow[] {
  const parameters = new Set(participants.flatMap((p) => Object.keys(p.details.parameters ?? {})));
  // Of one person's visits, the first that was not abandoned is the one that can count.
  const settled = new Set<number>();
  const statusOf = (participant: Participant): ParticipantRow['status'] => {
    const person = participant.repeatOf ?? participant.id;
    if (settled.has(person)) return 'repeat';
    const status =
      (failedScreening(study, participant) && 'screened-out') ||
      (failedAttention(participant) && 'failed-attention') ||
      (hasFinished(participant) ? 'finished' : 'unfinished');
    if (status !== 'unfinished') settled.add(person);
    return status;
  };
  return participants.map((participant) => {
    const { id, externalId, repeatOf, completionCode, details } = participant;
    const replies = study.questionnaire.map((question) => {
      const reply = replyTo(question, participant) ?? null;
      const option = typeof reply === 'number' ? question.options?.[reply] : undefined;
      return [`question.${question.id}`, option ?? reply];
    });
    const kept = new Map(Object.entries(details.parameters ?? {}));
    return {
      participant: nameOf(id),
      status: statusOf(participant),
      answered: participant.answers.length,
      externalId,
      repeatOf: repeatOf === null ? null : nameOf(repeatOf),
      completionCode: (stageOf(study, participant) === 'done' && completionCode) || null,
      wording: participant.wordingId,
      lab: details.isLab ?? false,
      screenWidth: details.screen?.width ?? null,
      screenHeight: details.screen?.height ?? null,
      pixelRatio: details.screen?.pixelRatio ?? null,
      ...Object.fromEntries(
        [...parameters].map((name) => [`link.${name}`, kept.get(name) ?? null]),
      ),
      ...Object.fromEntries(replies),
    };
  });
}

function seekCells({ delaySeconds, earlySeconds, lowSeconds }: Condition, shown: Shown): SeekCells {
  const { shownDelayMs, shownEarlySeconds, shownLowSeconds = lowSeconds, stallMs } = shown;
  const { droppedFrames = null, totalFrames = null } = shown;
  return {
    delaySeconds,
    earlySeconds,
    lowSeconds,
    shownDelayMs,
    shownEarlySeconds,
    shownLowSeconds,
    stallMs,
    droppedFrames,
    totalFrames,
  };
}

function isOff(seek: SeekCells, tolerance: Study['tolerance']): boolean {
  return (
    Math.abs(seek.shownDelayMs - seek.delaySeconds * 1000) > tolerance.delayMs ||
    Math.abs(seek.shownEarlySeconds - seek.earlySeconds) > tolerance.earlySeconds ||
    seek.stallMs > tolerance.stallMs
  );
}

/** A slow device loses more time in a longer trial, which must not leave out early starts alone. */
function isUnusable(seek: SeekCells, { tolerance, watchSeconds }: Study): boolean {
  const playedSeconds = Math.max(seek.earlySeconds, seek.lowSeconds) + watchSeconds;
  return isOff(seek, {
    ...tolerance,
    delayMs: Math.max(tolerance.delayMs, MAX_LATE_MS),
    stallMs: tolerance.stallMs * Math.max(1, playedSeconds / STALL_SPAN_SECONDS),
  });
}

/** A clip's name now, by its name in the wording that the participant had. */
function clipNamer({ study, wordings }: StudyRecord, wordingId: string): (name: string) => string {
  const { clips } = wordings.find(({ id }) => id === wordingId)!.study;
  const names = clips.map((clip): [string, string] => {
    const same = study.clips.filter((other) => footageOf(other) === footageOf(clip));
    return [clip.name, same.length === 1 ? same[0]!.name : clip.name];
  });
  const byOldName = new Map(names);
  return (name) => byOldName.get(name)!;
}

function answerRows(
  record: StudyRecord,
  participant: Participant,
  row: ParticipantRow,
): AnswerRow[] {
  const { id, tolerance, scale } = record.study;
  const currentName = clipNamer(record, participant.wordingId);
  return participant.answers.map((answer) => {
    const trial = participant.trials[answer.index]!;
    const [kind, clip] = [trial.kind, currentName(trial.clip)];
    const first = seekCells(trial, answer);
    const second = trial.second && seekCells(trial.second, answer.second!);
    const seeks = second ? [first, second] : [first];
    const hidden = answer.hidden || (answer.second?.hidden ?? false);
    const reasons = [
      kind !== 'test' && kind,
      row.status !== 'finished' && row.status,
      hidden && 'hidden-tab',
      seeks.some((seek) => isUnusable(seek, record.study)) && 'off-target',
    ];
    const stimulus = stimulusName(clip, trial) + (second ? ` vs ${conditionName(second)}` : '');
    // A tool that reads only three columns still cannot mix practice or choices into a mean.
    const response: Record<string, Cell> & Pick<AnswerRow, 'rating'> = second
      ? { rating: null, choice: answer.rating }
      : { rating: answer.rating, scaleMin: scale.min, scaleMax: scale.max };
    return {
      stimulus: kind === 'test' ? stimulus : kind,
      excluded: reasons.find(Boolean) || null,
      study: id,
      trial: answer.index,
      kind,
      clip,
      momentSeconds: trial.moment.seconds,
      expectedRating: trial.expectedRating ?? null,
      ...response,
      responseMs: answer.responseMs ?? null,
      ...first,
      ...Object.fromEntries(
        Object.entries(second ?? {}).map(([name, cell]) => [secondColumn(name), cell]),
      ),
      hidden,
      offTarget: seeks.some((seek) => isOff(seek, tolerance)),
      pictureWidth: answer.pictureWidth ?? null,
      ...row,
    };
  });
}

export function exportOf(record: StudyRecord | undefined): SurveyExport {
  const visits = record?.participants ?? [];
  const participants = record ? participantRows(record) : [];
  const answers = visits.flatMap((visit, at) => answerRows(record!, visit, participants[at]!));
  const flagged = answers.filter((row) => row.kind === 'test' && (row.hidden || row.offTarget));
  return {
    version: EXPORT_VERSION,
    study: record?.study ?? null,
    wordings:
      record?.wordings.map(({ study, ...wording }) => ({ ...wording, ...wordsOf(study) })) ?? [],
    turnout: {
      started: visits.length,
      finished: visits.filter(hasFinished).length,
      failedAttention: visits.filter(failedAttention).length,
      screenedOut: participants.filter(({ status }) => status === 'screened-out').length,
      repeats: participants.filter(({ repeatOf }) => repeatOf).length,
      deleted: record?.deleted ?? 0,
      flaggedTrials: flagged.length,
    },
    participants,
    answers,
  };
}

/** By default the study that was served last. `warn` is told of the others that have answers. */
export function exportStored(
  dataDir: string,
  studyId: string | undefined,
  warn: (message: string) => void,
): SurveyExport {
  return AnswerStore.using(dataDir, 'read', (store) => {
    const studies = store.studies();
    const chosen = studyId ?? studies[0]?.id;
    for (const { id, participants, firstServed } of studies) {
      if (id === chosen || participants === 0) continue;
      warn(`Not included: --study-id ${id} (${firstServed}, ${participants} started)`);
    }
    return exportOf(chosen === undefined ? undefined : store.record(chosen));
  });
}

/** Whether there is a file with more in it than an export of no answers. */
export function holdsRows(path: string): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile()) return false;
  if (stats.size > 1e6) return true;
  const text = readText(path, 1).trim();
  return text.startsWith('{') ? !/"answers":\s*\[\s*\]/.test(text) : /[\r\n]/.test(text);
}

function csvOf(rows: readonly Readonly<Record<string, Cell>>[], firstColumns: string[]): string {
  const csv = formatCsv(rows, [...new Set([...firstColumns, ...Object.keys(rows[0] ?? {})])]);
  // Excel needs a byte-order mark to read UTF-8, but it trips up scripts, so plain ASCII has none.
  return Buffer.byteLength(csv) === csv.length ? csv : `\uFEFF${csv}`;
}

export const answersCsv = ({ answers }: SurveyExport): string => csvOf(answers, FIRST_COLUMNS);

export const participantsCsv = ({ participants }: SurveyExport): string =>
  csvOf(participants, ['participant', 'status', 'answered', 'externalId']);
