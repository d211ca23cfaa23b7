import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, renameSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import type { SampleTable } from '../src/frames/sample-table.js';
import { ffmpegPath } from '../src/ingest/ffmpeg-path.js';
import { withFileSource } from '../src/ingest/file-source.js';
import { indexFile } from '../src/ingest/index-file.js';
import { packagePath } from '../src/common/package-path.js';

/** Films are large and slow to make, so they stay here between runs. */
export const FILM_FOLDER = join(tmpdir(), 'seekcache-bench-films');

/** With `entry`, `name` is a folder, and ffmpeg writes that file and others in it. */
export async function made(name: string, args: readonly string[], entry = ''): Promise<string> {
  const path = join(FILM_FOLDER, name);
  if (existsSync(path)) return path;
  const draft = join(FILM_FOLDER, `draft-${process.pid}-${name}`);
  const output = join(draft, entry);
  mkdirSync(dirname(output), { recursive: true });
  await promisify(execFile)(ffmpegPath(), ['-v', 'error', '-nostdin', '-y', ...args, output]);
  renameSync(draft, path);
  return path;
}

/** A 2 Mbit/s H.264 and AAC film: a minute of the sample match with film grain, over and over. */
export async function makeFilm(
  seconds: number,
  gopSeconds: number,
  container = 'mp4',
): Promise<string> {
  if (container === 'mkv')
    return made(`film-${seconds}-${gopSeconds}.mkv`, [
      '-i',
      await makeFilm(seconds, gopSeconds),
      '-c',
      'copy',
    ]);
  const source = ['-ss', '20', '-t', '60', '-i', packagePath('media/sport.mp4')];
  const gop = 25 * gopSeconds;
  const video = await made(`minute-${gopSeconds}.mp4`, [
    ...source,
    ...`-an -vf noise=alls=14:allf=u,noise=alls=4:allf=t -c:v libx264 -preset veryfast -b:v 1900k
        -maxrate 2600k -bufsize 2600k -g ${gop} -sc_threshold 0 -bf 2`.split(/\s+/),
  ]);
  const audio = await made('minute.aac', [...source, ...'-vn -c:a aac -b:a 96k -ac 2'.split(' ')]);
  const sound = await made('minute.m4a', ['-i', audio, '-c', 'copy']);
  return made(`film-${seconds}-${gopSeconds}.mp4`, [
    ...[video, sound].flatMap((input) => ['-stream_loop', '-1', '-i', input]),
    ...`-t ${seconds} -c copy -movflags +faststart`.split(' '),
  ]);
}

export function indexOfFilm(path: string): Promise<SampleTable> {
  return withFileSource(path, indexFile);
}
