// Loaded into a server with --import. Each SIGUSR2 makes its writes of blocks hang for a while.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const STALL_MS = 8000;

const writeFile = fs.writeFile as (...args: unknown[]) => void;
let untilMs = 0;
process.on('SIGUSR2', () => (untilMs = performance.now() + STALL_MS));
Object.assign(fs, {
  writeFile(...args: unknown[]) {
    const leftMs = untilMs - performance.now();
    if (leftMs > 0) setTimeout(writeFile, leftMs, ...args);
    else writeFile(...args);
  },
});
syncBuiltinESMExports();
