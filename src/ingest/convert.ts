import { SeekcacheError } from '../common/errors.js';
import { runFfmpeg } from './ffmpeg.js';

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

interface Stream {
  readonly number: string;
  readonly kind: string;
  readonly codec: string;
}

interface Contents {
  readonly streams: Stream[];
  durationSeconds: number;
  hasBFrames: boolean;
}

const MP4_VIDEO = /^(h264|hevc|av1|vp9|mpeg4|mpeg[12]video)$/;
const MP4_AUDIO = /^(aac|mp[23]|e?ac3|opus|flac|alac)$/;
const TEXT_SUBTITLES = /^(subrip|srt|ass|ssa|webvtt|mov_text|text)$/;
/** These store no presentation times, so copied B-frames would be shown in decode order. */
const UNTIMED_DEMUXERS = ['h264', 'hevc', 'avi', 'asf'];
const FRAMES_TO_INSPECT = 120;
const FALLBACK_GOP_SECONDS = 2;

function secondsIn(line: string, label: string): number | undefined {
  const clock = new RegExp(`${label}(\\d+):(\\d+):([\\d.]+)`).exec(line);
  return clock?.slice(1).reduce((seconds, part) => seconds * 60 + Number(part), 0);
}

/** Read from ffmpeg's log, because the packaged ffmpeg comes without ffprobe. */
async function inspect({ path, demuxer, signal }: Conversion): Promise<Contents> {
  const contents: Contents = { streams: [], durationSeconds: 0, hasBFrames: false };
  const frames = UNTIMED_DEMUXERS.includes(demuxer) ? FRAMES_TO_INSPECT : 1;
  let isInput = true;
  await runFfmpeg({
    path,
    demuxer,
    outputOptions: ['-map', '0:V:0', '-frames:v', `${frames}`, '-vf', 'showinfo', '-f', 'null'],
    output: () => {},
    onLogLine(line) {
      isInput &&= !/^(Stream mapping|Output #)/.test(line);
      contents.hasBFrames ||= /showinfo.* type:B/.test(line);
      contents.durationSeconds ||= secondsIn(line, '^ +Duration: ') ?? 0;
      const [, number, kind, codec] = /^ +Stream #0:(\d+)\S*: (\w+): (\w+)/.exec(line) ?? [];
      if (!isInput || !number || line.includes('(attached pic)')) return;
      contents.streams.push({ number, kind: kind!, codec: codec! });
    },
    signal,
  }).catch((error: unknown) => {
    const hasOnlyOthers = contents.streams.length > 0 && !contents.streams.some(isVideo);
    throw hasOnlyOthers ? new SeekcacheError('unsupported', 'the file has no video track') : error;
  });
  return contents;
}

const isVideo = (stream: Stream): boolean => stream.kind === 'Video';

function encodingOptions(gopSeconds: number): string[] {
  return [
    ...['-c:v', 'libx264', '-crf', '20', '-pix_fmt', 'yuv420p', '-vsync', 'vfr'],
    // 4:2:0 needs even sides.
    ...['-vf', 'scale=trunc(iw/2)*2:trunc(ih/2)*2'],
    ...[
      '-force_key_frames',
      `expr:if(isnan(prev_forced_t),1,gte(t,prev_forced_t+${gopSeconds}-0.001))`,
    ],
  ];
}

function videoOptions(job: Conversion, contents: Contents, notes: string[]): string[] {
  if (job.gopSeconds) return encodingOptions(job.gopSeconds);
  const codec = contents.streams.find(isVideo)?.codec ?? 'unknown';
  if (!MP4_VIDEO.test(codec)) {
    notes.push(`The video was re-encoded as H.264, because MP4 cannot hold ${codec}.`);
  } else if (contents.hasBFrames && UNTIMED_DEMUXERS.includes(job.demuxer)) {
    notes.push('The video was re-encoded, because the file gives no times for its B-frames.');
  } else {
    // Apple's players accept HEVC only under this name.
    return ['-c:v', 'copy', ...(codec === 'hevc' ? ['-tag:v', 'hvc1'] : [])];
  }
  return encodingOptions(FALLBACK_GOP_SECONDS);
}

function otherStreamOptions({ streams }: Contents, notes: string[]): string[] {
  const options = [];
  let audioCount = 0;
  for (const stream of streams) {
    const { number, kind, codec } = stream;
    if (kind === 'Audio') {
      const fits = MP4_AUDIO.test(codec);
      if (!fits) notes.push(`The ${codec} audio was re-encoded as AAC.`);
      options.push('-map', `0:${number}`, `-c:a:${audioCount++}`, fits ? 'copy' : 'aac');
    } else if (kind === 'Subtitle' && TEXT_SUBTITLES.test(codec)) {
      options.push('-map', `0:${number}`, '-c:s', 'mov_text');
    } else if (kind === 'Subtitle' || (isVideo(stream) && stream !== streams.find(isVideo))) {
      notes.push(`The copy leaves out stream ${number} (${codec} ${kind.toLowerCase()}).`);
    }
  }
  return options;
}

/** Writes a seekable MP4 with its index first. Returns a sentence for each thing it had to alter. */
export async function convertToMp4(job: Conversion): Promise<string[]> {
  const contents = await inspect(job);
  const notes: string[] = [];
  const video = videoOptions(job, contents, notes);
  await runFfmpeg({
    path: job.path,
    demuxer: job.demuxer,
    // A copied stream may lack display times. A decoder works out better ones itself.
    inputOptions: video.includes('copy') ? ['-fflags', '+genpts'] : [],
    outputOptions: [
      ...['-map', '0:V:0', ...video],
      ...otherStreamOptions(contents, notes),
      // Older versions of ffmpeg call Opus and FLAC in MP4 experimental.
      ...['-strict', 'experimental', '-max_muxing_queue_size', '4096'],
      ...['-metadata', `keywords=${job.keywords}`, '-movflags', '+faststart', '-f', 'mp4'],
    ],
    output: job.outputPath,
    onLogLine(line) {
      const seconds = secondsIn(line, ' time=');
      if (!seconds || !contents.durationSeconds) return;
      job.onProgress?.(Math.min(1, seconds / contents.durationSeconds));
    },
    signal: job.signal,
  });
  return notes;
}
