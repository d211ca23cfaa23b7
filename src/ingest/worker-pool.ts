import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { packagePath } from '../common/package-path.js';
import { buffersOf } from '../frames/columns.js';
import type { Tasks, WorkerJob, WorkerReply } from './index-worker.js';
import { notIndexable } from './limits.js';
import { Turns } from './turns.js';

/** One core is left for serving. */
const WORKERS = availableParallelism() > 2 ? 2 : 1;
/** These end a piece of work, which holds a whole table or a viewer until then. */
const URGENT: readonly (keyof Tasks)[] = ['packTable', 'unpackTable'];
const HEAP_MB = 1024;
/** Large arrays are freed only by a collection, and a small nursery makes those frequent. */
const YOUNG_HEAP_MB = 4;
/** A worker stays for the next file of a batch, then gives its memory back. */
const IDLE_MS = 5000;

const turns = new Turns(WORKERS);
const idleTimers = new Map<Worker, NodeJS.Timeout>();

function takeWorker(): Worker {
  for (const [worker, timer] of idleTimers) {
    clearTimeout(timer);
    idleTimers.delete(worker);
    worker.ref();
    return worker;
  }
  return new Worker(packagePath('dist/src/ingest/index-worker.js'), {
    execArgv: [],
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB, maxYoungGenerationSizeMb: YOUNG_HEAP_MB },
  });
}

function rest(worker: Worker): void {
  worker.unref();
  const retire = (): void => {
    idleTimers.delete(worker);
    void worker.terminate();
  };
  idleTimers.set(worker, setTimeout(retire, IDLE_MS).unref());
}

async function ask(job: WorkerJob, signal?: AbortSignal): Promise<WorkerReply> {
  const worker = takeWorker();
  try {
    worker.postMessage(job, buffersOf(job));
    const [reply] = await once(worker, 'message', { signal });
    rest(worker);
    return reply as WorkerReply;
  } catch (error) {
    // Nobody is left to hear of a failure on the way down.
    await worker.on('error', () => {}).terminate();
    signal?.throwIfAborted();
    if ((error as NodeJS.ErrnoException).code !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
    return { refusal: `the file's index needs over ${HEAP_MB} MB of memory to read` };
  }
}

/** Runs a task off the event loop. The input's arrays move to the worker, unless they are shared. */
export async function inWorker<Name extends keyof Tasks>(
  task: Name,
  input: Parameters<Tasks[Name]>[0],
  signal?: AbortSignal,
): Promise<ReturnType<Tasks[Name]>> {
  const reply = await turns.run(() => ask({ task, input }, signal), signal, URGENT.includes(task));
  if ('refusal' in reply) throw notIndexable(reply.refusal);
  return reply.result as ReturnType<Tasks[Name]>;
}
