import { pathToFileURL } from 'node:url';
import { onTestFinished } from 'vitest';
import { makeWrites } from '../../bench/faults/stalling-disk.js';
import { packagePath } from '../../src/common/package-path.js';

/** Gives the switch for the writes of stores that start later in this test. */
export function stallingDisk() {
  process.execArgv.push(
    `--import=${pathToFileURL(packagePath('dist/bench/faults/stalling-disk.js'))}`,
  );
  onTestFinished(() => (process.execArgv.pop(), makeWrites('work')));
  return makeWrites;
}
