import { availableParallelism } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { SeekcacheError } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';
import type { Dispatch } from './experiment.js';
import type { Plan } from './plan.js';
import type { Progress, Reply, Task } from './worker.js';

/** Each holds its own copy of the library's indexes. */
const MAX_THREADS = 8;

export function usualThreads(runCount: number): number {
  const cores = Math.min(MAX_THREADS, availableParallelism());
  // One run more than there are cores would otherwise go alone at the end.
  return cores > 1 && runCount === cores + 1 ? runCount : cores;
}

/** Spreads an experiment's runs over up to `count` threads, which end with `use`. */
export async function withThreads<Result>(
  plan: Plan,
  count: number,
  use: (dispatch: Dispatch) => Promise<Result>,
): Promise<Result> {
  // This thread is about to sit idle, and would hold on to all that reading a large input has left.
  setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
  const { Piscina } = await import('piscina');
  const pool = new Piscina<Task, Reply>({
    filename: packagePath('dist/src/replay/worker.js'),
    ...{ workerData: plan, minThreads: 0, maxThreads: count, idleTimeout: Infinity },
    // A run makes many short-lived objects. This much room for them halves the time spent collecting.
    resourceLimits: { maxYoungGenerationSizeMb: 48 },
  });
  const listeners: ((share: number) => void)[] = [];
  pool.on('message', ({ number, share }: Progress) => listeners[number]!(share));
  return use(async (job, onProgress) => {
    const reply = await pool.run({ job, number: listeners.push(onProgress) - 1 });
    if ('code' in reply) throw new SeekcacheError(reply.code, reply.message);
    return reply;
  }).finally(() => pool.destroy());
}
