import { getPriority, setPriority } from 'node:os';
import { parentPort } from 'node:worker_threads';
import { hasCode } from '../common/errors.js';
import type { ClusterIndex } from '../frames/cluster-index.js';
import { buffersOf } from '../frames/columns.js';
import type { CompactMap } from '../frames/compact-map.js';
import { packTable, unpackTable, type PackedTable } from '../frames/packed-table.js';
import { compactMap } from '../frames/table-map.js';
import type { SampleTable } from '../frames/sample-table.js';
import { buildTable, withScans, type Built } from './matroska/build-table.js';
import { parseCues } from './matroska/cues.js';
import type { Outline } from './matroska/read-index.js';
import type { Scan } from './matroska/scanner.js';
import { buildIndex, type BuildJob } from './mp4/build-index.js';
import { doubtsOf, type Doubts } from './sync-samples.js';

type Learnt = { packed: PackedTable; map: CompactMap } & Pick<ClusterIndex, 'scanned' | 'media'>;

/** All that takes a pass over a file's samples. */
const TASKS = {
  /** The raw index moves back too, in case it must be built again. */
  buildMp4(job: BuildJob): BuildJob & { table: SampleTable; map: CompactMap; doubts: Doubts } {
    const table = buildIndex(job);
    return { ...job, table, map: compactMap(table), doubts: doubtsOf(table.video) };
  },
  parseCues,
  buildMatroska: (job: { outline: Outline; scans: Scan[] }): Built =>
    buildTable(job.outline, job.scans),
  addScans(job: { packed: PackedTable; scans: Scan[] }): Learnt {
    const { table, map } = withScans(unpackTable(job.packed), job.scans);
    const { scanned, media } = table.clusters!;
    return { packed: packTable(table), map, scanned, media };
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

// Viewers come before indexing. Only on Linux does a thread have a priority of its own.
try {
  if (process.platform === 'linux') setPriority(Math.min(19, getPriority() + 5));
} catch {
  // A sandbox may forbid it, and the work is the same without.
}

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
