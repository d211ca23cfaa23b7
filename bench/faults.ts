// Plays every fault scenario on seekcache and on nginx, each in a process of its own.
// node dist/bench/faults.js [--only WORDS] [--json]
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { messageOf } from '../src/common/errors.js';
import { SCENARIOS } from './faults/scenarios.js';
import { Stage, type Scenario } from './faults/stage.js';
import { startNginxCache } from './nginx.js';
import { scratchFolder, startSeekcache, type Running } from './processes.js';

type Start = (origin: string, validSeconds: number, folder: string) => Promise<Running>;

const LIMIT_MS = 40_000;
/** Long enough for seekcache's prefetch to start. */
const IDLE_MS = 1500;

const nginx =
  (slice: '256k' | '1m'): Start =>
  (origin, validSeconds, folder) =>
    startNginxCache({ origin, validSeconds, folder, slice, cacheBytes: 2e9 });

const CACHES: Record<string, Start> = {
  seekcache: (origin, revalidate, data) => startSeekcache({ origin, revalidate, data }),
  'nginx 256k': nginx('256k'),
  'nginx 1m': nginx('1m'),
};

/** `pass`, or what went wrong. */
async function outcomeOf(scenario: Scenario, start: Start): Promise<string> {
  const folder = scratchFolder();
  try {
    await Stage.play(
      scenario,
      async (...args) => ({ ...(await start(...args, folder)), idle: () => sleep(IDLE_MS) }),
      LIMIT_MS,
    );
    return 'pass';
  } catch (error) {
    if ((error as { code?: string }).code !== 'ERR_ASSERTION') throw error;
    return messageOf(error).replace(/\s+/g, ' ');
  } finally {
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

const { values } = parseArgs({
  options: { only: { type: 'string', default: '' }, json: { type: 'boolean' } },
});
const names = Object.keys(CACHES);
const results: { kind: string; name: string; outcomes: string[] }[] = [];
for (const [kind, scenarios] of Object.entries(SCENARIOS)) {
  for (const scenario of scenarios.filter(({ name }) => `${kind} ${name}`.includes(values.only))) {
    const outcomes = await Promise.all(Object.values(CACHES).map((it) => outcomeOf(scenario, it)));
    results.push({ kind, name: scenario.name, outcomes });
    console.error(`${kind}: ${scenario.name}: ${outcomes.join(' | ')}`);
  }
}

const scores = [...new Set(results.map(({ kind }) => kind)), 'All'].map((kind) => {
  const rows = results.filter((row) => kind === 'All' || row.kind === kind);
  const passes = (i: number): number => rows.filter((row) => row.outcomes[i] === 'pass').length;
  const passed = Object.fromEntries(names.map((name, i) => [name, passes(i)]));
  return { kind, scenarios: rows.length, ...passed };
});
if (values.json) console.log(JSON.stringify({ caches: names, scores, results }, null, 2));
else console.table(scores);
if (results.some(({ outcomes }) => outcomes[0] !== 'pass')) process.exitCode = 1;
