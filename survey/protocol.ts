// What the participant's page and the server say to each other.
import type { Condition } from './condition.js';
import type { Question } from './study/schema.js';
import type { Study } from './study/study.js';
import type { LONG_WORDS } from './study/wording.js';

export interface Download {
  readonly url: string;
  readonly sizeBytes: number;
}

/** The study as participants may know it: without its conditions, codes and screening rules. */
export interface PublicStudy extends Pick<
  Study,
  'id' | 'title' | 'language' | 'direction' | 'method' | 'scale' | 'watchSeconds' | 'wording'
> {
  readonly wordingId: string;
  /** The long texts, escaped, with their paragraphs, lists and links. */
  readonly html: Readonly<Record<(typeof LONG_WORDS)[number], string>>;
  readonly clips: readonly (Download & { readonly name: string; readonly low?: Download })[];
  readonly minutes: number;
  readonly isLab: boolean;
  readonly platform: Pick<Study['platform'], 'idParameter' | 'keepParameters' | 'requireId'>;
}

export interface Screen {
  readonly width: number;
  readonly height: number;
  readonly pixelRatio: number;
}

export interface Joining {
  readonly study: string;
  /** The wording that the participant agreed to. They keep it to the end. */
  readonly wording?: string;
  /** Those of the link's query that the study keeps. */
  readonly parameters?: Readonly<Record<string, string>>;
  /** The key that this browser used before. */
  readonly earlierKey?: string;
  readonly screen?: Screen;
}

export interface NextTrial extends Condition {
  readonly index: number;
  readonly clip: string;
  readonly momentSeconds: number;
  readonly task: string;
  readonly question: string;
  /** The other seek of a pair. */
  readonly second?: Condition;
}

export interface Questionnaire {
  readonly when: Question['when'];
  readonly questions: readonly Omit<Question, 'screenOut' | 'when'>[];
}

/** By question id: the place of an option, a number, or text. */
export type Replies = Readonly<Record<string, number | string>>;

export interface Progress {
  readonly wordingId: string;
  readonly practiceCount: number;
  readonly trialCount: number;
  /** With neither of these two, the participant is done. */
  readonly questionnaire?: Questionnaire;
  readonly next?: NextTrial;
  readonly isScreenedOut?: boolean;
  readonly completionCode?: string;
  readonly completionUrl?: string;
}

/** What the player really did, as the browser measured it. */
export interface Shown {
  readonly shownDelayMs: number;
  readonly shownEarlySeconds: number;
  readonly shownLowSeconds?: number;
  readonly stallMs: number;
  readonly hidden: boolean;
  readonly droppedFrames?: number;
  readonly totalFrames?: number;
  /** In CSS pixels. */
  readonly pictureWidth?: number;
}

export interface Answer extends Shown {
  readonly index: number;
  /** For a pair, the better seek: 1 or 2. */
  readonly rating: number;
  /** From the question's appearing to its answer's being sent. */
  readonly responseMs?: number;
  readonly second?: Shown;
}
