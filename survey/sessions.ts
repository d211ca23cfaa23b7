import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { SeekcacheError } from '../src/common/errors.js';
import { checked } from '../src/tables/schema.js';
import type { AnswerStore } from './answer-store.js';
import { conditionOf } from './condition.js';
import { externalIdIn } from './external-id.js';
import { fill } from './fill.js';
import { failedAttention, failedScreening, newCompletionCode, stageOf } from './participant.js';
import type { Participant } from './participant.js';
import type { Answer, NextTrial, Progress } from './protocol.js';
import { answerSchemaOf, joiningSchema, repliesSchemaOf } from './requests.js';
import { sha256, wordingIdOf, type Study } from './study/study.js';
import { planTrials, withNextDelay } from './trial-plan.js';

/** Only a hash is stored, so a shared database lets nobody answer for a participant. */
function hashOf(key: string): string {
  if (/^[\w-]{32,128}$/.test(key)) return sha256(key);
  throw new SeekcacheError(
    'unauthorized',
    'Send a random key of 32 to 128 letters and digits as a Bearer token.',
  );
}

const conflict = (message: string): SeekcacheError => new SeekcacheError('conflict', message);

function nextTrialOf({ wording }: Study, { trials, answers }: Participant): NextTrial {
  const trial = trials[answers.length]!;
  const { clip, moment, second, expectedRating } = trial;
  const rating = second
    ? expectedRating === 1
      ? wording.firstSeek
      : wording.secondSeek
    : expectedRating;
  return {
    index: answers.length,
    clip,
    momentSeconds: moment.seconds,
    ...conditionOf((factor) => trial[factor]),
    second,
    task: fill(wording.task, { moment: moment.label }),
    question:
      expectedRating === undefined
        ? wording.question
        : fill(wording.attention, { rating: second ? `“${rating}”` : rating! }),
  };
}

/** Takes participants through one study. Each is known by a random key that their browser made. */
export class Sessions {
  private readonly answerSchema: z.ZodType<Answer>;

  constructor(
    private readonly store: AnswerStore,
    private readonly study: Study,
    private readonly isLab: boolean,
  ) {
    this.answerSchema = answerSchemaOf(study);
  }

  /** Joining again with the same key changes nothing. */
  join(key: string, body: unknown): Progress {
    const joining = checked(joiningSchema, body, 'The request');
    const { store, study, isLab } = this;
    this.requireCurrent(joining.study);
    const wordingId = joining.wording || wordingIdOf(study);
    const { idParameter, keepParameters, requireId } = study.platform;
    const given = new Map(Object.entries(joining.parameters ?? {}));
    const externalId = externalIdIn(given.get(idParameter)) ?? null;
    if (requireId && !externalId) {
      throw new SeekcacheError('bad-input', `This study needs ${idParameter} in its link.`);
    }
    const parameters = Object.fromEntries(
      [...given].filter(([name]) => keepParameters.includes(name)),
    );
    store.atomically(() => {
      const sameBrowser = joining.earlierKey
        ? store.participant(hashOf(joining.earlierKey))
        : undefined;
      const earlier = sameBrowser ? store.visitsOf(sameBrowser) : [];
      // Two ids in one browser are two people at one computer.
      const first = [
        ...(externalId ? store.withExternalId(externalId) : []),
        ...(earlier.some((visit) => visit.externalId) ? [] : earlier),
      ].find(({ studyId }) => studyId === study.id);
      store.addParticipant(hashOf(key), {
        studyId: study.id,
        wordingId,
        completionCode: newCompletionCode(),
        externalId,
        repeatOf: first ? (first.repeatOf ?? first.id) : null,
        details: { parameters, screen: joining.screen, isLab },
        trials: withNextDelay(planTrials(store.study(study.id, wordingId), Math.random), []),
      });
    });
    return this.progress(key);
  }

  progress(key: string): Progress {
    const participant = this.find(key);
    const { wordingId, trials } = participant;
    const worded = this.store.study(this.study.id, wordingId);
    const counts = { wordingId, practiceCount: worded.practiceTrials, trialCount: trials.length };
    const stage = stageOf(worded, participant);
    if (stage === 'done') return { ...counts, ...this.endingOf(participant) };
    if (stage === 'trials') return { ...counts, next: nextTrialOf(worded, participant) };
    const questions = worded.questionnaire
      .filter(({ when }) => when === stage)
      .map(({ id, question, options, range, optional }) => ({
        id,
        question,
        options,
        range,
        optional,
      }));
    return { ...counts, questionnaire: { when: stage, questions } };
  }

  /** Stores the next trial's answer. Sending a stored answer again succeeds and changes nothing. */
  answer(key: string, body: unknown): Progress {
    return this.change(key, (participant) => {
      const { id, trials, answers } = participant;
      const answer = checked(this.answerSchema, body, 'The answer');
      const stored = answers[answer.index];
      if (isDeepStrictEqual(stored, answer)) return undefined;
      if (stored) throw conflict(`Trial ${answer.index} already has another answer.`);
      const stage = stageOf(this.study, participant);
      if (stage === 'before') throw conflict('The questionnaire comes first.');
      if (stage !== 'trials') throw conflict('This participant has finished.');
      if (answer.index !== answers.length) {
        throw conflict(`Trial ${answers.length} is next, not ${answer.index}.`);
      }
      this.store.addAnswer(id, answer);
      const all = [...answers, answer];
      return { ...participant, answers: all, trials: withNextDelay(trials, all) };
    });
  }

  /** Stores the replies to the questionnaire that is due, with the same rule for retries. */
  reply(key: string, body: unknown): Progress {
    return this.change(key, (participant) => {
      const { details, wordingId } = participant;
      const { when } = checked(
        z.object({ when: z.enum(['before', 'after']) }),
        body,
        'The request',
      );
      const questions = this.store
        .study(this.study.id, wordingId)
        .questionnaire.filter((q) => q.when === when);
      const { replies } = checked(
        z.object({ replies: repliesSchemaOf(questions) }),
        body,
        'The request',
      );
      if (isDeepStrictEqual(details.replies?.[when], replies)) return undefined;
      if (stageOf(this.study, participant) !== when)
        throw conflict('These questions are not next.');
      return {
        ...participant,
        details: { ...details, replies: { ...details.replies, [when]: replies } },
      };
    });
  }

  /** Deletes all of this person's visits to the study that the key is for. Doing so again succeeds. */
  withdraw(key: string): void {
    const participant = this.store.participant(hashOf(key));
    if (participant) this.store.delete(this.store.visitsOf(participant));
  }

  private change(key: string, work: (old: Participant) => Participant | undefined): Progress {
    this.store.atomically(() => {
      const changed = work(this.find(key));
      if (!changed) return;
      const isDone = stageOf(this.study, changed) === 'done';
      const { completionCode = '' } = isDone ? this.endingOf(changed) : changed;
      this.store.updateParticipant({ ...changed, completionCode });
    });
    return this.progress(key);
  }

  private endingOf(
    participant: Participant,
  ): Pick<Progress, 'isScreenedOut' | 'completionCode' | 'completionUrl'> {
    const { completed, screenedOut, idParameter } = this.study.platform;
    // Coming back does not undo being screened out.
    const earlier = this.store.visitsOf(participant).filter(({ id }) => id < participant.id);
    const isScreenedOut = [...earlier, participant].some(
      (visit) => failedScreening(this.study, visit) || (screenedOut && failedAttention(visit)),
    );
    const own = { code: participant.completionCode, url: undefined };
    const ending = isScreenedOut ? screenedOut : (completed ?? own);
    const values = {
      ...participant.details.parameters,
      [idParameter]: participant.externalId ?? '',
    };
    const escaped = Object.entries(values).map(([name, value]) => [
      name,
      new URLSearchParams({ _: value }).toString().slice(2),
    ]);
    return {
      isScreenedOut,
      completionCode: ending?.code || undefined,
      completionUrl: ending?.url && fill(ending.url, Object.fromEntries(escaped)),
    };
  }

  private find(key: string): Participant {
    const participant = this.store.participant(hashOf(key));
    if (!participant) throw new SeekcacheError('not-found', 'No participant has this key.');
    this.requireCurrent(participant.studyId);
    return participant;
  }

  private requireCurrent(studyId: string): void {
    if (studyId === this.study.id) return;
    throw conflict('The study has changed. Reload the page to start again.');
  }
}
