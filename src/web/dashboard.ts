import type { Comparison } from '../titles/ordinary-cache.js';
import type { VideoPage } from '../http/library-routes.js';
import type { TimelineAnswer } from '../http/timeline-routes.js';
import { get, poll } from './lib/api.js';
import { create, find, setText } from './lib/dom.js';
import {
  counted,
  formatBytes,
  formatClock,
  formatMs,
  formatSeconds,
  formatShare,
} from './lib/format.js';
import { draw, drawCached, drawHeat } from './lib/lanes.js';
import { Pager } from './lib/pager.js';
import { showSimulated } from './lib/simulated.js';

type Stats = Record<
  | 'hitBytes'
  | 'missBytes'
  | 'originBytes'
  | 'prefetchBytes'
  | 'originRequests'
  | 'originErrors'
  | 'usedBytes'
  | 'capacityBytes'
  | 'titles',
  number
> &
  Record<
    | 'p50WaitMs'
    | 'p95WaitMs'
    | 'p50ReportedWaitMs'
    | 'p95ReportedWaitMs'
    | 'byteHitRatio'
    | 'meanEarlySeconds',
    number | null
  > & {
    policy: string;
    comparison: Comparison;
    simulatedSeeks?: number;
  };

const STATS_POLL_MS = 1000;
const HEAT_POLL_MS = 5000;
const TRAFFIC_SECONDS = { least: 30, most: 120 };
const LEAST_TOP_BYTES = 1000;
const PAGE_SIZE = 10;

/** In bytes a second, oldest first. */
const traffic: { atMs: number; sent: number; fetched: number }[] = [];
let last: { atMs: number; sent: number; fetched: number } | undefined;

const orDash = (value: number | null, format: (value: number) => string): string =>
  value === null ? '–' : format(value);

function showTile(id: string, figure: string, detail: string): void {
  setText(`#${id} .figure`, figure);
  setText(`#${id} .detail`, detail);
}

function showTiles(stats: Stats): void {
  const { hitBytes, missBytes } = stats;
  const { seeks, atOnce } = stats.comparison;
  showTile(
    'wait',
    orDash(stats.p50WaitMs, formatMs),
    `95th percentile ${orDash(stats.p95WaitMs, formatMs)}`,
  );
  showTile(
    'reported',
    orDash(stats.p50ReportedWaitMs, formatMs),
    `median; 95th percentile ${orDash(stats.p95ReportedWaitMs, formatMs)}`,
  );
  showTile(
    'seeks',
    orDash(seeks ? atOnce / seeks : null, formatShare),
    `${counted(seeks, 'seek')}, mean early start ${orDash(stats.meanEarlySeconds, formatSeconds)}`,
  );
  showTile(
    'hits',
    orDash(stats.byteHitRatio, formatShare),
    `${formatBytes(hitBytes)} of ${formatBytes(hitBytes + missBytes)}`,
  );
  showTile(
    'origin',
    formatBytes(stats.originBytes),
    `${formatBytes(stats.prefetchBytes)} prefetched, ${counted(stats.originRequests, 'request')}, ${counted(stats.originErrors, 'error')}`,
  );
  showTile(
    'used',
    formatBytes(stats.usedBytes),
    `of ${formatBytes(stats.capacityBytes)}, ${counted(stats.titles, 'title')}, ${stats.policy}`,
  );
}

function showComparison({ comparison }: Stats): void {
  const { seeks, atOnce, ordinaryAtOnce, ordinaryLacksHistory } = comparison;
  for (const [id, count] of Object.entries({ ours: atOnce, ordinary: ordinaryAtOnce })) {
    setText(`#${id} b`, orDash(seeks ? count / seeks : null, formatShare));
    find(`#${id}`).style.setProperty('--share', String(count / (seeks || 1)));
  }
  const sentences = [
    `Of ${counted(seeks, 'seek')}, with or without the script, those whose first picture needed nothing from the origin.`,
    'The estimate follows the same reads through a list of the slices used last, and starts each seek exactly.',
    ordinaryLacksHistory &&
      'That list began empty at the last restart and is not full yet, so the estimate is low.',
  ];
  setText('#comparison .detail', sentences.filter(Boolean).join(' '));
}

/** To 1, 2 or 5 times a power of ten. */
function roundedUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((step) => step * power >= value)!;
}

function showScale(selector: string, labels: string[]): void {
  find(selector).replaceChildren(...labels.map((label) => create('span', {}, label)));
}

function showTraffic(stats: Stats): void {
  const before = last;
  const now = (last = {
    atMs: performance.now(),
    sent: stats.hitBytes + stats.missBytes,
    fetched: stats.originBytes,
  });
  if (!before) return;
  // A restart of the server sets its counts back.
  const rate = (key: 'sent' | 'fetched'): number =>
    Math.max(0, (1000 * (now[key] - before[key])) / (now.atMs - before.atMs));
  traffic.push({ atMs: now.atMs, sent: rate('sent'), fetched: rate('fetched') });
  const ageOf = ({ atMs }: { atMs: number }): number => (now.atMs - atMs) / 1000;
  while (ageOf(traffic[0]!) > TRAFFIC_SECONDS.most) traffic.shift();
  const peak = Math.max(...traffic.flatMap(({ sent, fetched }) => [sent, fetched]));
  const top = roundedUp(Math.max(peak, LEAST_TOP_BYTES));
  const { least } = TRAFFIC_SECONDS;
  const width = least * Math.max(1, Math.ceil(ageOf(traffic[0]!) / least));
  const line = (key: 'sent' | 'fetched'): string =>
    `M${traffic.map((point) => `${width - ageOf(point)} ${1 - point[key] / top}`).join('L')}`;
  const grid = [0, 0.5, 1].map((y) => `M0 ${y}H${width}`).join('');
  draw(find('#traffic'), width, { grid, sent: line('sent'), fetched: line('fetched') });
  showScale(
    '#rate-scale',
    [top, top / 2, 0].map((bytes) => `${formatBytes(bytes)}/s`),
  );
  showScale('#time-scale', [`${width} s ago`, `${width / 2} s ago`, 'now']);
  setText('#traffic .lane-note', `peak ${formatBytes(Math.round(peak))}/s`);
}

/** Rows are kept while their order holds, so that a focused link stays focused. */
function rowsFor(names: string[]): Element[] {
  const list = find('#videos');
  const shown = [...list.querySelectorAll('a')].map((link) => link.textContent);
  if (JSON.stringify(shown) !== JSON.stringify(names)) {
    const rows = names.map((video) => {
      const row = document.importNode(find<HTMLTemplateElement>('#video-row').content, true);
      const href = `library?${new URLSearchParams({ video })}`;
      Object.assign(find('a', row), { href, textContent: video });
      return row;
    });
    list.replaceChildren(...rows);
  }
  return [...list.children];
}

async function showHeat({ videos }: VideoPage): Promise<void> {
  const names = videos.map(({ name }) => name);
  for (const [i, row] of rowsFor(names).entries()) {
    const { timeline } = await get<TimelineAnswer>('api/timeline', { video: names[i]! });
    setText(
      '.length',
      timeline ? `${formatClock(timeline.durationSeconds)} long` : 'not indexed',
      row,
    );
    if (!timeline) continue;
    drawHeat(find('.heat-lane', row), timeline);
    drawCached(find('.cached-lane', row), timeline);
  }
}

const pager = new Pager(PAGE_SIZE, 'Nobody has watched anything yet.', showHeat, {
  order: 'popular',
});
poll(() => pager.load(), HEAT_POLL_MS);
poll(async () => {
  const stats = await get<Stats>('api/stats');
  showTiles(stats);
  showSimulated(stats);
  showComparison(stats);
  showTraffic(stats);
}, STATS_POLL_MS);
