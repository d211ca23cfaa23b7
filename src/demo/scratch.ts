import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, SeekcacheError } from '../common/errors.js';

const SCRATCH_NAME = /^demo-(\d+)-\w{6}$/;

/** A new folder for one run's caches. Those that killed demos left behind are removed. */
export function makeScratch(dataFolder: string): string {
  try {
    mkdirSync(dataFolder, { recursive: true });
    for (const name of readdirSync(dataFolder)) {
      const pid = SCRATCH_NAME.exec(name)?.[1];
      if (pid && !isRunning(Number(pid))) removeScratch(join(dataFolder, name));
    }
    return mkdtempSync(join(dataFolder, `demo-${process.pid}-`));
  } catch (error) {
    throw new SeekcacheError('data-unusable', `Cannot use ${dataFolder}: ${messageOf(error)}.`);
  }
}

export function removeScratch(folder: string): void {
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}
