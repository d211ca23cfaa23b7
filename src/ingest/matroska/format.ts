import { isScanned } from '../../frames/cluster-index.js';
import type { SampleTable } from '../../frames/sample-table.js';
import type { ByteSource } from '../byte-source.js';
import type { Format } from '../format.js';
import { inWorker } from '../worker-pool.js';
import type { Outline } from './build-table.js';
import { ID } from './ebml.js';
import { readOutline } from './read-index.js';
import { Scanner, type Scan } from './scanner.js';

export const CUES_REPAIR =
  'To repair it without re-encoding: ffmpeg -i FILE -map 0 -c copy NEW.mkv, or mkvmerge -o NEW.mkv FILE';

const READ_BYTES = 4 * 2 ** 20;
/** A file without Cues is read whole if that takes no more than its Cues might have. */
const SMALL_FILE_BYTES = 2 ** 20;

async function scanAll(
  source: ByteSource,
  { media, video }: Outline['clusters'],
  onProgress?: (share: number) => void,
): Promise<Scan[]> {
  const scanner = new Scanner(media.start);
  const scans: Scan[] = [];
  for (let start = media.start; start < media.end; start += READ_BYTES) {
    onProgress?.(start / media.end);
    scanner.push(await source.read({ start, end: Math.min(media.end, start + READ_BYTES) }));
    const scan = scanner.take(video.number);
    if (scan) scans.push(scans.length === 0 ? { ...scan, start: media.start } : scan);
  }
  return scans;
}

/** The table with no estimates left, which for Matroska takes reading the whole file. */
export async function withAllFrames(
  source: ByteSource,
  table: SampleTable,
  signal?: AbortSignal,
  onProgress?: (share: number) => void,
): Promise<SampleTable> {
  if (!table.clusters || isScanned(table.clusters)) return table;
  const scans = await scanAll(source, table.clusters, onProgress);
  const outline = structuredClone({ ...table, clusters: table.clusters });
  return (await inWorker('buildMatroska', { outline, scans }, signal)).table;
}

export const matroska: Format = {
  name: 'Matroska or WebM',
  mediaType: 'video/x-matroska',
  recognises: (head) => head.length >= 4 && head.readUInt32BE() === ID.ebml,
  async index(source, signal) {
    const outline = await readOutline(source, signal);
    const isRead = outline.clusters.cuesFault && source.sizeBytes <= SMALL_FILE_BYTES;
    const scans = isRead ? await scanAll(source, outline.clusters) : [];
    const opening = await source.read({ start: 0, end: Math.min(source.sizeBytes, 64) });
    const mediaType = opening.includes('webm') ? 'video/webm' : 'video/x-matroska';
    return { ...(await inWorker('buildMatroska', { outline, scans }, signal)), mediaType };
  },
};
