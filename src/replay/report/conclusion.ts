// What the runs mean for someone who has to choose a cache size, in sentences.
import { formatBytes } from '../../common/units.js';
import { nameOf, type ResultRow, type Results, type Sizing } from '../results.js';
import { ENOUGH_GAIN, ORDINARY } from '../sizing.js';
import { percent, whole } from './columns.js';

export interface Conclusion {
  readonly headline: string;
  readonly sentences: readonly string[];
}

export const gigabytes = (bytes: number): number => Number((bytes / 1e9).toPrecision(3));

const sizeOf = ({ cacheBytes, cacheShare }: ResultRow): string =>
  `${gigabytes(cacheBytes!)} GB (${percent(cacheShare!)} of the library)`;
const ms = (value: number): string => `${whole(value)} ms`;

function change(ours: number, theirs: number): string {
  const points = Math.round((100 * (ours - theirs)) / (theirs || Infinity));
  return points === 0 ? '' : ` (${Math.abs(points)}% ${points < 0 ? 'less' : 'more'})`;
}

function againstOrdinary({ chosen, ordinary }: Sizing): string[] {
  const both = (key: 'meanWaitMs' | 'seekCostMs' | 'originBytes', format = ms): string =>
    `${format(chosen[key]!)} against ${format(ordinary[key]!)}${change(chosen[key]!, ordinary[key]!)}`;
  if (chosen.policy === ORDINARY) {
    const traffic = formatBytes(chosen.originBytes!);
    return [`There the mean wait is ${ms(chosen.meanWaitMs)}, and the origin sends ${traffic}.`];
  }
  return [
    `Beside an ordinary cache of that size, the mean wait under ${chosen.policy} is ${both('meanWaitMs')}, ` +
      `and origin traffic is ${both('originBytes', formatBytes)}.`,
    `Seeks start ${chosen.meanEarlySeconds.toFixed(1)} s early on average. ` +
      `With that and stalls counted, a seek costs ${both('seekCostMs')}.`,
  ];
}

function ofSizing(sizing: Sizing, sizeCount: number): Conclusion {
  const { chosen, largest, uncached } = sizing;
  const none = `With no cache a seek costs ${ms(uncached.seekCostMs)}.`;
  const sentences = againstOrdinary(sizing);
  const advise = (headline: string, last: string): Conclusion => ({
    headline,
    sentences: [...sentences, `${none} ${last}`],
  });
  if (chosen.seekCostMs >= uncached.seekCostMs) {
    return advise(
      'No cache size that was tried makes these seeks quicker.',
      `The figures are for ${sizeOf(chosen)}.`,
    );
  }
  if (chosen.cacheBytes !== largest.cacheBytes) {
    return advise(
      `More cache stops paying at ${sizeOf(chosen)}.`,
      `This size saves at least ${percent(ENOUGH_GAIN)} of what any size can. ` +
        `At ${sizeOf(largest)} a seek costs ${ms(largest.seekCostMs)}, and the origin sends ${formatBytes(largest.originBytes!)}.`,
    );
  }
  if (chosen.cacheShare! >= 1) {
    return advise(`More cache pays up to ${sizeOf(chosen)}.`, 'Smaller sizes are in the table.');
  }
  return advise(
    sizeCount > 1
      ? `More cache still pays at ${sizeOf(chosen)}, the largest size tried.`
      : `Only ${sizeOf(chosen)} was tried.`,
    'Leave out --cache to find where more stops paying.',
  );
}

export function conclusionOf({ sizing, runs }: Results): Conclusion {
  if (sizing) return ofSizing(sizing, new Set(runs.map((run) => run.cacheBytes)).size);
  const [best] = runs.toSorted((a, b) => a.seekCostMs - b.seekCostMs) as [ResultRow];
  const size = best.cacheBytes === null ? '' : ` with ${sizeOf(best)}`;
  const cost = `${runs.length > 1 ? 'The lowest' : 'The'} seek cost is ${ms(best.seekCostMs)}`;
  return { headline: `${cost}, for ${nameOf(best)}${size}.`, sentences: [] };
}
