// One panel for each clip, like Figure 2 of the PAPA paper: ratings of delays against early starts.
import { LineChart } from 'echarts/charts';
import { GridComponent, TitleComponent } from 'echarts/components';
import { init, use } from 'echarts/core';
import { SVGRenderer } from 'echarts/renderers';
import { SeekcacheError } from '../../src/common/errors.js';
import type { Study } from '../study.js';
import type { Analysis, StimulusResult } from './analyze.js';

use([LineChart, GridComponent, TitleComponent, SVGRenderer]);

const PANEL = { width: 360, height: 360, perRow: 3 };
const INK = '#1d2733';
// Shape and dashes repeat what colour says, for print and colour blindness.
const DELAY = { key: 'delaySeconds', color: '#b3261e', symbol: 'circle', dashes: 'solid' } as const;
const EARLY = { key: 'earlySeconds', color: '#1d5fa8', symbol: 'rect', dashes: 'dashed' } as const;
const BOTH = { key: 'delaySeconds', color: '#5d4a8c', symbol: 'triangle', dashes: null } as const;

function curve(
  points: readonly StimulusResult[],
  { key, color, symbol, dashes }: typeof DELAY | typeof EARLY | typeof BOTH,
  place: object,
): object[] {
  const common = { ...place, type: 'line', itemStyle: { color } };
  const bars = points
    .filter(({ low }) => low !== null)
    .map((point) => ({
      ...common,
      data: [point.low, point.high].map((rating) => [point[key], rating]),
      symbol: 'rect',
      symbolSize: [8, 1.2],
      lineStyle: { width: 1.2 },
    }));
  // Labels point inwards, so the panel's edge does not cut them.
  const middleSeconds = Math.max(...points.map((point) => point.delaySeconds!)) / 2;
  const data = points.map((point) => ({
    value: [point[key], point.mean],
    label: {
      show: !dashes,
      color,
      position: point.delaySeconds! > middleSeconds ? 'left' : 'right',
      formatter: `${point.earlySeconds} s early`,
    },
  }));
  const lineStyle = { width: dashes ? 2 : 0, type: dashes ?? 'solid' };
  return [...bars, { ...common, data, symbol, symbolSize: 8, lineStyle }];
}

function secondsAxis(name: string, color: string, position: string, most: number): object {
  return {
    type: 'value',
    name,
    position,
    min: 0,
    // The margin keeps the last error bar off the edge.
    max: (most || 1) * 1.08,
    nameLocation: 'middle',
    nameGap: 26,
    nameTextStyle: { color },
    axisLabel: { color, showMaxLabel: false },
    axisLine: { show: true, onZero: false, lineStyle: { color } },
    splitLine: { show: false },
  };
}

/** An SVG of these clips, or of all. Without a scale, the axis spans the data. */
export function drawFigure(
  analysis: Analysis,
  scale?: Study['scale'],
  clips = analysis.clips.map(({ name }) => name),
): string {
  if (clips.length === 0) {
    throw new SeekcacheError('conflict', 'There are no ratings of delays or early starts to draw.');
  }
  const all = analysis.stimuli.filter(({ clip }) => clip !== undefined);
  const most = (key: 'delaySeconds' | 'earlySeconds'): number =>
    Math.max(...all.map((stimulus) => stimulus[key]!));
  // Bias removal can move a mean just off the scale.
  const min = Math.floor(
    Math.min(...all.map(({ low, mean }) => Math.min(mean, scale?.min ?? low ?? mean))),
  );
  const max = Math.ceil(
    Math.max(...all.map(({ high, mean }) => Math.max(mean, scale?.max ?? high ?? mean))),
  );
  const panels = clips.map((clip, at) => {
    const left = (at % PANEL.perRow) * PANEL.width;
    const top = Math.floor(at / PANEL.perRow) * PANEL.height;
    const own = all.filter((stimulus) => stimulus.clip === clip);
    const lower = { xAxisIndex: 2 * at, yAxisIndex: at };
    const upper = { ...lower, xAxisIndex: 2 * at + 1 };
    const delayed = own.filter(({ earlySeconds }) => !earlySeconds);
    const early = own.filter(({ delaySeconds }) => !delaySeconds);
    const both = own.filter(({ delaySeconds, earlySeconds }) => delaySeconds && earlySeconds);
    return {
      title: {
        text: analysis.simulated ? `${clip} (simulated raters)` : clip,
        left: left + 8,
        top: top + 6,
        textStyle: { fontSize: 15, color: INK, width: PANEL.width - 24, overflow: 'truncate' },
      },
      grid: { left: left + 52, top: top + 80, width: 288, height: 228, outerBoundsMode: 'none' },
      xAxis: [
        secondsAxis('● Delay (s)', DELAY.color, 'bottom', most('delaySeconds')),
        secondsAxis('■ Early start (s)', EARLY.color, 'top', most('earlySeconds')),
      ].map((axis) => ({ ...axis, gridIndex: at })),
      yAxis: {
        gridIndex: at,
        min,
        max,
        interval: scale && 1,
        name: scale
          ? `${scale.min} ${scale.minLabel} – ${scale.max} ${scale.maxLabel}`
          : 'Mean rating',
        nameLocation: 'middle',
        nameGap: 30,
        nameTextStyle: { color: INK },
        axisLabel: { color: INK },
      },
      series: [
        ...curve(early, EARLY, upper),
        ...curve(delayed, DELAY, lower),
        ...curve(both, BOTH, lower),
      ],
    };
  });
  const chart = init(null, null, {
    renderer: 'svg',
    ssr: true,
    width: Math.min(clips.length, PANEL.perRow) * PANEL.width,
    height: Math.ceil(clips.length / PANEL.perRow) * PANEL.height,
  });
  try {
    chart.setOption({
      animation: false,
      backgroundColor: '#fff',
      title: panels.map(({ title }) => title),
      grid: panels.map(({ grid }) => grid),
      xAxis: panels.flatMap(({ xAxis }) => xAxis),
      yAxis: panels.map(({ yAxis }) => yAxis),
      series: panels.flatMap(({ series }) => series),
    });
    return chart.renderToSVGString();
  } finally {
    chart.dispose();
  }
}
