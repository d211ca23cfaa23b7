import { format } from 'echarts/core';
import { readFileSync } from 'node:fs';
import { packagePath } from '../../common/package-path.js';
import { groupBy } from '../../stats/group-by.js';
import { nameOf, type Results } from '../results.js';
import { drawChart, hasSeveralSizes, styleOf } from './charts.js';
import { caveatsOf, cellsOf, columnsOf, describeWorkload, findingsOf } from './columns.js';
import { conclusionOf } from './conclusion.js';

const TEMPLATE = 'dist/src/replay/report/web/report.html';
const UNCHARTED = new Set(['p50WaitMs', 'prefetchBytes']);

const escape = format.encodeHTML;

function each(tag: string, texts: readonly string[]): string {
  return texts.map((text) => `<${tag}>${escape(text)}</${tag}>`).join('');
}

/** One page that needs no script and no other file. */
export function formatHtml(results: Results): string {
  const { runs } = results;
  const series = groupBy(runs, nameOf);
  const { head, rows } = cellsOf(runs);
  const legend = [...series.keys()].map((name, number) => {
    const { color, glyph } = styleOf(number);
    return `<li><span style="color: ${color}" aria-hidden="true">${glyph}</span> ${escape(name)}</li>`;
  });
  const charts = columnsOf(runs)
    .filter(({ key }) => !UNCHARTED.has(key) && runs.some((run) => run[key]))
    .map((column) => {
      const image = `<div role="img" aria-label="${column.title}, as in the table below">`;
      const svg = drawChart(series, column, results.sizing?.chosen);
      return `<figure><figcaption>${column.title}</figcaption>${image}${svg}</div></figure>`;
    });
  const body = rows.map((row) => `<tr>${each('td', row)}</tr>`).join('\n');
  const { headline, sentences } = conclusionOf(results);
  const parts: Record<string, string> = {
    headline: escape(headline),
    conclusion: each('p', [...sentences, ...findingsOf(results)]),
    command: each('pre', results.command ? [results.command] : []),
    caveats: each('p', caveatsOf(results)),
    name: escape(results.workload.name),
    summary: escape(`${describeWorkload(results)} ${results.method}`),
    legend: hasSeveralSizes(series) ? legend.join('') : '',
    charts: charts.join('\n'),
    table: `<table><thead><tr>${each('th', head)}</tr></thead><tbody>${body}</tbody></table>`,
  };
  const template = readFileSync(packagePath(TEMPLATE), 'utf8');
  return template.replace(/\{\{(\w+)\}\}/g, (_, name: string) => parts[name]!);
}
