// A study has a design, which decides whether answers can be pooled, and a wording, which does not.
import { createHash } from 'node:crypto';
import { conditionName } from '../condition.js';
import type { StudyFile } from './schema.js';

export interface Moment {
  readonly seconds: number;
  readonly label: string;
}

export interface Clip {
  readonly name: string;
  readonly sha256: string;
  readonly sizeBytes: number;
  /** The lower rendition, if a condition plays it. Its id is a hash of its bytes or its recipe. */
  readonly low?: { readonly id: string; readonly sizeBytes: number };
  /** Only those with room for the earliest start before them and for watching after them. */
  readonly moments: readonly Moment[];
}

export interface Study extends Omit<StudyFile, 'clips'> {
  /** Studies with one design have one id. */
  readonly id: string;
  readonly clips: readonly Clip[];
}

type Definition = Omit<Study, 'id'>;

export const sha256 = (data: string | Buffer): string =>
  createHash('sha256').update(data).digest('hex');
const shortHash = (value: unknown): string => sha256(JSON.stringify(value)).slice(0, 12);

/** The same for a clip under another name or with other labels. */
export const footageOf = ({ sha256, low, moments }: Clip): string =>
  [sha256, low?.id, ...moments.map(({ seconds }) => seconds).sort()].join(' ');

/** A hash of what participants are shown and asked, apart from the words and the order of lists. */
export function designIdOf(study: Definition): string {
  const { method, scale, practiceTrials, attentionChecks, watchSeconds } = study;
  return shortHash([
    method === 'pairs' ? study.pairs : [scale.min, scale.max, scale.best],
    [practiceTrials, attentionChecks, watchSeconds],
    study.clips.map(footageOf).sort(),
    study.conditions.map(conditionName).sort(),
    study.questionnaire
      .map((q) => JSON.stringify([q.id, q.when, q.options?.length, q.screenOut, q.range]))
      .sort(),
  ]);
}

export function wordsOf(study: Definition): object {
  const { title, language, direction, scale, wording, questionnaire, clips } = study;
  return {
    title,
    language,
    direction,
    scale: { minLabel: scale.minLabel, maxLabel: scale.maxLabel },
    wording,
    questionnaire: questionnaire.map(({ id, question, options, optional }) => ({
      id,
      question,
      options,
      optional,
    })),
    clips: clips.map(({ name, moments }) => ({ name, moments })),
  };
}

export const wordingIdOf = (study: Definition): string => shortHash(wordsOf(study));
