import { BarChart, LineChart } from 'echarts/charts';
import { GridComponent, MarkLineComponent } from 'echarts/components';
import { init, use } from 'echarts/core';
import { SVGRenderer } from 'echarts/renderers';
import type { ResultRow } from '../results.js';
import { percent, type Column } from './columns.js';

use([BarChart, LineChart, GridComponent, MarkLineComponent, SVGRenderer]);

const COLORS = ['#1d5fa8', '#b3261e', '#1b7f5c', '#a86200', '#6b4ba1', '#00798c', '#444c56'];
/** Shape repeats what colour says, for print and colour blindness. */
const SHAPES = [
  { symbol: 'circle', glyph: '●' },
  { symbol: 'rect', glyph: '■' },
  { symbol: 'triangle', glyph: '▲' },
  { symbol: 'diamond', glyph: '◆' },
];
const SIZE = { width: 400, height: 260 };
const BAR_HEIGHT = 36;
/** Text is not measured without a browser, so the margins allow for the widest common font. */
const CHARACTER_WIDTH = 8;
const INK = '#1d2733';

export function styleOf(number: number): { color: string; symbol: string; glyph: string } {
  return { color: COLORS[number % COLORS.length]!, ...SHAPES[number % SHAPES.length]! };
}

type Series = ReadonlyMap<string, readonly ResultRow[]>;

function intervalMarks(
  run: ResultRow,
  column: Column,
  point: (value: number) => unknown,
  color = INK,
): object[] {
  const interval = run.intervals?.[column.key];
  if (!interval) return [];
  const most = column.key.endsWith('Ratio') ? 1 : Infinity;
  const data = [Math.max(0, interval.low), Math.min(most, interval.high)].map(point);
  const style = { lineStyle: { width: 1, color }, itemStyle: { color } };
  return [{ type: 'line', data, symbol: 'rect', symbolSize: 2, ...style }];
}

function valueAxis(column: Column): object {
  return { type: 'value', splitNumber: 4, axisLabel: { formatter: column.format, color: INK } };
}

function againstSize(series: Series, column: Column, chosen: ResultRow | undefined): object {
  const shares = [...new Set([...series.values()].flat().map((run) => run.cacheShare!))];
  const [least, most] = [Math.min(...shares), Math.max(...shares)];
  // On an even scale the small sizes of a sweep would lie on top of each other.
  const isWide = least > 0 && most / least > 10;
  const ticks = { customValues: shares };
  const chosenMark = chosen && {
    symbol: 'none',
    label: { show: false },
    lineStyle: { color: INK, type: 'dashed' },
    data: [{ xAxis: chosen.cacheShare }],
  };
  return {
    xAxis: {
      ...(isWide ? { type: 'log', min: least, max: most } : { type: 'value', max: most }),
      name: 'Cache, as a share of the library',
      nameLocation: 'middle',
      nameGap: 28,
      nameTextStyle: { color: INK },
      axisTick: ticks,
      axisLabel: { ...ticks, formatter: percent, color: INK, hideOverlap: true },
      splitLine: { show: false },
    },
    yAxis: valueAxis(column),
    series: [...series.values()].flatMap((runs, number) => {
      const { color, symbol } = styleOf(number);
      const data = runs
        .toSorted((a, b) => a.cacheShare! - b.cacheShare!)
        .map((run) => [run.cacheShare, run[column.key]]);
      const marks = runs.flatMap((run) =>
        intervalMarks(run, column, (y) => [run.cacheShare, y], color),
      );
      const line = { type: 'line', data, symbol, symbolSize: 8, itemStyle: { color }, clip: false };
      return [...marks, { ...line, markLine: number === 0 ? chosenMark : undefined }];
    }),
  };
}

function sideBySide(series: Series, column: Column): object {
  const runs = [...series.values()].flat();
  const data = runs.map((run, number) => ({
    value: run[column.key],
    itemStyle: { color: styleOf(number).color },
  }));
  const marks = runs.flatMap((run, number) => intervalMarks(run, column, (x) => [x, number]));
  // A name stands above its bar, where it has the chart's whole width.
  const axisLabel = { color: INK, interval: 0, inside: true, margin: 0, verticalAlign: 'bottom' };
  const names = { ...axisLabel, width: SIZE.width - 80, overflow: 'break', padding: [0, 0, 8, 4] };
  return {
    xAxis: { ...valueAxis(column), splitNumber: 3 },
    yAxis: { type: 'category', inverse: true, data: [...series.keys()], axisLabel: names },
    series: [{ type: 'bar', data, barMaxWidth: 12 }, ...marks],
  };
}

export function hasSeveralSizes(series: Series): boolean {
  return [...series.values()].some((runs) => runs.length > 1);
}

/** One figure as SVG: lines against the cache's size, or bars if there is only one size. */
export function drawChart(series: Series, column: Column, chosen?: ResultRow): string {
  const isLines = hasSeveralSizes(series);
  const height = isLines ? SIZE.height : 50 + BAR_HEIGHT * series.size;
  const chart = init(null, null, { renderer: 'svg', ssr: true, width: SIZE.width, height });
  try {
    const most = Math.max(...[...series.values()].flat().map((run) => run[column.key] ?? 0));
    const labelWidth = CHARACTER_WIDTH * (column.format(1.5 * most).length + 2);
    const margins = isLines
      ? { left: labelWidth, right: 24, top: 14, bottom: 48 }
      : { left: 24, right: labelWidth / 2, top: 20, bottom: 28 };
    const grid = { ...margins, outerBoundsMode: 'none' };
    const option = isLines ? againstSize(series, column, chosen) : sideBySide(series, column);
    chart.setOption({ animation: false, grid, ...option });
    return chart.renderToSVGString();
  } finally {
    chart.dispose();
  }
}
