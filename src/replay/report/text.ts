import Table from 'cli-table3';
import { formatCsv } from '../../tables/write-csv.js';
import type { Results } from '../results.js';
import { cellsOf, describeWorkload, findingsOf } from './columns.js';
import { conclusionOf } from './conclusion.js';

export function formatTable(results: Results): string {
  const { head, rows } = cellsOf(results.runs);
  const table = new Table({
    // A word to a line keeps the table narrow.
    head: head.map((title) => title.replaceAll(' ', '\n')),
    colAligns: head.map((_, column) => (column === 0 ? 'left' : 'right')),
    style: { head: [], border: [], compact: true, 'padding-left': 1, 'padding-right': 0 },
    chars: { middle: '', 'top-mid': '', 'mid-mid': '', 'bottom-mid': '' },
  });
  table.push(...rows);
  const lines = [describeWorkload(results), results.method, table.toString()];
  lines.push(...findingsOf(results));
  if (results.sizing) {
    const { headline, sentences } = conclusionOf(results);
    lines.push('', headline, ...sentences, '', `  ${results.command}`);
  }
  return `${lines.join('\n')}\n`;
}

/** A row for each run. An interval becomes two columns, named with `Low` and `High`. */
export function formatRunsCsv({ runs }: Results): string {
  const rows = runs.map(({ intervals = {}, ...run }) => {
    const bounds = Object.entries(intervals).flatMap(([key, { low, high }]) => [
      [`${key}Low`, low],
      [`${key}High`, high],
    ]);
    return { ...run, ...Object.fromEntries(bounds) } as Record<string, unknown>;
  });
  return formatCsv(rows, Object.keys(rows[0]!));
}
