import { loadavg } from 'node:os';
import { mean } from 'simple-statistics';
import { PLAYERS } from '../../src/cache/players.js';
import { DEFAULT_POLICY, parsePolicy } from '../../src/policies/registry.js';
import { SERVER_MODEL } from '../../src/replay/sim/model.js';
import { simulate } from '../../src/replay/sim/simulate.js';
import type { Seek } from '../../src/replay/workload/workload.js';
import { DRIVERS, type DriverName } from '../players/registry.js';
import { sideBySide } from '../side-by-side.js';
import { runLane, type LaneResult } from './lane.js';
import { CONTESTANTS, viewerOf, type ContestantName, type Scenario } from './scenario.js';
import { warmed, type Warmed } from './warm-up.js';

export interface Heat {
  readonly scenario: string;
  readonly player: DriverName;
  /** The machine's load average as the timing ended. */
  readonly load: number;
  readonly lanes: Partial<Record<ContestantName, LaneResult>>;
}

export async function runHeat(
  scenario: Scenario,
  name: DriverName,
  contestants: readonly ContestantName[],
  warmFolder: string,
  mostLanes: number,
): Promise<Heat> {
  const folders: (Warmed | undefined)[] = [];
  for (const contestant of contestants.map((one) => CONTESTANTS[one])) {
    const isCache = contestant.cache === 'nginx' || contestant.cache === 'seekcache';
    const own = isCache ? await warmed(warmFolder, scenario, contestant, name) : undefined;
    // nginx does not mind where its origin is, and two lanes cannot share a port.
    folders.push(own && contestant.cache === 'nginx' ? { ...own, originPort: 0 } : own);
  }
  const heat = { scenario: scenario.name, player: name };
  if (scenario.timed.length === 0) return { ...heat, load: 0, lanes: {} };
  const player = await DRIVERS[name]();
  try {
    const lanes = await sideBySide(contestants, mostLanes, async (one, i) => [
      one,
      await runLane(CONTESTANTS[one], scenario, folders[i], player),
    ]);
    return { ...heat, load: loadavg()[0]!, lanes: Object.fromEntries(lanes) as Heat['lanes'] };
  } finally {
    await player.close();
  }
}

/** The simulator's mean wait for the very seeks that are timed, after the same warm-up. */
export function simulatedWaitMs(scenario: Scenario, name: DriverName, hasScript: boolean): number {
  const seeks = [...scenario.warmUp];
  const timed = new Set<number>();
  let timeSeconds = seeks.at(-1)!.timeSeconds + 3600;
  const add = (seek: Seek, run: number): void => {
    seeks.push({ ...seek, timeSeconds, session: `${run} ${seek.session}` });
    timeSeconds += seek.watchSeconds;
  };
  for (const [number, run] of scenario.timed.entries()) {
    for (const [i, seek] of run.entries()) {
      if (i === 0 || viewerOf(seek) !== viewerOf(run[i - 1]!)) {
        // Time for the viewer before to finish, since these viewers come one after another.
        timeSeconds += 5;
        add({ ...seek, positionSeconds: 0, watchSeconds: 0.5 }, number);
      }
      timed.add(seeks.length);
      add(seek, number);
    }
  }
  const waits: number[] = [];
  simulate({
    workload: { videos: scenario.videos, seeks },
    model: {
      ...SERVER_MODEL,
      link: scenario.link,
      players: [PLAYERS[name]],
      lacksScript: !hasScript,
    },
    policy: parsePolicy(DEFAULT_POLICY),
    capacityBytes: scenario.cacheBytes,
    seed: 1,
    onOutcome: (number, { waitMs }) => void (timed.has(number) && waits.push(waitMs)),
  });
  return mean(waits);
}
