// Every policy in the simulator, on the workloads of the seek benchmark.
import { POLICIES } from '../src/policies/registry.js';
import { runExperiment } from '../src/replay/experiment.js';
import { SERVER_MODEL } from '../src/replay/sim/model.js';
import type { Row } from './table.js';
import { workloadName, workloadOf } from './workloads.js';

const SHARES = [0.05, 0.1, 0.2, 0.35, 0.5];

/** Whole traces from an empty cache, so that all warming counts as origin traffic. */
export async function comparePolicies(path: string): Promise<Row[]> {
  const workload = workloadOf(path);
  const { runs } = await runExperiment({
    arms: [{ model: SERVER_MODEL, workload: () => workload }],
    policies: POLICIES.map(({ name }) => name),
    sizes: SHARES.map((share) => ({ share })),
    seeds: [1],
    hasForesight: true,
  });
  return SHARES.map((share) => {
    const sized = runs.filter((run) => run.cacheShare === share);
    const [ours, foreseen] = sized.filter((run) => run.policy === 'seek-cost');
    const others = sized.filter((run) => run.policy !== 'seek-cost' && !run.variant);
    const [best] = others.toSorted((a, b) => a.seekCostMs - b.seekCostMs);
    const lru = others.find((run) => run.policy === 'lru')!;
    return {
      Workload: workloadName(path),
      Cache: `${100 * share}%`,
      '`seek-cost`': ours!.seekCostMs,
      'With foresight': foreseen!.seekCostMs,
      'Best other': `${Math.round(best!.seekCostMs)} (\`${best!.policy}\`)`,
      '`papa`': others.find((run) => run.policy === 'papa')!.seekCostMs,
      '`lru`': lru.seekCostMs,
      "Traffic ÷ `lru`'s": (ours!.originBytes! / lru.originBytes!).toFixed(2),
    };
  });
}
