import { randomInt } from 'node:crypto';
import type { Answer, Replies, Screen } from './protocol.js';
import type { Question } from './study/schema.js';
import type { Study } from './study/study.js';
import type { Trial } from './trial-plan.js';

/** One visit. A person who comes again makes another. */
export interface Participant {
  readonly id: number;
  readonly studyId: string;
  readonly wordingId: string;
  /** Random until they are done, and then the one that they were given, which may be none. */
  readonly completionCode: string;
  /** From the platform's link, or typed in a lab. */
  readonly externalId: string | null;
  /** The same person's first visit. */
  readonly repeatOf: number | null;
  readonly details: {
    readonly parameters?: Readonly<Record<string, string>>;
    readonly screen?: Screen;
    readonly isLab?: boolean;
    readonly replies?: Readonly<Partial<Record<Question['when'], Replies>>>;
  };
  readonly trials: readonly Trial[];
  /** In the order of `trials`, with no gaps. */
  readonly answers: readonly Answer[];
}

export const nameOf = (id: number): string => `p${id}`;

/** The number in a name like `p7` or `P7`. */
export const numberIn = (name: string): number | undefined =>
  /^p[1-9]\d{0,14}$/i.test(name) ? Number(name.slice(1)) : undefined;

/** No vowels, to spell no words, and nothing that is misread as another character. */
const CODE_LETTERS = 'BCDFGHJKMNPQRSTVWXZ';

export function newCompletionCode(): string {
  const letter = (): string => CODE_LETTERS[randomInt(CODE_LETTERS.length)]!;
  const group = (): string => Array.from({ length: 4 }, letter).join('');
  return `${group()}-${group()}`;
}

/** Whether it is a random code, and not a platform's. */
export const isOwnCode = (code: string): boolean =>
  new RegExp(`^[${CODE_LETTERS}]{4}-[${CODE_LETTERS}]{4}$`, 'i').test(code);

export const hasFinished = ({ trials, answers }: Participant): boolean =>
  answers.length === trials.length;

export const failedAttention = ({ trials, answers }: Participant): boolean =>
  answers.some(({ index, rating }) => rating !== (trials[index]!.expectedRating ?? rating));

export const replyTo = (
  question: Question,
  { details }: Participant,
): number | string | undefined =>
  new Map(Object.entries(details.replies?.[question.when] ?? {})).get(question.id);

export const failedScreening = (study: Study, participant: Participant): boolean =>
  study.questionnaire.some((q) => q.screenOut.includes(replyTo(q, participant) as number));

/** What the participant has to do next. */
export function stageOf(
  study: Study,
  participant: Participant,
): Question['when'] | 'trials' | 'done' {
  const isDue = (when: Question['when']): boolean =>
    !participant.details.replies?.[when] && study.questionnaire.some((q) => q.when === when);
  if (failedScreening(study, participant)) return 'done';
  if (isDue('before')) return 'before';
  if (!hasFinished(participant)) return 'trials';
  return isDue('after') ? 'after' : 'done';
}
