// What a participant's page may send.
import type { Request } from 'express';
import { z } from 'zod';
import type { Answer, Joining, Replies } from './protocol.js';
import type { Question } from './study/schema.js';
import type { Study } from './study/study.js';

const MAX_REPLY_LENGTH = 2000;

const amount = z.number().min(0).max(1e10);

export const joiningSchema: z.ZodType<Joining> = z.object({
  study: z.string(),
  wording: z.string().optional(),
  parameters: z.record(z.string(), z.string().max(500)).optional(),
  earlierKey: z.string().optional(),
  screen: z.strictObject({ width: amount, height: amount, pixelRatio: amount }).optional(),
});

const shownSchema = z.strictObject({
  shownDelayMs: amount,
  shownEarlySeconds: z.number().min(-1e6).max(1e6),
  shownLowSeconds: amount.optional(),
  stallMs: amount,
  hidden: z.boolean(),
  droppedFrames: amount.optional(),
  totalFrames: amount.optional(),
  pictureWidth: amount.optional(),
});

export function answerSchemaOf({ method, scale }: Study): z.ZodType<Answer> {
  const answer = shownSchema.extend({ index: z.int().min(0), responseMs: amount.optional() });
  return method === 'pairs'
    ? answer.extend({ rating: z.literal([1, 2]), second: shownSchema })
    : answer.extend({ rating: z.int().min(scale.min).max(scale.max) });
}

function replySchemaOf({ options, range }: Question): z.ZodType<number | string> {
  if (options) return z.int().min(0).lt(options.length);
  if (range) return z.number().min(range.min).max(range.max);
  return z.string().min(1).max(MAX_REPLY_LENGTH);
}

export function repliesSchemaOf(questions: readonly Question[]): z.ZodType<Replies> {
  const shape = questions.map((q) => [
    q.id,
    q.optional ? replySchemaOf(q).optional() : replySchemaOf(q),
  ]);
  return z.strictObject(Object.fromEntries(shape)) as z.ZodType<Replies>;
}

/** The token in a request's Authorization header, or an empty string. */
export function bearerOf(request: Request): string {
  return /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '';
}
