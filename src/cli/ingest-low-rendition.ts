import { rm } from 'node:fs/promises';
import { hasCode } from '../common/errors.js';
import { gopAt, gopSeconds, type SampleTable } from '../frames/sample-table.js';
import { placeCopy } from '../ingest/copies.js';
import { withFileSource } from '../ingest/file-source.js';
import { indexFile } from '../ingest/index-file.js';
import { LOW_RENDITION_MARK, lowHeightFor, writeLowRendition } from '../ingest/low-rendition.js';
import { describeTracks } from '../packaging/descriptions.js';

export interface LowRenditionJob {
  readonly index: SampleTable;
  /** The source's header, and the path that the sibling's is made from. */
  readonly header: Buffer;
  readonly besidePath: string;
  /** Differs whenever the source does. */
  readonly identity: string;
  readonly demuxer: string;
  readonly signal: AbortSignal;
  localPath(): Promise<string>;
  onProgress(share?: number): void;
}

/** Half a frame at ten frames a second. */
const ALIGNED_SECONDS = 0.05;

/** Writes `talk_240p.mp4` for `talk.mp4` or `talk_1080p.mp4`. No file is ever replaced. */
export async function makeLowRendition(
  job: LowRenditionJob,
): Promise<{ path?: string; warnings: string[] }> {
  const { index, demuxer, signal, onProgress } = job;
  const none = (cause: string): { warnings: string[] } => ({
    warnings: [`No low rendition was made, because ${cause}.`],
  });
  if (job.header.includes(LOW_RENDITION_MARK)) return { warnings: [] };
  if (index.isEncrypted) return none('the file is encrypted');
  try {
    const height = lowHeightFor(describeTracks(job.besidePath, index).video.entry.height);
    const stem = `${job.besidePath.replace(/(_\d+p)?(\.\w+)?$/, '')}_${height}p`;
    const sourceBitsPerSecond = (8 * index.sizeBytes) / index.durationSeconds;
    const { path } = await placeCopy(stem, job.identity, async (outputPath, keywords) => {
      const given = { path: await job.localPath(), demuxer, outputPath, keywords, signal };
      onProgress();
      await writeLowRendition({ ...given, height, sourceBitsPerSecond, onProgress });
      return [];
    });
    if (path !== `${stem}.mp4`) {
      // Under another name, --ladder would not join it to its title.
      await rm(path);
      return none(`${stem}.mp4 exists, and was not made from this version of the file`);
    }
    const low = await withFileSource(path, (source) => indexFile(source, signal));
    const isAligned = (gop: number): boolean => {
      const seconds = gopSeconds(index, gop);
      const own = gopSeconds(low, gopAt(low, seconds + ALIGNED_SECONDS));
      return Math.abs(own - seconds) <= ALIGNED_SECONDS;
    };
    const apart = index.gopStarts.filter((_, gop) => !isAligned(gop)).length;
    const warning = `The low rendition lacks ${apart} of its ${index.gopStarts.length} keyframes.`;
    return { path, warnings: apart > 0 ? [warning] : [] };
  } catch (error) {
    if (!hasCode(error, 'unsupported', 'not-indexable')) throw error;
    return none(error.message.replace(/\.$/, ''));
  }
}
