// Whether a restart, another link or a pass over the library undoes what the cache has learnt.
import { parsePolicy } from '../../src/policies/registry.js';
import type { Workload } from '../../src/replay/workload/workload.js';
import type { Row } from '../table.js';
import { seekCostsMs, UPSETS } from './upsets.js';

const SEEKS_AFTER = 200;
/** The upset comes at each of these seeks in turn, and the costs are summed. */
const CUTS = [300, 600];

export function measureLearning(workloads: ReadonlyMap<string, Workload>, only: string): Row[] {
  const policy = parsePolicy('seek-cost');
  return Object.entries(UPSETS)
    .filter(([name]) => name.includes(only))
    .map(([name, upset]) => {
      const changes = [...workloads].map(([heading, workload]) => {
        const costs = CUTS.map((seeksBefore) =>
          seekCostsMs(
            { workload, policy, cacheShare: 0.1, seeksBefore, seeksAfter: SEEKS_AFTER },
            upset,
          ),
        );
        const sum = (key: 'upset' | 'calm'): number =>
          costs.reduce((total, cost) => total + cost[key], 0);
        const percent = 100 * (sum('upset') / sum('calm') - 1);
        return [heading, `${percent < 0 ? '−' : '+'}${Math.abs(percent).toFixed(1)}%`];
      });
      return { Event: name, ...Object.fromEntries(changes) };
    });
}
