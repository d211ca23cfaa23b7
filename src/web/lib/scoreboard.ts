import { DEFAULT_MS_PER_LOW_SECOND } from '../../cache/low-start.js';
import type { Outcome } from './explain.js';
import { setText } from './dom.js';
import { formatMs, formatSeconds } from './format.js';

/** Fills one row of the demo's table with the means over all of a side's seeks. */
export function showScore(
  row: Element,
  outcomes: readonly Outcome[],
  msPerEarlySecond: number,
): void {
  const mean = (key: keyof Outcome): number =>
    outcomes.reduce((sum, outcome) => sum + (outcome[key] ?? 0), 0) / outcomes.length;
  const cells = [
    formatMs(mean('waitMs')),
    formatMs(mean('stallMs')),
    formatSeconds(mean('earlySeconds')),
    formatMs(
      mean('waitMs') +
        mean('stallMs') +
        msPerEarlySecond * mean('earlySeconds') +
        DEFAULT_MS_PER_LOW_SECOND * mean('lowSeconds'),
    ),
  ];
  for (const [i, text] of [String(outcomes.length), ...cells].entries()) {
    setText(`td:nth-of-type(${i + 1})`, outcomes.length > 0 || i === 0 ? text : '–', row);
  }
}
