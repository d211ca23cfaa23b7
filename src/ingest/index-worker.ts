import { move, transferableSymbol, valueSymbol } from 'piscina';
import { hasCode } from '../common/errors.js';
import type { ClusterIndex } from '../frames/cluster-index.js';
import { buffersOf } from '../frames/columns.js';
import type { CompactMap } from '../frames/compact-map.js';
import { packTable, unpackTable, type PackedTable } from '../frames/packed-table.js';
import { compactMap } from '../frames/table-map.js';
import type { SampleTable } from '../frames/sample-table.js';
import { buildTable, withScans, type Built, type Outline } from './matroska/build-table.js';
import { parseCues } from './matroska/cues.js';
import type { Scan } from './matroska/scanner.js';
import { buildIndex, type BuildJob } from './mp4/build-index.js';
import type { Draft } from './playlists/draft.js';
import { parsePlaylist, type PlaylistJob } from './playlists/parse-playlist.js';
import { doubtsOf, type Doubts } from './sync-samples.js';

type Learnt = { packed: PackedTable; map: CompactMap } & Pick<ClusterIndex, 'scanned' | 'media'>;

/** All that takes a pass over a file's samples or a long playlist's segments. */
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
  async readPlaylist(job: PlaylistJob): Promise<ReturnType<Draft['finish']>> {
    const { draft, tracks } = await parsePlaylist(job);
    return draft.finish(tracks);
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
/** An error loses its code on the way between threads, so a refusal travels as a value. */
export type WorkerReply = { result: unknown } | { refusal: string };

export default async function run({ task, input }: WorkerJob): Promise<unknown> {
  try {
    const result = await TASKS[task](input as never);
    const reply: WorkerReply = { result };
    return move({ [transferableSymbol]: buffersOf(result), [valueSymbol]: reply });
  } catch (error) {
    if (!hasCode(error, 'not-indexable')) throw error;
    return { refusal: error.message } satisfies WorkerReply;
  }
}
