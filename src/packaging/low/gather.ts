// Reads the stretches that are to be encoded. Each byte is fetched once and in the background, and is not
// cached.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Outlasts } from '../../cache/prefetcher.js';
import { lengthOf, type ByteRange } from '../../frames/byte-range.js';
import type { CachedFile } from '../../proxy/cached-file.js';
import type { Fills } from '../../proxy/fills.js';
import type { Readers } from '../../proxy/readers.js';
import type { Read } from '../matroska/blocks.js';
import { rangesOf, stretchOf, type Source, type Stretch } from './source.js';

export interface GatherParts {
  readonly readers: Pick<Readers, 'read'>;
  readonly fills: Pick<Fills, 'loadOn'>;
}

interface Job {
  readonly file: CachedFile;
  readonly source: Source;
  readonly batch: readonly number[];
  readonly signal: AbortSignal;
  /** Given for a prefetch, which ends when a viewer takes the link. Otherwise it waits and goes on. */
  readonly outlasts?: Outlasts | undefined;
}

export class GaveWay extends Error {}

const BUSY_PAUSE_MS = 100;
const MAX_SPAN_BYTES = 128 * 2 ** 20;

async function readWhole(
  { readers, fills }: GatherParts,
  { file, signal, outlasts }: Job,
  range: ByteRange,
): Promise<Buffer> {
  if (lengthOf(range) > MAX_SPAN_BYTES) throw new GaveWay('Its frames are too scattered.');
  const data = Buffer.allocUnsafe(lengthOf(range));
  for (let at = range.start; at < range.end;) {
    const rest = { start: at, end: range.end };
    while (!outlasts && !file.present.has(rest) && fills.loadOn(file.video.link).isBusy())
      await sleep(BUSY_PAUSE_MS, undefined, { signal });
    const reader = readers.read(file, rest, { signal });
    try {
      for await (const chunk of Object.assign(reader, {
        isBackground: true,
        isPassing: true,
        outlasts,
      }))
        at += chunk.copy(data, at - range.start);
    } catch (error) {
      if (signal.aborted || (error as Error).name !== 'AbortError') throw error;
      if (outlasts) throw new GaveWay();
    }
  }
  return data;
}

export async function gather(parts: GatherParts, job: Job): Promise<Stretch[]> {
  const { source, batch } = job;
  const held: (ByteRange & { data: Buffer })[] = [];
  for (const range of rangesOf(source, batch))
    held.push({ ...range, data: await readWhole(parts, job, range) });
  // A Matroska segment may need a little of its neighbours.
  const read: Read = async function* ({ start, end }) {
    const own = held.find((range) => range.start <= start && start < range.end);
    if (own) yield own.data.subarray(start - own.start, end - own.start);
    if (own && own.end >= end) return;
    const rest = { start: own?.end ?? start, end };
    held.push({ ...rest, data: await readWhole(parts, job, rest) });
    yield held.at(-1)!.data;
  };
  const stretches: Stretch[] = [];
  for (const stretch of batch) stretches.push(await stretchOf(source, stretch, read));
  return stretches;
}
