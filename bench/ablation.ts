// What each of seek-cost's mechanisms is worth, in the simulator, on the workloads that tuning may see.
import { DEFAULT_POLICY, parsePolicy } from '../src/policies/registry.js';
import { TUNING } from '../src/policies/seek-cost/tuning.js';
import type { Measures } from '../src/replay/measures.js';
import { SERVER_MODEL } from '../src/replay/sim/model.js';
import { simulate } from '../src/replay/sim/simulate.js';
import { shorten } from '../src/replay/workload/shorten.js';
import { libraryBytes, type Workload } from '../src/replay/workload/workload.js';
import type { Row } from './table.js';
import { isHeldOut, workloadName, workloadOf } from './workloads.js';

interface Variant {
  readonly tuning?: Partial<typeof TUNING>;
  readonly options?: string;
  readonly pace?: number;
}

const VARIANTS: Record<string, Variant> = {
  'No recency': { tuning: { firstHeatShare: 1, leastShare: 0 } },
  'No guess at the next seek': { tuning: { guessShare: 0 } },
  'Guesses in fixed shares': {
    tuning: { lessons: { ...TUNING.lessons, least: Infinity, most: Infinity } },
  },
  'No margin for prefetch': { tuning: { prefetchMargin: 1 } },
  '`miss-ms=0`': { options: ':miss-ms=0' },
  '`--pace 0`': { pace: 0 },
};

/** Short viewings keep a run to a few seconds. */
const SHORTENING = { requests: 1200, maxWatchSeconds: 8, maxIdleSeconds: 60 };
const CACHE_SHARE = 0.1;

function run(workload: Workload, { tuning, options = '', pace }: Variant): Measures {
  const usual = { ...TUNING };
  Object.assign(TUNING, tuning);
  try {
    return simulate({
      workload,
      model: { ...SERVER_MODEL, pace: pace ?? SERVER_MODEL.pace },
      policy: parsePolicy(DEFAULT_POLICY + options),
      capacityBytes: Math.round(CACHE_SHARE * libraryBytes(workload)),
      seed: 1,
    });
  } finally {
    Object.assign(TUNING, usual);
  }
}

/** Each cell is the change in seek cost, then in origin traffic. */
export function ablate(traces: readonly string[], only: string): Row[] {
  const names = [...traces.filter((path) => !isHeldOut(path)), 'zipf'];
  const workloads = names.map((name) => shorten(workloadOf(name), SHORTENING));
  const usual = workloads.map((workload) => run(workload, {}));
  const change = (now: number, before: number): string =>
    (now / before - 1).toLocaleString('en', { style: 'percent', signDisplay: 'exceptZero' });
  return Object.entries(VARIANTS)
    .filter(([name]) => name.includes(only))
    .map(([name, variant]) => {
      const cells = workloads.map((workload, i) => {
        const [now, before] = [run(workload, variant), usual[i]!];
        const changes = [
          change(now.seekCostMs, before.seekCostMs),
          change(now.originBytes!, before.originBytes!),
        ];
        return [workloadName(names[i]!), changes.join(', ')];
      });
      return { Change: name, ...(Object.fromEntries(cells) as Row) };
    });
}
