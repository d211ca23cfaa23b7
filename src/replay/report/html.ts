import { format } from 'echarts/core';
import { readFileSync } from 'node:fs';
import { packagePath } from '../../common/package-path.js';
import { groupBy } from '../../stats/group-by.js';
import type { Measures } from '../measures.js';
import { nameOf, type Results } from '../results.js';
import { ORDINARY } from '../sizing.js';
import { drawChart, hasSeveralSizes, styleOf } from './charts.js';
import { caveatsOf, cellsOf, columnsOf, describeWorkload, findingsOf } from './columns.js';
import { conclusionOf } from './conclusion.js';

const TEMPLATE = 'dist/src/replay/report/web/report.html';
const UNCHARTED = new Set(['p50WaitMs', 'prefetchBytes']);

/** The two other waits are explained with the mean. */
const MEANINGS: Partial<Record<keyof Measures, string>> = {
  seekCostMs:
    'The wait, the stalls, and the price of starting early or at lower quality, together.',
  meanWaitMs:
    'The time from a seek to its first picture. Half of all seeks wait no longer than p50, and 95% no longer than p95.',
  meanStallMs: 'How long playback stands still after that picture.',
  meanEarlySeconds: 'How far before the requested position playback begins.',
  meanLowSeconds: "How long a seek plays on a lower rendition than the viewer's own.",
  delayedStartRatio: 'The share of seeks whose first picture needs the origin.',
  byteHitRatio: 'The share of the bytes that viewers read which came from the cache.',
  originBytes: 'All that the origin sends, prefetch included.',
  prefetchBytes: 'What the cache fetches before anyone asks for it.',
  peakBytesPerSecond: 'The rate of origin traffic in its busiest ten seconds.',
  replacements: 'How many ranges of bytes are evicted to make room.',
  cachedVideos: 'How many videos have something in the cache, on average.',
  blockedRatio: 'The share of viewers who are turned away.',
};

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
  const key = [
    runs.some(({ policy }) => policy === ORDINARY) &&
      `${ORDINARY} is the ordinary cache. As nginx does, it keeps the slices that were used last.`,
    results.sizing &&
      hasSeveralSizes(series) &&
      'The dashed line marks the cache size named at the top.',
  ].filter((sentence) => typeof sentence === 'string');
  const terms = columnsOf(runs).map(({ key, title }) =>
    MEANINGS[key] ? each('dt', [title]) + each('dd', [MEANINGS[key]]) : '',
  );
  const { headline, sentences } = conclusionOf(results);
  const parts: Record<string, string> = {
    headline: escape(headline),
    conclusion: each('p', [...sentences, ...findingsOf(results)]),
    command: each('pre', results.command ? [results.command] : []),
    caveats: each('p', caveatsOf(results)),
    name: escape(results.workload.name),
    summary: escape(`${describeWorkload(results)} ${results.method}`),
    legend: hasSeveralSizes(series) ? legend.join('') : '',
    key: each('p', key),
    terms: terms.join('\n'),
    charts: charts.join('\n'),
    table: `<table><thead><tr>${each('th', head)}</tr></thead><tbody>${body}</tbody></table>`,
  };
  const template = readFileSync(packagePath(TEMPLATE), 'utf8');
  return template.replace(/\{\{(\w+)\}\}/g, (_, name: string) => parts[name]!);
}
