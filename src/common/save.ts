import { accessSync, constants, existsSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { messageOf, SeekcacheError } from './errors.js';

/** The same for two names of one file. */
function identityOf(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false, bigint: true });
  return stats ? `${stats.dev} ${stats.ino}` : resolve(path);
}

function writing(path: string, work: () => void): void {
  try {
    work();
  } catch (error) {
    throw new SeekcacheError('bad-input', `Cannot write ${path}: ${messageOf(error)}.`);
  }
}

/** A folder is made with all that lies above it. A file's folder must be there. */
export function checkPlace(path: string, isFolder: boolean): void {
  if (!existsSync(path)) {
    if (isFolder || existsSync(dirname(path))) return checkPlace(dirname(path), true);
    throw new Error(`there is no folder ${dirname(path)}`);
  }
  if (statSync(path).isDirectory() !== isFolder) {
    throw new Error(`${path} is ${isFolder ? 'not ' : ''}a folder`);
  }
  accessSync(path, constants.W_OK);
}

/** Refuses a path that cannot be written, or that is one of `taken`, with that reason. */
export function checkWritable(path: string, taken: readonly string[], reason: string): void {
  writing(path, () => {
    checkPlace(path, false);
    if (taken.map(identityOf).includes(identityOf(path))) throw new Error(reason);
  });
}

export function save(path: string, text: string): void {
  writing(path, () => writeFileSync(path, text));
}

export function makeFolder(path: string): void {
  writing(path, () => mkdirSync(path, { recursive: true }));
}
