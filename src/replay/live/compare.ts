import type { PolicyFactory } from '../../cache/policy.js';
import { SeekcacheError } from '../../common/errors.js';
import { isOwnPolicy, loadPolicy, type PolicySource } from '../../policies/load.js';
import { parsePolicy } from '../../policies/registry.js';
import type { Measures } from '../measures.js';
import type { ResultRow, Results } from '../results.js';
import type { SiteModel } from '../sim/model.js';
import { simulate } from '../sim/simulate.js';
import type { Workload } from '../workload/workload.js';

const COMPARED: readonly (keyof Measures)[] = [
  'seekCostMs',
  'meanWaitMs',
  'byteHitRatio',
  'originBytes',
];

/** A file that the server names is never run, since the name came over the network. */
export function policyToCompare(served: string, given: PolicySource | undefined): PolicyFactory {
  if (given !== undefined) return loadPolicy(given);
  if (!isOwnPolicy(served)) return parsePolicy(served);
  const problem = `The server runs a policy from a file, ${JSON.stringify(served)}`;
  throw new SeekcacheError('bad-input', `${problem}. Give your copy of it with --policy.`);
}

/** Simulates what a seekcache was measured doing, from a cache of headers alone, and says how far off it is. */
export function compare(
  measured: ResultRow,
  workload: Workload,
  model: SiteModel,
  policy: PolicyFactory,
): Pick<Results, 'runs' | 'simulationError'> {
  const simulated = simulate({
    workload,
    model: { ...model, startsIndexed: true },
    policy,
    capacityBytes: measured.cacheBytes!,
    seed: 1,
  });
  const errorOf = (key: keyof Measures): number | null =>
    measured[key] ? simulated[key]! / measured[key] - 1 : null;
  return {
    runs: [
      { ...measured, variant: 'measured' },
      { ...measured, variant: 'simulated', ...simulated },
    ],
    simulationError: Object.fromEntries(COMPARED.map((key) => [key, errorOf(key)])),
  };
}
