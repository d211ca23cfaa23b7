import { on } from 'node:events';
import { availableParallelism } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Worker } from 'node:worker_threads';
import { SeekcacheError } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';
import { Turns } from '../ingest/turns.js';
import type { Dispatch } from './experiment.js';
import type { Plan } from './plan.js';
import type { Reply } from './worker.js';

/** A run makes many short-lived objects. This much room for them halves the time spent collecting. */
const resourceLimits = { maxYoungGenerationSizeMb: 48 };

/** Each holds its own copy of the library's indexes. */
const MAX_THREADS = 8;

export function usualThreads(runCount: number): number {
  const cores = Math.min(MAX_THREADS, availableParallelism());
  // One run more than there are cores would otherwise go alone at the end.
  return cores > 1 && runCount === cores + 1 ? runCount : cores;
}

/** This thread is about to sit idle, and would hold on to all that reading a large input has left. */
function collectGarbage(): void {
  setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
}

/** Spreads an experiment's runs over up to `count` threads, which end with `use`. */
export async function withThreads<Result>(
  plan: Plan,
  count: number,
  use: (dispatch: Dispatch) => Promise<Result>,
): Promise<Result> {
  collectGarbage();
  const [all, idle]: [Worker[], Worker[]] = [[], []];
  const turns = new Turns(count);
  const ended = new AbortController();
  const { signal } = ended;
  const start = (): Worker => {
    const path = packagePath('dist/src/replay/worker.js');
    return all[all.push(new Worker(path, { workerData: plan, resourceLimits })) - 1]!;
  };
  const dispatch: Dispatch = (job, onProgress) =>
    turns.run(async () => {
      signal.throwIfAborted();
      const worker = idle.pop() ?? start();
      worker.postMessage(job);
      for await (const [reply] of on(worker, 'message') as AsyncIterable<[Reply]>) {
        if ('code' in reply) throw new SeekcacheError(reply.code, reply.message);
        if ('result' in reply) {
          idle.push(worker);
          return reply.result;
        }
        onProgress(reply.share);
      }
      throw new Error('A simulation ended without a result.');
    });
  try {
    return await use(dispatch);
  } finally {
    ended.abort();
    await Promise.all(all.map((worker) => worker.terminate()));
  }
}
