// seek-cost beside the ordinary caches, in the simulator.
import { runJob } from '../src/replay/experiment.js';
import type { Measures } from '../src/replay/measures.js';
import { SERVER_MODEL } from '../src/replay/sim/model.js';
import type { Row } from './table.js';
import { workloadName, workloadOf } from './workloads.js';

const SHARES = [0.02, 0.1, 0.3];
const GOP_SECONDS = [2, 10];

export function comparePolicies(traces: readonly string[], only: string): Row[] {
  const names = [...traces.filter((name) => name !== 'lectures-first'), 'zipf'];
  return names
    .filter((name) => name.includes(only))
    .flatMap((name) =>
      GOP_SECONDS.flatMap((gop) => SHARES.map((share) => rowOf(name, gop, share))),
    );
}

function rowOf(name: string, gopSeconds: number, share: number): Row {
  const workload = workloadOf(name, gopSeconds);
  const run = (policy: string, maxEarlySeconds = SERVER_MODEL.maxEarlySeconds): Measures => {
    const model = { ...SERVER_MODEL, maxEarlySeconds, warmUpShare: 0.3 };
    const job = { arm: 0, policy, hasForesight: false, size: { share }, seed: 1 };
    return runJob([{ model, workload: () => workload }], job).measures;
  };
  const [ours, lru] = [run('seek-cost'), run('lru')];
  return {
    Workload: workloadName(name),
    Keyframes: `${gopSeconds} s`,
    Cache: `${100 * share}%`,
    '`seek-cost`': ours.seekCostMs,
    'With `--max-early 0`': run('seek-cost', 0).seekCostMs,
    '`lru`': lru.seekCostMs,
    '`s3-fifo`': run('s3-fifo').seekCostMs,
    "Traffic ÷ `lru`'s": (ours.originBytes! / lru.originBytes!).toFixed(2),
  };
}
