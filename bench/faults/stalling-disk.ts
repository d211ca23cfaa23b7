// Loaded into a server with --import, and so into its threads. Each SIGUSR2 makes its writes of blocks
// hang for a while.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';

const STALL_MS = 8000;
const KEY = 'stalling-disk';
/** With `hangAll`, the databases' thread hangs too, at its next look at the folder. */
const STATES = { work: 0, hang: 1, fail: 2, hangAll: 3 };

const state = (getEnvironmentData(KEY) ?? new Int32Array(new SharedArrayBuffer(4))) as Int32Array;

export function makeWrites(how: keyof typeof STATES): void {
  Atomics.store(state, 0, STATES[how]);
  Atomics.notify(state, 0);
}

if (isMainThread) {
  setEnvironmentData(KEY, state);
  process.on('SIGUSR2', () => {
    makeWrites('hang');
    setTimeout(makeWrites, STALL_MS, 'work').unref();
  });
} else {
  const { statSync, writeFileSync } = fs;
  Object.assign(fs, {
    statSync(...args: Parameters<typeof statSync>) {
      Atomics.wait(state, 0, STATES.hangAll);
      return statSync(...args);
    },
  });
  fs.writeFileSync = (...args): void => {
    Atomics.wait(state, 0, STATES.hang);
    if (Atomics.load(state, 0) === STATES.fail) throw new Error('EIO');
    writeFileSync(...args);
  };
  syncBuiltinESMExports();
}
