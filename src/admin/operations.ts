// What an operator can ask of a cache, and what it answers. The routes, commands and library share it.
import { z } from 'zod';
import { SeekcacheError } from '../common/errors.js';
import type { TitleSize } from '../titles/titles.js';
import { cleanPath } from '../upstream/clean-path.js';
import type { WarmReport } from './warm.js';

const names = z.array(z.string()).max(100_000).default([]);
const some = { videos: names, folder: z.string().optional() };
/** Leaves the other nodes of the group out. */
const local = z.boolean().default(false);
const NAME_SOME = 'name videos or a folder';
const namesSome = ({ videos, folder }: { videos: string[]; folder?: string }): boolean =>
  videos.length > 0 || folder !== undefined;

const momentsSchema = z
  .array(z.strictObject({ video: z.string().transform(cleanPath), seconds: z.number().min(0) }))
  .max(100_000)
  .default([]);
/** How a warming is done. */
export const warmFields = {
  moments: momentsSchema,
  bytesPerSecond: z.number().positive().optional(),
  budgetBytes: z.number().positive().optional(),
  openings: z.boolean().optional(),
  dryRun: z.boolean().optional(),
};

const blocking = z.strictObject(some).refine(namesSome, NAME_SOME);
const pinning = z.strictObject({ ...some, local }).refine(namesSome, NAME_SOME);

const REQUESTS = {
  purge: z
    .strictObject({ ...some, local, all: z.boolean().default(false) })
    .refine((request) => request.all || namesSome(request), `${NAME_SOME}, or ask for all`),
  block: blocking,
  unblock: blocking,
  pin: pinning,
  unpin: pinning,
  warm: z.strictObject({ ...some, local, ...warmFields }),
};

export type Action = keyof typeof REQUESTS;
export const ACTIONS = Object.keys(REQUESTS) as Action[];

export type ActionRequest = z.output<typeof blocking> &
  Partial<z.output<(typeof REQUESTS)['purge']> & z.output<(typeof REQUESTS)['warm']>>;

/** How an action went on one node of a group. */
export interface NodeResult {
  /** Its address, or `this node`. */
  readonly node: string;
  readonly done: boolean;
  readonly error?: string | undefined;
}

export interface Report extends Partial<Omit<WarmReport, 'videos'>> {
  readonly videos: (TitleSize & Partial<WarmReport['videos'][number]>)[];
  /** The videos and folders that were blocked or unblocked. A folder's name ends in a slash. */
  readonly names?: string[];
  /** After an unblock: the blocks of their own that still cover part of it. */
  readonly stillBlocked?: string[];
  /** Absent on a cache that stands alone. */
  readonly nodes?: NodeResult[];
}

/** Some nodes did it, and some did not. */
export class PartlyDone extends SeekcacheError {
  constructor(readonly report: Report) {
    const failed = report.nodes!.filter(({ done }) => !done);
    const causes = failed.map(({ node, error }) => `${node}: ${error}`).join(' ');
    super(
      'unavailable',
      `Not done on ${failed.length} of ${report.nodes!.length} nodes. ${causes}`,
    );
  }
}

export function parseRequest(action: Action, given: unknown): ActionRequest {
  return parsed<ActionRequest>(REQUESTS[action], given);
}

export function parsed<Value>(schema: z.ZodType<Value>, given: unknown): Value {
  const result = schema.safeParse(given);
  if (result.success) return result.data;
  const { path, message } = result.error.issues[0]!;
  const place = path.length > 0 ? ` at ${path.join('.')}` : '';
  throw new SeekcacheError('bad-input', `The request is wrong${place}: ${message}.`);
}
