import { parentPort } from 'node:worker_threads';
import { workerData } from 'piscina';
import { SeekcacheError, type ErrorCode } from '../common/errors.js';
import { runJob, type Job, type JobResult } from './experiment.js';
import { armsOf, type Plan } from './plan.js';

export interface Task {
  readonly job: Job;
  readonly number: number;
}

export type Progress = Pick<Task, 'number'> & { readonly share: number };

/** An error loses its code on the way between threads, so it travels as a value. */
export type Reply = JobResult | { readonly code: ErrorCode; readonly message: string };

const arms = armsOf(workerData as Plan);

export default function run({ job, number }: Task): Reply {
  try {
    return runJob(arms, job, (share) =>
      parentPort!.postMessage({ number, share } satisfies Progress),
    );
  } catch (error) {
    if (!(error instanceof SeekcacheError)) throw error;
    return { code: error.code, message: error.message };
  }
}
