import { parentPort } from 'node:worker_threads';
import { hasCode } from '../common/errors.js';
import type { SampleTable } from '../frames/sample-table.js';
import { columnsOf } from './index-codec.js';
import { buildIndex, type BuildJob } from './mp4/build-index.js';
import { type Doubts, doubtsOf } from './sync-samples.js';

export interface Built {
  readonly index: SampleTable;
  readonly doubts: Doubts;
}

export type WorkerReply = Built | { refusal: string };

const port = parentPort!;
port.on('message', (job: BuildJob) => {
  try {
    const index = buildIndex(job);
    const doubts = doubtsOf(index.video);
    const buffers = columnsOf(index).map((column) => column.buffer);
    port.postMessage({ index, doubts } satisfies WorkerReply, buffers);
  } catch (error) {
    if (!hasCode(error, 'not-indexable')) throw error;
    port.postMessage({ refusal: error.message } satisfies WorkerReply);
  }
});
