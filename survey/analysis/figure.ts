// A panel for each clip, like Figure 2 of the PAPA paper, and one for each rate as it settles.
import { SeekcacheError } from '../../src/common/errors.js';
import { INK, renderSvg } from '../../src/stats/svg.js';
import { factorsIn, TRADES, type Condition, type Factor, type Trade } from '../condition.js';
import type { Study } from '../study/study.js';
import type { Analysis, StimulusResult } from './analyze.js';
import { NAMES } from './rate.js';

const PANEL = { width: 360, height: 410, perRow: 3 };
const MAX_POINTS = 2000;

interface Style {
  readonly color: string;
  readonly symbol: string;
  readonly dashes?: string;
}

// Shape and dashes repeat what colour says, for print and colour blindness.
const STYLES = {
  delaySeconds: { color: '#b3261e', symbol: 'circle', dashes: 'solid', label: '● Delay (s)' },
  earlySeconds: { color: '#1d5fa8', symbol: 'rect', dashes: 'dashed', label: '■ Early start (s)' },
  lowSeconds: { color: '#1b7349', symbol: 'diamond', dashes: 'dotted', label: '◆ Low start (s)' },
};
const MIXED: Style = { color: '#5d4a8c', symbol: 'triangle' };

interface Point {
  readonly x: number;
  readonly y: number;
  readonly low: number | null;
  readonly high: number | null;
  readonly label?: object;
}

export interface Panel {
  readonly title: string;
  /** What it shows, for those who cannot see it. */
  readonly description: string;
  readonly caption: string;
  /** Each with its curves. */
  readonly xAxes: readonly { axis: object; curves: { points: Point[]; style: Style }[] }[];
  readonly yAxis: object;
}

function axisOf(
  position: string,
  most: number,
  styles: readonly { color: string; label: string }[],
): object {
  const color = styles.length === 1 ? styles[0]!.color : INK;
  return {
    type: 'value',
    position,
    min: 0,
    // The margin keeps the last error bar off the edge.
    max: (most || 1) * 1.08,
    name: styles.map(({ label }, at) => `{s${at}|${label}}`).join('    '),
    nameTextStyle: {
      rich: Object.fromEntries(styles.map(({ color }, at) => [`s${at}`, { color }])),
    },
    nameLocation: 'middle',
    nameGap: 26,
    axisLabel: { color, showMaxLabel: false },
    axisLine: { show: true, onZero: false, lineStyle: { color } },
    splitLine: { show: false },
  };
}

function seriesOf(points: readonly Point[], { color, symbol, dashes }: Style): object[] {
  const common = { type: 'line', itemStyle: { color } };
  const bars = points
    .filter(({ low }) => low !== null)
    .map(({ x, low, high }) => ({
      ...common,
      data: [low, high].map((y) => [x, y]),
      symbol: 'rect',
      symbolSize: [8, 1.2],
      lineStyle: { width: 1.2 },
    }));
  const data = points.map(({ x, y, label }) => ({ value: [x, y], label }));
  const lineStyle = { width: dashes ? 2 : 0, type: dashes ?? 'solid' };
  return [...bars, { ...common, data, symbol, symbolSize: 9, lineStyle }];
}

/** Without a scale, the axis spans the data. */
function clipPanels({ stimuli, clips, trades }: Analysis, scale?: Study['scale']): Panel[] {
  const all = stimuli.filter((s): s is StimulusResult & Condition => s.clip !== undefined);
  if (all.length === 0 || all.length > MAX_POINTS) return [];
  const most = (...factors: Factor[]): number =>
    Math.max(...all.flatMap((s) => factors.map((f) => s[f])));
  // Bias removal can move a mean just off the scale.
  const min = Math.floor(
    Math.min(...all.map(({ low, mean }) => Math.min(mean, scale?.min ?? low ?? mean))),
  );
  const max = Math.ceil(
    Math.max(...all.map(({ high, mean }) => Math.max(mean, scale?.max ?? high ?? mean))),
  );
  return clips.map(({ name }) => {
    const own = all.filter(({ clip }) => clip === name);
    const curveOf = (factor: Factor): { points: Point[]; style: Style } => ({
      style: STYLES[factor],
      points: own
        .filter((stimulus) => factorsIn(stimulus).every((present) => present === factor))
        .map((stimulus) => ({ ...stimulus, x: stimulus[factor], y: stimulus.mean })),
    });
    const mixed = own
      .filter((stimulus) => factorsIn(stimulus).length > 1)
      .map((stimulus) => {
        const words = TRADES.filter((trade) => stimulus[trade] > 0).map(
          (trade) => `${stimulus[trade]} s ${trade.replace('Seconds', '')}`,
        );
        // Labels point inwards, so the panel's edge does not cut them.
        const position = stimulus.delaySeconds > most('delaySeconds') / 2 ? 'left' : 'right';
        const label = { show: true, color: MIXED.color, position, formatter: words.join(', ') };
        return { ...stimulus, x: stimulus.delaySeconds, y: stimulus.mean, label };
      });
    return {
      title: name,
      description: `Mean ratings for ${name}, with 95% intervals. The tables below hold the values.`,
      // Each label is isolated, so that one in a right-to-left script leaves its number in place.
      caption: scale
        ? `${scale.max} = \u2068${scale.maxLabel}\u2069\n${scale.min} = \u2068${scale.minLabel}\u2069`
        : '',
      xAxes: [
        {
          axis: axisOf(
            'top',
            most(...TRADES),
            trades.map((trade) => STYLES[trade]),
          ),
          curves: trades.map(curveOf),
        },
        {
          axis: axisOf('bottom', most('delaySeconds'), [STYLES.delaySeconds]),
          curves: [curveOf('delaySeconds'), { points: mixed, style: MIXED }],
        },
      ],
      yAxis: { min, max, interval: scale && 1, name: 'Mean rating' },
    };
  });
}

function ratePanels({ running }: Analysis, trade: Trade): Panel[] {
  const points = (running[trade] ?? []).map((rate) => ({
    ...rate,
    x: rate.participants,
    y: rate.msPerSecond,
  }));
  if (points.length === 0) return [];
  const axis = axisOf('bottom', points.at(-1)!.x, [{ color: INK, label: 'Participants' }]);
  const title = `Rate of ${NAMES[trade].plural}`;
  return [
    {
      title,
      description: `${title} with its 95% interval, as participants were added.`,
      caption: 'The estimate and its 95% interval, as participants were added',
      xAxes: [{ axis: { ...axis, minInterval: 1 }, curves: [{ points, style: STYLES[trade] }] }],
      yAxis: { min: 0, name: 'ms of waiting per second' },
    },
  ];
}

export function panelsOf(analysis: Analysis, scale?: Study['scale']): Panel[] {
  const panels = [
    ...clipPanels(analysis, scale),
    ...TRADES.flatMap((trade) => ratePanels(analysis, trade)),
  ];
  const suffix = analysis.simulated ? ' (simulated raters)' : '';
  return panels.map((panel) => ({ ...panel, title: panel.title + suffix }));
}

export function drawFigure(panels: readonly Panel[]): string {
  if (panels.length === 0) {
    throw new SeekcacheError('conflict', 'There are no ratings of seeks and no rates to draw.');
  }
  const option = {
    title: [] as object[],
    grid: [] as object[],
    xAxis: [] as object[],
    yAxis: [] as object[],
    series: [] as object[],
  };
  for (const [at, { title, caption, xAxes, yAxis }] of panels.entries()) {
    const left = (at % PANEL.perRow) * PANEL.width;
    const top = Math.floor(at / PANEL.perRow) * PANEL.height;
    const text = { color: INK, width: PANEL.width - 24 };
    option.title.push(
      {
        text: title,
        left: left + 8,
        top: top + 6,
        textStyle: { ...text, fontSize: 15, overflow: 'truncate' },
      },
      {
        text: caption,
        left: left + 8,
        top: top + 350,
        textStyle: { ...text, fontSize: 11, fontWeight: 400, overflow: 'break' },
      },
    );
    option.grid.push({
      left: left + 56,
      top: top + 80,
      width: 284,
      height: 222,
      outerBoundsMode: 'none',
    });
    const words = {
      nameLocation: 'middle',
      nameGap: 38,
      nameTextStyle: { color: INK },
      axisLabel: { color: INK },
    };
    option.yAxis.push({ ...yAxis, ...words, gridIndex: at });
    for (const { axis, curves } of xAxes) {
      const place = {
        xAxisIndex: option.xAxis.push({ ...axis, gridIndex: at }) - 1,
        yAxisIndex: at,
      };
      const series = curves.flatMap(({ points, style }) => seriesOf(points, style));
      option.series.push(...series.map((each) => ({ ...each, ...place })));
    }
  }
  const width = Math.min(panels.length, PANEL.perRow) * PANEL.width;
  return renderSvg(width, Math.ceil(panels.length / PANEL.perRow) * PANEL.height, option);
}
