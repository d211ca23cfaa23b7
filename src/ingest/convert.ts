import { createHash, randomUUID } from 'node:crypto';
import { lstatSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { hasCode } from '../common/errors.js';
import { contentsOf, secondsIn, type Stream } from './ffmpeg-streams.js';
import { frameTiming, runFfmpeg, type FfmpegJob } from './ffmpeg.js';
import { withFileSource } from './file-source.js';
import { indexFile } from './index-file.js';

export interface Conversion {
  readonly path: string;
  readonly demuxer: string;
  readonly outputPath: string;
  /** Re-encodes the video with keyframes this far apart. Otherwise it is copied if it can be. */
  readonly gopSeconds?: number | undefined;
  /** Written into the copy's metadata. */
  readonly keywords: string;
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: (share: number) => void;
}

const MP4_VIDEO = /^(h264|hevc|av1|vp9|mpeg4|mpeg[12]video)$/;
const MP4_AUDIO = /^(aac|mp[23]|e?ac3|opus|flac|alac)$/;
const TEXT_SUBTITLES = /^(subrip|srt|ass|ssa|webvtt|mov_text|text)$/;
/** These store no presentation times, so copied B-frames would be shown in decode order. */
const UNTIMED_DEMUXERS = ['h264', 'hevc', 'avi', 'asf'];
const FRAMES_TO_INSPECT = 120;
const FALLBACK_GOP_SECONDS = 2;
const TRIAL_SECONDS = 2;

async function hasBFrames({ path, demuxer, signal }: Conversion, video: Stream): Promise<boolean> {
  let isFound = false;
  await runFfmpeg({
    path,
    demuxer,
    outputOptions: [
      ...['-map', `0:${video.number}`, '-frames:v', `${FRAMES_TO_INSPECT}`],
      ...['-vf', 'showinfo', '-f', 'null'],
    ],
    output: () => {},
    onLogLine: (line) => void (isFound ||= /showinfo.* type:B/.test(line)),
    signal,
  });
  return isFound;
}

async function encodingOptions(gopSeconds: number): Promise<string[]> {
  return [
    ...['-c:v', 'libx264', '-crf', '20', '-pix_fmt', 'yuv420p', ...(await frameTiming('vfr'))],
    // 4:2:0 needs even sides.
    ...['-vf', 'scale=trunc(iw/2)*2:trunc(ih/2)*2'],
    ...[
      '-force_key_frames',
      `expr:if(isnan(prev_forced_t),1,gte(t,prev_forced_t+${gopSeconds}-0.001))`,
    ],
  ];
}

async function videoOptions(job: Conversion, video: Stream, notes: string[]): Promise<string[]> {
  if (job.gopSeconds) return encodingOptions(job.gopSeconds);
  const { codec } = video;
  if (!MP4_VIDEO.test(codec)) {
    notes.push(`The video was re-encoded as H.264, because MP4 cannot hold ${codec}.`);
  } else if (UNTIMED_DEMUXERS.includes(job.demuxer) && (await hasBFrames(job, video))) {
    notes.push('The video was re-encoded, because the file gives no times for its B-frames.');
  } else {
    // Apple's players accept HEVC only under this name.
    return ['-c:v', 'copy', ...(codec === 'hevc' ? ['-tag:v', 'hvc1'] : [])];
  }
  return encodingOptions(FALLBACK_GOP_SECONDS);
}

function isCarried({ kind, codec }: Stream): boolean {
  return kind === 'Audio' || (kind === 'Subtitle' && TEXT_SUBTITLES.test(codec));
}

/** `place` is the stream's number in the copy. */
function carryOptions({ number, kind, codec }: Stream, place: number): string[] {
  const encoder = kind === 'Subtitle' ? 'mov_text' : MP4_AUDIO.test(codec) ? 'copy' : 'aac';
  return ['-map', `0:${number}`, `-c:${place}`, encoder];
}

function noteOn({ number, kind, codec }: Stream, isKept: boolean): string[] {
  if (isKept) {
    const isEncoded = kind === 'Audio' && !MP4_AUDIO.test(codec);
    return isEncoded ? [`The ${codec} audio was re-encoded as AAC.`] : [];
  }
  const isMissed = ['Video', 'Audio', 'Subtitle'].includes(kind);
  return isMissed ? [`The copy leaves out stream ${number} (${codec} ${kind.toLowerCase()}).`] : [];
}

/** Writes a seekable MP4 with its index first. Returns a sentence for each thing it had to alter. */
export async function convertToMp4(job: Conversion): Promise<string[]> {
  const { path, demuxer, signal } = job;
  const { video, others, durationSeconds } = await contentsOf({ path, demuxer, signal });
  const notes: string[] = [];
  const pictures = ['-map', `0:${video.number}`, ...(await videoOptions(job, video, notes))];
  const write = (carried: readonly Stream[], ...limit: string[]): Promise<void> =>
    runFfmpeg({
      path,
      demuxer,
      // A copied stream may lack display times. A decoder works out better ones itself.
      inputOptions: [...(pictures.includes('copy') ? ['-fflags', '+genpts'] : []), ...limit],
      ...mp4Output(job, durationSeconds, [
        ...pictures,
        ...carried.flatMap((stream, i) => carryOptions(stream, i + 1)),
      ]),
      signal,
    });

  let carried = others.filter(isCarried);
  try {
    await write(carried);
  } catch (error) {
    if (!hasCode(error, 'unsupported')) throw error;
    // One odd track must not cost the whole copy, so each is tried by itself.
    const sound: Stream[] = [];
    for (const stream of carried) {
      await write([stream], '-t', `${TRIAL_SECONDS}`).then(
        () => sound.push(stream),
        () => signal?.throwIfAborted(),
      );
    }
    if (sound.length === carried.length) throw error;
    await write((carried = sound));
  }
  return [...notes, ...others.flatMap((stream) => noteOn(stream, carried.includes(stream)))];
}

/** Has ffmpeg write these streams as an MP4 with its index first, and report its progress. */
export function mp4Output(
  job: Conversion,
  durationSeconds: number | undefined,
  streamOptions: readonly string[],
): Pick<FfmpegJob, 'outputOptions' | 'output' | 'onLogLine'> {
  return {
    outputOptions: [
      ...streamOptions,
      // Older versions of ffmpeg call Opus and FLAC in MP4 experimental.
      ...['-strict', 'experimental', '-max_muxing_queue_size', '4096', '-write_tmcd', '0'],
      ...['-metadata', `keywords=${job.keywords}`, '-movflags', '+faststart', '-f', 'mp4', '-y'],
    ],
    output: job.outputPath,
    onLogLine(line) {
      const seconds = secondsIn(line, ' time=');
      if (seconds && durationSeconds) job.onProgress?.(Math.min(1, seconds / durationSeconds));
    },
  };
}

export interface Copy {
  readonly path: string;
  /** What had to be altered. Empty for a copy from an earlier run. */
  readonly notes: readonly string[];
}

async function hasStamp(path: string, stamp: string): Promise<boolean> {
  return withFileSource(path, async (source) => {
    const { header } = await indexFile(source);
    return (await source.read(header[0]!)).includes(stamp);
  }).catch(() => false);
}

/**
 * Has `write` make `STEM.mp4`, or `STEM.2.mp4` and so on if the name is taken: no file is ever
 * replaced. `write` puts the stamp it is given in the metadata, so that a later run with the same
 * `identity` knows the copy and keeps it.
 */
export async function placeCopy(
  stem: string,
  identity: string,
  write: (draftPath: string, stamp: string) => Promise<string[]>,
): Promise<Copy> {
  const stamp = `seekcache-1-${createHash('sha256').update(identity).digest('hex').slice(0, 24)}`;
  const pathOf = (attempt: number): string => `${stem}${attempt > 1 ? `.${attempt}` : ''}.mp4`;
  const isTaken = (path: string): boolean => !!lstatSync(path, { throwIfNoEntry: false });
  let attempt = 1;
  for (; isTaken(pathOf(attempt)); attempt++) {
    if (await hasStamp(pathOf(attempt), stamp)) return { path: pathOf(attempt), notes: [] };
  }
  await mkdir(dirname(stem), { recursive: true });
  // Hidden, so that a server on this folder never offers half a file.
  const draft = join(dirname(stem), `.seekcache-${randomUUID()}.mp4`);
  try {
    const notes = await write(draft, stamp);
    await withFileSource(draft, indexFile);
    while (isTaken(pathOf(attempt))) attempt++;
    await rename(draft, pathOf(attempt));
    return { path: pathOf(attempt), notes };
  } finally {
    await rm(draft, { force: true });
  }
}
