import { accessSync, constants, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { SeekcacheError } from '../common/errors.js';

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The ffmpeg to run: `FFMPEG_PATH`, then `PATH`, then the packaged one, which is old. */
export function ffmpegPath(env = process.env): string {
  if (env.FFMPEG_PATH) {
    if (isProgram(env.FFMPEG_PATH)) return env.FFMPEG_PATH;
    throw new SeekcacheError('unavailable', `FFMPEG_PATH is not a program: ${env.FFMPEG_PATH}`);
  }
  const name = process.platform === 'win32' ? 'ffmpeg.exe' : 'ffmpeg';
  const folders = (env.PATH ?? '').split(delimiter).filter(Boolean);
  const onPath = folders.map((folder) => join(folder, name)).find(isProgram);
  try {
    return (
      onPath ??
      (createRequire(import.meta.url)('@ffmpeg-installer/ffmpeg') as { path: string }).path
    );
  } catch {
    throw new SeekcacheError('unavailable', 'ffmpeg was not found: install it or set FFMPEG_PATH');
  }
}
