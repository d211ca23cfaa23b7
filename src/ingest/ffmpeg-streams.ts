// What ffmpeg finds in a file. It is read from the log, because the packaged ffmpeg has no ffprobe.
import { SeekcacheError } from '../common/errors.js';
import { runFfmpeg, type FfmpegJob } from './ffmpeg.js';

export type Input = Pick<FfmpegJob, 'path' | 'demuxer' | 'signal'>;

export interface Stream {
  readonly number: string;
  readonly kind: string;
  readonly codec: string;
  /** Its whole line in the log. */
  readonly details: string;
}

export interface Contents {
  readonly video: Stream;
  readonly others: readonly Stream[];
  readonly durationSeconds: number;
}

/** A video stream with one picture in this time is a cover. */
const STILL_SECONDS = 30;

export function secondsIn(line: string, label: string): number | undefined {
  const clock = new RegExp(`${label}(\\d+):(\\d+):([\\d.]+)`).exec(line);
  return clock?.slice(1).reduce((seconds, part) => seconds * 60 + Number(part), 0);
}

async function isMoving(input: Input, { number }: Stream): Promise<boolean> {
  let frames = '';
  await runFfmpeg({
    ...input,
    inputOptions: ['-t', `${STILL_SECONDS}`],
    outputOptions: ['-map', `0:${number}`, '-c', 'copy', '-frames:v', '2', '-f', 'framecrc'],
    output: (chunk) => void (frames += chunk.toString()),
  }).catch(() => input.signal?.throwIfAborted());
  return frames.match(/^0,/gm)?.length === 2;
}

export async function contentsOf(input: Input): Promise<Contents> {
  const streams: Stream[] = [];
  let durationSeconds = 0;
  let isInput = true;
  await runFfmpeg({
    ...input,
    outputOptions: ['-map', '0:V:0', '-c', 'copy', '-frames:v', '1', '-f', 'null'],
    output: () => {},
    onLogLine(line) {
      isInput &&= !/^(Stream mapping|Output #)/.test(line);
      durationSeconds ||= secondsIn(line, '^ +Duration: ') ?? 0;
      const [, number, kind, codec] = /^ +Stream #0:(\d+)\S*: (\w+): (\w+)/.exec(line) ?? [];
      if (!isInput || !number || line.includes('(attached pic)')) return;
      streams.push({ number, kind: kind!, codec: codec!, details: line });
    },
  }).catch((error: unknown) => {
    // The list comes before any complaint about one of its streams.
    if (streams.length === 0 || input.signal?.aborted) throw error;
  });
  const videos = streams.filter(({ kind }) => kind === 'Video');
  let video = videos[0];
  if (!video) throw new SeekcacheError('unsupported', 'the file has no video track');
  for (const candidate of videos.length > 1 ? videos : []) {
    if (!(await isMoving(input, candidate))) continue;
    video = candidate;
    break;
  }
  return { video, others: streams.filter((stream) => stream !== video), durationSeconds };
}
