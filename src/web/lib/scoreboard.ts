import { costOf, type Outcome } from './explain.js';
import { setText } from './dom.js';
import { formatMs, formatSeconds } from './format.js';

/** Fills one row of the demo's table with the means over all of a side's seeks. */
export function showScore(
  row: HTMLTableRowElement,
  outcomes: readonly Outcome[],
  msPerEarlySecond: number,
): void {
  const mean = (of: (outcome: Outcome) => number): number =>
    outcomes.reduce((sum, outcome) => sum + of(outcome), 0) / outcomes.length;
  const cells = [
    formatMs(mean(({ waitMs }) => waitMs)),
    formatMs(mean(({ stallMs }) => stallMs)),
    formatSeconds(mean(({ earlySeconds }) => earlySeconds)),
    formatSeconds(mean(({ lowSeconds }) => lowSeconds)),
    formatMs(mean((outcome) => costOf(outcome, msPerEarlySecond))),
  ];
  for (const [i, text] of [String(outcomes.length), ...cells].entries()) {
    if (!row.cells[i + 1]) row.insertCell();
    setText(`td:nth-of-type(${i + 1})`, outcomes.length > 0 || i === 0 ? text : '–', row);
  }
}
