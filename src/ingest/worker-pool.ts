import { availableParallelism } from 'node:os';
import type { Piscina } from 'piscina';
import { packagePath } from '../common/package-path.js';
import { buffersOf } from '../frames/columns.js';
import type { Tasks, WorkerJob, WorkerReply } from './index-worker.js';
import { notIndexable } from './limits.js';

/** A viewer waits for these, so they have a thread that no indexing can occupy. */
const URGENT: readonly (keyof Tasks)[] = ['unpackTable', 'readPlaylist'];
const HEAP_MB = 1024;

async function startPool(maxThreads: number): Promise<Piscina> {
  const { Piscina } = await import('piscina');
  const pool = new Piscina({
    filename: packagePath('dist/src/ingest/index-worker.js'),
    execArgv: [],
    // A worker stays for the next file of a batch, then gives its memory back.
    minThreads: 0,
    maxThreads,
    idleTimeout: 5000,
    atomics: 'disabled',
    // Viewers come before indexing. Only on Linux does a thread have a priority of its own.
    niceIncrement: process.platform === 'linux' ? 5 : 0,
    // Large arrays are freed only by a collection, and a small nursery makes those frequent.
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB, maxYoungGenerationSizeMb: 4 },
  });
  // A worker that fails while it has no task costs nothing: the next task starts another.
  return pool.on('error', () => {});
}

const pools: { urgent?: Promise<Piscina>; indexing?: Promise<Piscina> } = {};

/** Runs a task off the event loop. The input's arrays move to the worker, unless they are shared. */
export async function inWorker<Name extends keyof Tasks>(
  task: Name,
  input: Parameters<Tasks[Name]>[0],
  signal?: AbortSignal,
): Promise<Awaited<ReturnType<Tasks[Name]>>> {
  const pool = await (URGENT.includes(task)
    ? (pools.urgent ??= startPool(1))
    : (pools.indexing ??= startPool(availableParallelism() > 2 ? 2 : 1)));
  const job: WorkerJob = { task, input };
  const reply: WorkerReply = await pool
    .run(job, { transferList: buffersOf(job), signal: signal ?? null })
    .catch((error: NodeJS.ErrnoException) => {
      signal?.throwIfAborted();
      if (error.code !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
      return { refusal: `the file needs over ${HEAP_MB} MB of memory to read` };
    });
  if ('refusal' in reply) throw notIndexable(reply.refusal);
  return reply.result as Awaited<ReturnType<Tasks[Name]>>;
}
