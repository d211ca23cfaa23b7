import { parentPort } from 'node:worker_threads';
import { hasCode } from '../common/errors.js';
import { buffersOf } from '../frames/columns.js';
import type { CompactMap } from '../frames/compact-map.js';
import { packTable, unpackTable, type PackedTable } from '../frames/packed-table.js';
import { compactMap } from '../frames/table-map.js';
import type { SampleTable } from '../frames/sample-table.js';
import { buildIndex, type BuildJob } from './mp4/build-index.js';
import { doubtsOf, type Doubts } from './sync-samples.js';

/** All that takes a pass over a file's samples. */
const TASKS = {
  buildMp4(job: BuildJob): { table: SampleTable; map: CompactMap; doubts: Doubts } {
    const table = buildIndex(job);
    return { table, map: compactMap(table), doubts: doubtsOf(table.video) };
  },
  packTable,
  unpackTable,
  mapOfTable: (packed: PackedTable): CompactMap => compactMap(unpackTable(packed)),
};

export type Tasks = typeof TASKS;
export interface WorkerJob {
  readonly task: keyof Tasks;
  readonly input: unknown;
}
export type WorkerReply = { result: unknown } | { refusal: string };

const port = parentPort!;
port.on('message', ({ task, input }: WorkerJob) => {
  try {
    const result = TASKS[task](input as never);
    port.postMessage({ result } satisfies WorkerReply, buffersOf(result));
  } catch (error) {
    if (!hasCode(error, 'not-indexable')) throw error;
    port.postMessage({ refusal: error.message } satisfies WorkerReply);
  }
});
