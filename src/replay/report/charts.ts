import { formatBytes } from '../../common/units.js';
import { groupBy } from '../../stats/group-by.js';
import { INK, renderSvg } from '../../stats/svg.js';
import type { Figure, Variant } from '../presets/preset.js';
import { nameOf, type ResultRow } from '../results.js';
import { COLUMNS, percent, type Column } from './columns.js';

const COLORS = ['#1d5fa8', '#b3261e', '#1b7f5c', '#a86200', '#6b4ba1', '#00798c', '#444c56'];
/** Shape repeats what colour says, for print and colour blindness. */
const SHAPES = [
  { symbol: 'circle', glyph: '●' },
  { symbol: 'rect', glyph: '■' },
  { symbol: 'triangle', glyph: '▲' },
  { symbol: 'diamond', glyph: '◆' },
];
const SIZE = { width: 400, height: 260 };
const FIGURE = { width: 520, height: 360 };
const LEGEND_LINE = 21;
const BAR_HEIGHT = 36;
/** Text is not measured without a browser, so the margins allow for the widest common font. */
const CHARACTER_WIDTH = 8;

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

function titled(name: string, nameGap: number): object {
  return { name, nameGap, nameLocation: 'middle', nameTextStyle: { color: INK } };
}

function valueAxis(column: Column): object {
  return { type: 'value', splitNumber: 4, axisLabel: { formatter: column.format, color: INK } };
}

/** What a chart's lines run across. */
interface Across {
  readonly title: string;
  of(run: ResultRow): number;
  format(x: number): string;
}

const CACHE_SIZE: Across = {
  title: 'Cache, as a share of the library',
  of: (run) => run.cacheShare!,
  format: percent,
};

function lines(
  series: Series,
  column: Column,
  across: Across,
  chosen?: ResultRow,
): Record<'xAxis' | 'yAxis', object> & { series: object[] } {
  const places = [...new Set([...series.values()].flat().map(across.of))];
  const [least, most] = [Math.min(...places), Math.max(...places)];
  // On an even scale the small sizes of a sweep would lie on top of each other.
  const isWide = least > 0 && most / least > 10;
  const ticks = { customValues: places };
  const chosenMark = chosen && {
    symbol: 'none',
    label: { show: false },
    lineStyle: { color: INK, type: 'dashed' },
    data: [{ xAxis: across.of(chosen) }],
  };
  return {
    xAxis: {
      ...(isWide ? { type: 'log', min: least, max: most } : { type: 'value', max: most }),
      ...titled(across.title, 28),
      axisTick: ticks,
      axisLabel: { ...ticks, formatter: across.format, color: INK, hideOverlap: true },
      splitLine: { show: false },
    },
    yAxis: valueAxis(column),
    series: [...series].flatMap(([name, runs], number) => {
      const { color, symbol } = styleOf(number);
      const data = runs
        .toSorted((a, b) => across.of(a) - across.of(b))
        .map((run) => [across.of(run), run[column.key]]);
      const marks = runs.flatMap((run) =>
        intervalMarks(run, column, (y) => [across.of(run), y], color),
      );
      const line = { type: 'line', data, symbol, symbolSize: 8, itemStyle: { color }, clip: false };
      return [...marks, { ...line, name, markLine: number === 0 ? chosenMark : undefined }];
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

function render(width: number, height: number, margins: object, option: object): string {
  return renderSvg(width, height, { grid: { ...margins, outerBoundsMode: 'none' }, ...option });
}

function labelWidthOf(series: Series, column: Column): number {
  const most = Math.max(...[...series.values()].flat().map((run) => run[column.key] ?? 0));
  return CHARACTER_WIDTH * (column.format(1.5 * most).length + 2);
}

/** One measure as SVG: lines against the cache's size, or bars if there is only one size. */
export function drawChart(series: Series, column: Column, chosen?: ResultRow): string {
  const labelWidth = labelWidthOf(series, column);
  if (hasSeveralSizes(series)) {
    const margins = { left: labelWidth, right: 24, top: 14, bottom: 48 };
    return render(SIZE.width, SIZE.height, margins, lines(series, column, CACHE_SIZE, chosen));
  }
  const margins = { left: 24, right: labelWidth / 2, top: 20, bottom: 28 };
  return render(SIZE.width, 50 + BAR_HEIGHT * series.size, margins, sideBySide(series, column));
}

/** A paper's figure as an SVG file, with the published points as hollow marks. */
export function drawFigure(
  { number, measure, axisTitle, omits, across, published = {} }: Figure,
  runs: readonly ResultRow[],
  labels: Readonly<Record<string, string>>,
  variants: readonly Variant[] = [],
): string {
  const column = COLUMNS.find(({ key }) => key === measure)!;
  const variantOf = (run: ResultRow): Variant => variants.find(({ name }) => name === run.variant)!;
  // Where the library's size varies, only the way in which a cache's size was given stays the same.
  const [sizes] = [
    runs.map((run) => percent(run.cacheShare!)),
    runs.map((run) => formatBytes(run.cacheBytes!)),
  ].sort((a, b) => new Set(a).size - new Set(b).size) as [string[]];
  const labelOf = (run: ResultRow): string => {
    const label = Object.hasOwn(labels, run.policy) ? labels[run.policy]! : run.policy;
    if (!across) return nameOf({ policy: label, variant: run.variant });
    const size = new Set(sizes).size > 1 && sizes[runs.indexOf(run)];
    return [label, variantOf(run).line, size].filter(Boolean).join(', ');
  };
  const shown = runs.filter(({ policy }) => !omits?.includes(policy));
  const series = groupBy(shown.length > 0 ? shown : runs, labelOf);
  const axis: Across = across
    ? { title: across, of: (run) => variantOf(run).x!, format: String }
    : CACHE_SIZE;
  const option = lines(series, column, axis);
  const points = [...series.keys()].flatMap((label, at) => {
    const { color, symbol } = styleOf(at);
    const itemStyle = { color: 'none', borderColor: color, borderWidth: 1.5, opacity: 1 };
    const mark = { type: 'scatter', symbol, symbolSize: 15, itemStyle };
    if (!Object.hasOwn(published, label)) return [];
    return [{ ...mark, name: `${label}, published`, data: published[label] }];
  });
  const names = [...series.keys(), ...points.map(({ name }) => name)];
  const labelWidth = labelWidthOf(series, column);
  const legendHeight = LEGEND_LINE * names.length;
  const margins = { left: labelWidth + 24, right: 28, top: 40, bottom: 60 + legendHeight };
  return render(FIGURE.width, FIGURE.height + legendHeight, margins, {
    ...option,
    title: { text: `Figure ${number}`, top: 6, textStyle: { color: INK, fontSize: 14 } },
    legend: {
      data: names,
      orient: 'vertical',
      left: margins.left,
      top: FIGURE.height - 12,
      bottom: -LEGEND_LINE,
      itemGap: 6,
      itemWidth: 14,
      itemHeight: 12,
      textStyle: { color: INK },
    },
    yAxis: { ...option.yAxis, ...titled(axisTitle, labelWidth) },
    series: [...option.series, ...points],
  });
}
