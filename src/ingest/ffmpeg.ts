// The only module that touches fluent-ffmpeg, which is no longer maintained.
import ffmpeg from 'fluent-ffmpeg';
import { execFile, type ChildProcess } from 'node:child_process';
import { constants, setPriority } from 'node:os';
import { resolve } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { promisify } from 'node:util';
import { SeekcacheError } from '../common/errors.js';
import { workingFfmpegPath } from './ffmpeg-path.js';

export interface FfmpegJob {
  /** A file, or the bytes themselves. ffmpeg can then open nothing else. */
  readonly path: string | Uint8Array;
  /** Always named, so that a playlist posing as a video cannot make ffmpeg open other files. */
  readonly demuxer: string;
  readonly inputOptions?: readonly string[];
  readonly outputOptions: readonly string[];
  /** A file to write, or a function that is given the bytes as they come. */
  readonly output: string | ((chunk: Buffer) => void);
  readonly onLogLine?: (line: string) => void;
  /** It runs at the lowest priority. */
  readonly isBackground?: boolean;
  readonly signal?: AbortSignal | undefined;
}

const LOG_LINES_IN_ERROR = 3;

const frameTimingFlags = new Map<string, Promise<string>>();

/** The option that says how frames are timed. ffmpeg 5.1 renamed it, and 9 dropped the old name. */
export async function frameTiming(mode: 'vfr' | 'passthrough'): Promise<string[]> {
  const path = workingFfmpegPath();
  if (!frameTimingFlags.has(path)) {
    const help = promisify(execFile)(path, ['-h', 'long']);
    const flag = help.then(({ stdout }) => (stdout.includes('-fps_mode') ? '-fps_mode' : '-vsync'));
    frameTimingFlags.set(path, flag);
  }
  return [await frameTimingFlags.get(path)!, mode];
}

function sinkFor(take: (chunk: Buffer) => void): Writable {
  return new Writable({
    // fluent-ffmpeg takes a sink that closes before ffmpeg has exited for a failure.
    autoDestroy: false,
    write(chunk: Buffer, _, done): void {
      try {
        take(chunk);
        done();
      } catch (error) {
        done(error as Error);
      }
    },
  });
}

function lowerPriority(command: object): void {
  const { pid } = (command as { ffmpegProc: ChildProcess }).ffmpegProc;
  try {
    if (pid) setPriority(pid, constants.priority.PRIORITY_LOW);
  } catch {
    // It has ended already.
  }
}

export async function runFfmpeg(job: FfmpegJob): Promise<void> {
  const { path, signal, output } = job;
  signal?.throwIfAborted();
  ffmpeg.setFfmpegPath(workingFfmpegPath());
  const target = typeof output === 'string' ? `file:${resolve(output)}` : sinkFor(output);
  const isFile = typeof path === 'string';
  const command = ffmpeg(isFile ? `file:${resolve(path)}` : Readable.from([path]))
    .inputOptions(isFile ? ['-nostdin'] : ['-protocol_whitelist', 'pipe'])
    .inputOptions('-hide_banner', '-f', job.demuxer, ...(job.inputOptions ?? []))
    .output(target)
    .outputOptions(...job.outputOptions);
  // Its check of formats misreads the list that ffmpeg 7 prints. ffmpeg reports a lack itself.
  Object.assign(command, { _checkCapabilities: (done: () => void) => done() });

  const lastLines: string[] = [];
  const stop = (): void => void (signal?.aborted && command.kill('SIGKILL'));
  signal?.addEventListener('abort', stop);
  try {
    await new Promise((done, fail) => {
      command.on('start', stop).on('end', done).on('error', fail);
      if (job.isBackground) command.on('start', () => lowerPriority(command));
      command.on('stderr', (line) => {
        if (/^\S/.test(line) && lastLines.push(line) > LOG_LINES_IN_ERROR) lastLines.shift();
        job.onLogLine?.(line);
      });
      command.run();
    });
    if (target instanceof Writable) await finished(target);
  } catch (error) {
    signal?.throwIfAborted();
    const { outputStreamError, message } = error as Error & { outputStreamError?: Error };
    const cause = lastLines.join('; ') || message;
    throw outputStreamError ?? new SeekcacheError('unsupported', `ffmpeg failed: ${cause}`);
  } finally {
    signal?.removeEventListener('abort', stop);
  }
}
