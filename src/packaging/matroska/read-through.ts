// A playlist must list every segment, and without Cues only the clusters say where keyframes are.
import { HttpError, SeekcacheError } from '../../common/errors.js';
import type { CachedFile } from '../../proxy/cached-file.js';
import { lengthOf } from '../../frames/byte-range.js';
import { FRAME_FLAGS } from '../../frames/cluster-index.js';
import { RangeSet } from '../../frames/range-set.js';
import { frameAtByte, type SampleTable } from '../../frames/sample-table.js';
import { CUES_REPAIR } from '../../ingest/matroska/format.js';
import type { Read } from './blocks.js';

/** Players give up on a playlist after about 20 s. */
const PATIENCE_MS = 15_000;
/** Takes in the header of the cluster at which an earlier reading began. */
const OVERLAP_BYTES = 64;

/** Reads what has not passed through the cache yet, for as long as a player waits. */
export async function readThrough(read: Read, table: SampleTable): Promise<void> {
  const { media, scanned, frameFlags } = table.clusters!;
  const deadlineMs = performance.now() + PATIENCE_MS;
  for (const gap of new RangeSet(scanned).gaps(media)) {
    // Blocks can be found only from the start of a cluster.
    let frame = frameAtByte(table, gap.start);
    while (frame >= 0 && !(frameFlags[frame]! & FRAME_FLAGS.opensCluster)) frame--;
    const start = Math.min(gap.start, table.video.offsets[frame] ?? media.start);
    for await (const chunk of read({ start, end: Math.min(media.end, gap.end + OVERLAP_BYTES) })) {
      if (chunk.length > 0 && performance.now() > deadlineMs) return;
    }
  }
}

export function notReadYet({ name, stored }: CachedFile, table: SampleTable): SeekcacheError {
  const { media, scanned, cuesFault } = table.clusters!;
  const opening = `${name} can be streamed only once all of it has been read, because ${cuesFault}.`;
  if (!stored) return new SeekcacheError('unsupported', `${opening} ${CUES_REPAIR}`);
  const percent = Math.floor((100 * new RangeSet(scanned).bytesWithin(media)) / lengthOf(media));
  const message = `${opening} ${percent}% has been, and asking again reads on. ${CUES_REPAIR}`;
  return new HttpError('unavailable', message, 503, { 'Retry-After': '1' });
}
