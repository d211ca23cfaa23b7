// The strips of a timeline. Each is an SVG path stretched over the width of the seek bar.
import type { LadderTimeline } from '../../http/ladder-timeline.js';
import type { Span, Timeline } from '../../http/timeline.js';
import { find, setText } from './dom.js';
import { counted, formatBytes, formatShare } from './format.js';

const SVG = 'http://www.w3.org/2000/svg';
/** More segment marks than this would paint the strip over. */
const MAX_MARKS = 200;

export function draw(lane: Element, width: number, paths: Record<string, string>): void {
  const svg = find('svg', lane);
  svg.setAttribute('viewBox', `0 0 ${width} 1`);
  svg.setAttribute('preserveAspectRatio', 'none');
  svg.replaceChildren(
    ...Object.entries(paths).map(([name, outline]) => {
      const path = document.createElementNS(SVG, 'path');
      path.setAttribute('class', name);
      path.setAttribute('d', outline);
      return path;
    }),
  );
}

function boxes(spans: readonly Span[]): string {
  return spans.map(([from, to]) => `M${from} 0H${to}V1H${from}Z`).join('');
}

export function drawHeat(lane: Element, { heat, seeks }: Timeline): void {
  const most = Math.max(1, ...heat);
  // The root keeps single seeks visible beside a favourite spot.
  const bars = heat.map((count, i) => (count ? `M${i} 1v${-Math.sqrt(count / most)}h.8V1Z` : ''));
  draw(lane, heat.length, { heat: bars.join('') });
  setText('.lane-note', counted(seeks, 'seek'), lane);
}

/** A cache of plain slices knows nothing of prefixes and segments, so none are drawn for it. */
export function drawCached(
  lane: Element,
  timeline: Timeline & Partial<LadderTimeline>,
  isSliced = false,
): void {
  const { durationSeconds, cached, prefixes, segmentStarts } = timeline;
  const marks = segmentStarts.length > MAX_MARKS ? [] : segmentStarts.slice(1);
  const segments = marks.map((seconds) => `M${seconds} 0V1`).join('');
  const paths: Record<string, string> = isSliced
    ? { slices: boxes(cached) }
    : { segments, suffixes: boxes(cached), prefixes: boxes(prefixes) };
  draw(lane, durationSeconds, paths);
  const share = formatShare(timeline.cachedFrames / timeline.frames);
  const each = timeline.renditions?.map((one) => `${one.height}p ${formatShare(one.cachedShare)}`);
  const what = each ? `segments (${each.join(', ')})` : 'frames';
  setText('.lane-note', `${share} of ${what}, ${formatBytes(timeline.cachedBytes)}`, lane);
}
