// The small sibling that seeks start on. Players switch to it only if it has the same family of
// codec and the same range of brightness, and cleanly only where the keyframes line up.
import { SeekcacheError } from '../common/errors.js';
import { mp4Output, type Conversion } from './convert.js';
import { contentsOf, type Stream } from './ffmpeg-streams.js';
import { frameTiming, runFfmpeg } from './ffmpeg.js';

export interface LowRendition extends Omit<Conversion, 'gopSeconds'> {
  readonly height: number;
  readonly sourceBitsPerSecond: number;
}

/** In the sibling's metadata, so that none is made of it in turn. */
export const LOW_RENDITION_MARK = 'seekcache-low-rendition';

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

export async function writeLowRendition(job: LowRendition): Promise<void> {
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
