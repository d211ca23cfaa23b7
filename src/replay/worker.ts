import { parentPort, workerData } from 'node:worker_threads';
import { SeekcacheError, type ErrorCode } from '../common/errors.js';
import { runJob, type Job, type JobResult } from './experiment.js';
import { armsOf, type Plan } from './plan.js';

export type Reply =
  | { readonly share: number }
  | { readonly result: JobResult }
  | { readonly code: ErrorCode; readonly message: string };

const arms = armsOf(workerData as Plan);
const reply = (message: Reply): void => parentPort!.postMessage(message);

parentPort!.on('message', (job: Job) => {
  try {
    reply({ result: runJob(arms, job, (share) => reply({ share })) });
  } catch (error) {
    if (!(error instanceof SeekcacheError)) throw error;
    reply({ code: error.code, message: error.message });
  }
});
