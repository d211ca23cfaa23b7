// The small sibling that seeks start on. Players switch to it only if it has the same family of
// codec and the same range of brightness, and cleanly only where the keyframes line up.
import { rm } from 'node:fs/promises';
import { SeekcacheError, hasCode } from '../common/errors.js';
import { gopAt, gopSeconds, type SampleTable } from '../frames/sample-table.js';
import { mp4Output, type Conversion, placeCopy } from './convert.js';
import { contentsOf, type Stream } from './ffmpeg-streams.js';
import { frameTiming, runFfmpeg } from './ffmpeg.js';
import { withFileSource } from './file-source.js';
import { indexFile } from './index-file.js';
import { sampleEntriesOf, sizeOfPicture } from './mp4/sample-entries.js';

interface LowRendition extends Omit<Conversion, 'gopSeconds'> {
  readonly height: number;
  readonly sourceBitsPerSecond: number;
}

/** In the sibling's metadata, so that none is made of it in turn. */
const LOW_RENDITION_MARK = 'seekcache-low-rendition';

const HEIGHTS = [240, 180, 144];
/** With its sound it is then about a tenth of a usual film, and a small cache can hold all of it. */
const RATE = { share: 0.06, least: 24_000, most: 250_000 };
/** No keyframes of the encoder's own. */
const NEVER = '30000';

const ENCODERS: Record<string, string[]> = {
  h264: ['libx264', '-preset', 'medium', '-forced-idr', '1', '-sc_threshold', '0'],
  hevc: ['libx265', '-tag:v', 'hvc1', '-forced-idr', '1', '-x265-params', 'scenecut=0:open-gop=0'],
  vp9: ['libvpx-vp9', '-cpu-used', '4', '-keyint_min', NEVER],
  av1: ['libaom-av1', '-cpu-used', '8', '-keyint_min', NEVER],
};

/** At most half of the source's, and even. */
export function lowHeightFor(height: number): number {
  return HEIGHTS.find((own) => own <= height / 2) ?? Math.max(2, 2 * Math.floor(height / 4));
}

/** Older versions of ffmpeg do not carry these over by themselves. */
function colourOptions({ details }: Stream): string[] {
  const [, inside = ''] = /, (?:yuv|gbr|gray)\w*\(([^)]*)\)/.exec(details) ?? [];
  const fields = inside.split(', ');
  const range = fields.find((field) => field === 'tv' || field === 'pc');
  const names = fields.find((field) => /^(bt|smpte|unknown\/)/.test(field))?.split('/') ?? [];
  const [space, primaries = space, transfer = space] = names;
  const given = {
    color_range: range,
    colorspace: space,
    color_primaries: primaries,
    color_trc: transfer,
  };
  // Under these two names the same curves are gamma22 and gamma28.
  return Object.entries(given).flatMap(([name, value]) =>
    value && !/^(unknown|reserved)/.test(value) && !(name === 'color_trc' && /^bt470/.test(value))
      ? [`-${name}`, value]
      : [],
  );
}

function soundOptions({ number, codec, details }: Stream, place: number): string[] {
  const [, kilobits = '0'] = /(\d+) kb\/s/.exec(details) ?? [];
  const isShrunk = codec === 'aac' && /, (mono|stereo),/.test(details) && Number(kilobits) > 80;
  const encoding = isShrunk ? ['aac', `-b:${place}`, '64k'] : ['copy'];
  return ['-map', `0:${number}`, `-c:${place}`, ...encoding];
}

async function writeLowRendition(job: LowRendition): Promise<void> {
  const { path, demuxer, signal } = job;
  const { video, others, durationSeconds } = await contentsOf({ path, demuxer, signal });
  const encoder = ENCODERS[video.codec];
  if (!encoder) throw new SeekcacheError('unsupported', `streams cannot carry ${video.codec}`);
  const rate = Math.round(
    Math.max(RATE.least, Math.min(RATE.most, RATE.share * job.sourceBitsPerSecond)),
  );
  const colours = colourOptions(video);
  const range = colours.includes('pc') ? ':in_range=pc:out_range=pc' : '';
  const keywords = `${job.keywords},${LOW_RENDITION_MARK}`;
  await runFfmpeg({
    path,
    demuxer,
    inputOptions: ['-noautorotate'],
    ...mp4Output({ ...job, keywords }, durationSeconds, [
      ...['-map', `0:${video.number}`, '-vf', `scale=-2:${job.height}${range}`, '-c:v', ...encoder],
      ...['-b:v', `${rate}`, '-maxrate', `${Math.round(1.5 * rate)}`, '-bufsize', `${3 * rate}`],
      ...['-g', NEVER, '-force_key_frames', 'source', ...(await frameTiming('passthrough'))],
      ...colours,
      ...others
        .filter(({ kind }) => kind === 'Audio')
        .flatMap((one, i) => soundOptions(one, i + 1)),
    ]),
    signal,
  });
}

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
    const { height: fullHeight } =
      index.clusters?.video ??
      sizeOfPicture(sampleEntriesOf(Buffer.from(index.video.sampleEntries!))[0]);
    const height = lowHeightFor(fullHeight);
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
