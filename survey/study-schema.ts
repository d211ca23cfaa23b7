// What a study file may say. Every default together is the test in the PAPA paper.
import { z } from 'zod';
import { SeekcacheError } from '../src/common/errors.js';

const STUDY_VERSION = 1;
const MAX_SCALE_POINTS = 11;

const CONSENT = `This study compares ways a video player can respond when you jump to another point in a video.

We store your ratings and the player's timing under a number. We do not store your name, IP address, device or anything else that identifies you. The ratings may be published.

Taking part is voluntary. You can stop at any time by closing this page, and unfinished answers are left out of the results.`;

const INSTRUCTIONS = `In each round a video plays, and you are asked to find a moment in it.

Drag the seek bar to the marker and let go, then watch until the video stops.

Rate how the jump felt, not the video itself. There are no right answers, but read each question: a few check your attention.`;

const words = (maxLength: number): z.ZodString =>
  z.string().trim().normalize().min(1, 'it is empty').max(maxLength);
const seconds = (most: number): z.ZodNumber =>
  z.number('give a number of seconds, like 0.5').min(0).max(most);
const toMillisecond = (value: number): number => Math.round(value * 1000) / 1000;

export const momentsSchema = z
  .array(z.strictObject({ seconds: seconds(86_400), label: words(100) }))
  .min(1)
  .max(200);

const clipSchema = z.strictObject({
  file: z.string().min(1, 'it is empty'),
  name: words(60).optional(),
  moments: momentsSchema.optional(),
});

const conditionSchema = z.strictObject({
  delaySeconds: seconds(60).transform(toMillisecond).default(0),
  earlySeconds: seconds(120).transform(toMillisecond).default(0),
});

const scaleSchema = z
  .strictObject({
    min: z.int().default(0),
    max: z.int().default(9),
    minLabel: words(60).optional(),
    maxLabel: words(60).optional(),
    best: z.enum(['min', 'max']).default('min'),
  })
  .refine(
    ({ min, max }) => max > min && max - min < MAX_SCALE_POINTS,
    `max must be above min, with at most ${MAX_SCALE_POINTS} points`,
  )
  .transform(({ min, max, best, minLabel, maxLabel }) => ({
    min,
    max,
    best,
    minLabel: minLabel ?? (best === 'min' ? 'Very comfortable' : 'Intolerable'),
    maxLabel: maxLabel ?? (best === 'min' ? 'Intolerable' : 'Very comfortable'),
  }));

const wordingSchema = z.strictObject({
  consent: words(10_000).default(CONSENT),
  instructions: words(10_000).default(INSTRUCTIONS),
  task: words(200)
    .includes('{moment}', 'it must contain {moment}')
    .default('Find this moment: {moment}'),
  buffering: words(60).default('Buffering...'),
  question: words(300).default('How did that jump feel?'),
  attention: words(300)
    .includes('{rating}', 'it must contain {rating}')
    .default('To show that you are reading, choose {rating} this time.'),
  thanks: words(2000).default('Your answers are saved. You can close this page.'),
});

const studySchema = z.strictObject({
  version: z
    .literal(STUDY_VERSION, `this seekcache reads version ${STUDY_VERSION} only`)
    .default(STUDY_VERSION),
  title: words(120).default('How does seeking feel?'),
  clips: z.array(clipSchema).min(1).max(20).optional(),
  conditions: z
    .array(conditionSchema)
    .min(1)
    .max(50)
    .prefault([
      ...[1, 3, 5].map((delaySeconds) => ({ delaySeconds })),
      ...[5, 10, 15].map((earlySeconds) => ({ earlySeconds })),
    ]),
  scale: scaleSchema.prefault({}),
  wording: wordingSchema.prefault({}),
  practiceTrials: z.int().min(0).max(10).default(2),
  attentionChecks: z.int().min(0).max(10).default(2),
  watchSeconds: seconds(60).min(0.1).default(3),
  tolerance: z
    .strictObject({
      delayMs: z.number().positive().default(250),
      earlySeconds: z.number().positive().default(0.25),
      stallMs: z.number().positive().default(500),
    })
    .prefault({}),
});

export type StudyFile = z.output<typeof studySchema>;

/** Checks a value, and names every mistake by its place, such as `conditions[2].delaySeconds`. */
export function checked<Value>(schema: z.ZodType<Value>, value: unknown, source: string): Value {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues
    .slice(0, 10)
    .map(({ path, message }) => [z.core.toDotPath(path), message].filter(Boolean).join(': '));
  throw new SeekcacheError('bad-input', `${source} is not valid. ${problems.join('; ')}.`);
}

export function parseStudyFile(value: unknown, source: string): StudyFile {
  if (typeof value === 'object' && value !== null) return checked(studySchema, value, source);
  throw new SeekcacheError('bad-input', `${source} holds no settings, such as "conditions:".`);
}
