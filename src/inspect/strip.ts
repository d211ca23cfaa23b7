// A video's frames along its timeline: their sizes by type, their distortion, and the prefixes.
import type { Layout } from '../cache/layout.js';
import { formatBytes } from '../common/units.js';
import { INK, renderSvg } from '../stats/svg.js';
import { placedFrames } from './inspection.js';

const COLORS = { I: '#b3261e', P: '#1d5fa8', B: '#1b7f5c', prefix: '#f6e3b4' };
const FRAME_WIDTH = 3;
/** A longer video has more frames than a picture can tell apart. */
const MAX_FRAMES = 10_000;

export function drawStrip(name: string, layout: Layout): string {
  const all = placedFrames(layout);
  const frames = all.slice(0, MAX_FRAMES).sort((a, b) => a.seconds - b.seconds);
  const width = Math.max(640, 160 + FRAME_WIDTH * frames.length);
  const bars = {
    type: 'bar',
    barWidth: '100%',
    barGap: '-100%',
    large: true,
    largeThreshold: 0,
    progressive: 0,
  };
  const times = { type: 'category', data: frames.map(({ seconds }) => `${seconds.toFixed(1)} s`) };
  const sizes = (['I', 'P', 'B'] as const).map((type) => ({
    ...{ ...bars, name: `${type}-frames`, color: COLORS[type] },
    data: frames.map((frame) => (frame.type === type ? frame.bytes : 0)),
  }));
  const prefixes = frames.map(({ isPrefix }) => (isPrefix ? 1 : 0));
  const distortion = frames.map((frame) => frame.distortion);
  return renderSvg(width, 380, {
    title: {
      text: all.length > MAX_FRAMES ? `${name}, its first ${MAX_FRAMES} frames` : name,
      left: 8,
      top: 6,
    },
    legend: { left: 90, top: 36 },
    grid: [
      { left: 90, right: 30, top: 84, height: 150 },
      { left: 90, right: 30, top: 270, height: 76 },
    ].map((grid) => ({ ...grid, outerBoundsMode: 'none' })),
    xAxis: [
      { ...times, axisLabel: { show: false } },
      { ...times, gridIndex: 1 },
    ],
    yAxis: [
      { name: 'Size', axisLabel: { formatter: (bytes: number) => formatBytes(bytes) } },
      { show: false, max: 1 },
      { name: 'Distortion', gridIndex: 1, splitNumber: 2 },
    ],
    series: [
      { ...bars, name: 'Prefix', color: COLORS.prefix, yAxisIndex: 1, data: prefixes },
      ...sizes,
      { ...bars, color: INK, xAxisIndex: 1, yAxisIndex: 2, data: distortion },
    ],
  });
}
