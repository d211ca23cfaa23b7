import { mean } from 'simple-statistics';
import { DEFAULT_SETTINGS } from '../../src/cache/cache.js';
import { DEFAULT_MS_PER_LOW_SECOND } from '../../src/cache/low-start.js';
import { bootstrapInterval } from '../../src/stats/bootstrap.js';
import { meanInterval } from '../../src/stats/interval.js';
import type { Timing } from '../players/player.js';
import type { Row } from '../table.js';
import type { LaneResult } from './lane.js';
import type { Heat } from './run.js';
import type { ContestantName } from './scenario.js';

type Figure = (timing: Timing) => number;

const BASELINES: readonly ContestantName[] = ['no cache', 'nginx', 'nginx, snapped'];

const wait: Figure = ({ waitMs }) => waitMs;
const cost: Figure = ({ waitMs, stallMs, earlySeconds, lowSeconds = 0 }) =>
  waitMs +
  stallMs +
  DEFAULT_SETTINGS.msPerEarlySecond * earlySeconds +
  DEFAULT_MS_PER_LOW_SECOND * lowSeconds;

function meanOf({ timings }: LaneResult, figure: Figure, runs = [...timings.keys()]): number {
  return mean(runs.flatMap((run) => timings[run]!.map(figure)));
}

/** Against whichever baseline is best by this figure. Runs are resampled whole, in all lanes alike. */
function timesLower({ lanes }: Heat, own: LaneResult, figure: Figure): string {
  const baselines = BASELINES.flatMap((name) => lanes[name] ?? []);
  const ratio = (runs: readonly number[]): number =>
    Math.min(...baselines.map((lane) => meanOf(lane, figure, [...runs]))) /
    meanOf(own, figure, [...runs]);
  const runs = [...own.timings.keys()];
  if (baselines.length === 0 || runs.length < 2) return '';
  const { low, high } = bootstrapInterval(runs, ratio);
  return `${ratio(runs).toFixed(1)} (${low.toFixed(1)}–${high.toFixed(1)})`;
}

export function seekRows(heat: Heat): Row[] {
  return Object.entries(heat.lanes).map(([name, lane], i) => {
    const { mean: waitMs, high } = meanInterval(lane.timings.flat().map(wait));
    const isOurs = name.startsWith('seekcache');
    return {
      Scenario: i === 0 ? `${heat.scenario}, ${heat.player}, load ${heat.load.toFixed(1)}` : '',
      Cache: name,
      Picture: meanOf(lane, ({ pictureMs }) => pictureMs),
      Wait: `${Math.round(waitMs)} ±${Math.round(high! - waitMs)}`,
      'Under 200 ms': `${Math.round(100 * meanOf(lane, ({ waitMs }) => Number(waitMs < 200)))}%`,
      Stall: meanOf(lane, ({ stallMs }) => stallMs),
      'Early (s)': meanOf(lane, ({ earlySeconds }) => earlySeconds).toFixed(2),
      'Low (s)': meanOf(lane, ({ lowSeconds = 0 }) => lowSeconds).toFixed(2),
      Cost: meanOf(lane, cost),
      'Origin (MB)': lane.originBytes / 1e6,
      'Warming (MB)': lane.warmBytes ? lane.warmBytes / 1e6 : '',
      'Wait, times lower': isOurs ? timesLower(heat, lane, wait) : '',
      'Cost, times lower': isOurs ? timesLower(heat, lane, cost) : '',
    };
  });
}

/** Where seekcache's origin traffic went, in megabytes. */
export function trafficRows(heat: Heat): Row[] {
  return Object.entries(heat.lanes).flatMap(([name, { stats, originBytes }]) => {
    if (!stats) return [];
    const counts = stats as Record<string, number>;
    const all = {
      Origin: originBytes,
      'Sent on': counts.missBytes!,
      Prefetched: counts.prefetchBytes!,
      'Cut off on the link': originBytes - counts.originBytes!,
      ...(stats.wastedBytes as Record<string, number>),
    };
    const cells = Object.entries(all).map(([head, bytes]) => [head, (bytes / 1e6).toFixed(1)]);
    const about = { Scenario: `${heat.scenario}, ${heat.player}`, Cache: name };
    return { ...about, ...(Object.fromEntries(cells) as Row) };
  });
}
