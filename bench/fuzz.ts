// Damaged files against a real server: node dist/bench/fuzz.js [--rounds 5000] [--first 0]
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../src/common/package-path.js';
import { parseSettings } from '../src/config/settings.js';
import { startServer } from '../src/http/start.js';
import { numberFlags } from './faults/number-flags.js';
import { runRound } from './fuzz/round.js';
import { makeSeeds } from './fuzz/seeds.js';
import { scratchFolder } from './processes.js';

const LIMITS = { slowestMs: 5000, peakMegabytes: 1024 };
const KEPT = packagePath('bench/results/fuzz');

const { rounds, first } = numberFlags({ rounds: 5000, first: 0 });
const folder = scratchFolder();
const seeds = await makeSeeds(folder);
const given = { origin: folder, data: scratchFolder(), port: 0, warmRate: 0, logLevel: 'error' };
const server = await startServer(parseSettings(given));
const result = { rounds, first, refused: 0, faulty: 0, slowestMs: 0, peakMegabytes: 0 };
for (let number = first; number < first + rounds; number++) {
  const { name, bytes, faults, refusals, slowestMs } = await runRound(
    { url: server.url, folder, seeds },
    number,
  );
  if (slowestMs > LIMITS.slowestMs) faults.push(`an answer took ${Math.round(slowestMs)} ms`);
  result.slowestMs = Math.max(result.slowestMs, Math.round(slowestMs));
  result.refused += Number(
    refusals.some((cause) => /has no index|cannot be repackaged/.test(cause)),
  );
  if (number % 500 === 0) console.error(`round ${number}`);
  if (faults.length === 0) continue;
  result.faulty++;
  mkdirSync(KEPT, { recursive: true });
  writeFileSync(join(KEPT, name), bytes);
  console.error(`${join(KEPT, name)}: ${faults[0]}`);
}
await server.close();
result.peakMegabytes = Math.round(process.resourceUsage().maxRSS / 1024);
console.log(JSON.stringify(result, null, 2));
if (result.faulty > 0 || result.peakMegabytes > LIMITS.peakMegabytes) process.exitCode = 1;
