// An analysis written out: for the terminal, and as the model file.
import Table from 'cli-table3';
import { SeekcacheError } from '../../src/common/errors.js';
import { MODEL_VERSION } from '../../src/tables/model-file.js';
import type { Analysis, Comparison } from './analyze.js';
import { describeRates, describeSample, tablesOf } from './tables.js';

export function formatAnalysis(analysis: Analysis): string {
  const tables = tablesOf(analysis).map(({ title, head, rows, moreRows }) => {
    const table = new Table({
      head: [...head],
      colAligns: head.map((_, column) => (column === 0 ? 'left' : 'right')),
      style: { head: [], border: [], compact: true },
    });
    table.push(...rows.map((row) => [...row]));
    return `${title}\n${table.toString()}${moreRows > 0 ? `\n--json has ${moreRows} more rows.` : ''}`;
  });
  const rates = describeRates(analysis).map(({ finding, precision }) =>
    `${finding}\n${precision}`.trim(),
  );
  const text = [...tables, describeSample(analysis).join('\n'), ...rates].join('\n\n');
  // Names come from the user's file, and must not steer the terminal.
  return text.replace(/[^\P{Cc}\n]/gu, '?');
}

const round = (ms: number): number => Math.round(ms * 10) / 10;

/** A rate that was not fitted is left out, so that the cache keeps its default. */
function ratesOf({ exchangeRate: early, lowRate: low }: Comparison): object | undefined {
  if (!early.fitted && !low.fitted) return undefined;
  return {
    ...(early.fitted && {
      msPerEarlySecond: round(early.msPerSecond),
      interval: [round(early.low), round(early.high)],
      participants: early.participants,
    }),
    ...(low.fitted && {
      msPerLowSecond: round(low.msPerSecond),
      lowInterval: [round(low.low), round(low.high)],
      lowParticipants: low.participants,
    }),
  };
}

/** The text of the file that `loadModel` reads. It is refused if no rate was fitted. */
export function formatModel(analysis: Analysis): string {
  const { studyId, simulated, method } = analysis;
  const rates = ratesOf(analysis);
  if (!rates) {
    const reasons = describeRates(analysis).map(({ finding }) => finding);
    throw new SeekcacheError('conflict', `There is no model to write. ${reasons.join(' ')}`);
  }
  const clips = analysis.clips
    .filter(ratesOf)
    .map((clip) => ({ name: clip.name, ...ratesOf(clip) }));
  const model = { version: MODEL_VERSION, ...rates, clips, studyId, simulated, method };
  return `${JSON.stringify(model, null, 2)}\n`;
}
