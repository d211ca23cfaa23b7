import { createHash, randomInt } from 'node:crypto';
import { z } from 'zod';
import { SeekcacheError } from '../src/common/errors.js';
import type { AnswerStore, Participant } from './answer-store.js';
import type { Answer, Progress } from './protocol.js';
import { checked } from './study-schema.js';
import type { Study } from './study.js';
import { planTrials } from './trial-plan.js';

/** No vowels, to spell no words, and nothing that is misread as another character. */
const CODE_LETTERS = 'BCDFGHJKMNPQRSTVWXZ';

function newCompletionCode(): string {
  const letter = (): string => CODE_LETTERS[randomInt(CODE_LETTERS.length)]!;
  const group = (): string => Array.from({ length: 4 }, letter).join('');
  return `${group()}-${group()}`;
}

/** Only a hash is stored, so a shared database lets nobody answer for a participant. */
function hashOf(key: string): string {
  if (/^[\w-]{32,128}$/.test(key)) return createHash('sha256').update(key).digest('hex');
  throw new SeekcacheError(
    'unauthorized',
    'Send a random key of 32 to 128 letters and digits as a Bearer token.',
  );
}

/** Takes participants through one study. Each is known by a random key that their browser made. */
export class Sessions {
  private readonly answerSchema: z.ZodType<Answer>;

  constructor(
    private readonly store: AnswerStore,
    private readonly study: Study,
  ) {
    this.answerSchema = z.strictObject({
      index: z.int().min(0),
      rating: z.int().min(study.scale.min).max(study.scale.max),
      shownDelayMs: z.number().min(0).max(1e10),
      shownEarlySeconds: z.number().min(-1e6).max(1e6),
      stallMs: z.number().min(0).max(1e10),
      hidden: z.boolean(),
    });
  }

  /** Joining again with the same key changes nothing. */
  join(key: string, body: unknown): Progress {
    const { study } = checked(z.object({ study: z.string() }), body, 'The request');
    this.requireCurrent(study);
    this.store.addParticipant(hashOf(key), {
      studyId: this.study.id,
      completionCode: newCompletionCode(),
      trials: planTrials(this.study, Math.random),
    });
    return this.progress(key);
  }

  progress(key: string): Progress {
    const { trials, answers, completionCode } = this.find(key);
    const practiceCount = this.study.practiceTrials;
    const trial = trials[answers.length];
    if (!trial) return { practiceCount, trialCount: trials.length, completionCode };
    const { task, question, attention } = this.study.wording;
    const { clip, moment, delaySeconds, earlySeconds, expectedRating } = trial;
    const next = {
      index: answers.length,
      clip,
      momentSeconds: moment.seconds,
      delaySeconds,
      earlySeconds,
      task: task.replaceAll('{moment}', () => moment.label),
      question:
        expectedRating === undefined
          ? question
          : attention.replaceAll('{rating}', String(expectedRating)),
    };
    return { practiceCount, trialCount: trials.length, next };
  }

  /** Stores the next trial's answer. Sending a stored answer again succeeds and changes nothing. */
  answer(key: string, body: unknown): Progress {
    this.store.atomically(() => {
      const { id, trials, answers } = this.find(key);
      const answer = checked(this.answerSchema, body, 'The answer');
      const stored = answers[answer.index];
      if (stored) {
        const fields = Object.keys(stored) as (keyof Answer)[];
        if (fields.every((field) => stored[field] === answer[field])) return;
        throw new SeekcacheError('conflict', `Trial ${answer.index} already has another answer.`);
      }
      if (answers.length === trials.length) {
        throw new SeekcacheError('conflict', 'This participant has finished.');
      }
      if (answer.index !== answers.length) {
        throw new SeekcacheError(
          'conflict',
          `Trial ${answers.length} is next, not ${answer.index}.`,
        );
      }
      this.store.addAnswer(id, answer);
    });
    return this.progress(key);
  }

  private find(key: string): Participant {
    const participant = this.store.participant(hashOf(key));
    if (!participant) throw new SeekcacheError('not-found', 'No participant has this key.');
    this.requireCurrent(participant.studyId);
    return participant;
  }

  private requireCurrent(studyId: string): void {
    if (studyId === this.study.id) return;
    throw new SeekcacheError('conflict', 'The study has changed. Reload the page to start again.');
  }
}
