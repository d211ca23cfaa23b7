import { spawnSync } from 'node:child_process';
import { accessSync, chmodSync, constants, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { SeekcacheError } from '../common/errors.js';

const INSTALL: Partial<Record<NodeJS.Platform, string>> = {
  darwin: 'brew install ffmpeg',
  win32: 'winget install ffmpeg',
};
const MEND = `Set FFMPEG_PATH to one that works, or run: ${INSTALL[process.platform] ?? 'sudo apt install ffmpeg'}`;

let tried: string | undefined;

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
  return onPath ?? packagedFfmpeg();
}

/** Tries it once, since it may be for another system or lack a library. */
export function workingFfmpegPath(): string {
  const path = ffmpegPath();
  if (path === tried) return path;
  const { error, status, signal, stderr } = spawnSync(path, ['-version'], { encoding: 'utf8' });
  if (status === 0) return (tried = path);
  const cause = error?.message ?? (stderr.split('\n')[0] || signal || `exit code ${status}`);
  throw new SeekcacheError('unavailable', `${path} cannot be run (${cause}). ${MEND}`);
}

function packagedFfmpeg(): string {
  let path: string;
  try {
    ({ path } = createRequire(import.meta.url)('@ffmpeg-installer/ffmpeg') as { path: string });
  } catch {
    throw new SeekcacheError('unavailable', `ffmpeg was not found. ${MEND}`);
  }
  try {
    // Its install script does this, if npm runs it.
    if (!isProgram(path)) chmodSync(path, 0o755);
    return path;
  } catch {
    throw new SeekcacheError('unavailable', `ffmpeg cannot be run. Run: sudo chmod +x "${path}"`);
  }
}
