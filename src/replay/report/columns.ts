import { formatBytes } from '../../common/units.js';
import type { Measures } from '../measures.js';
import { nameOf, type LogSummary, type ResultRow, type Results } from '../results.js';

export interface Column {
  readonly key: keyof Measures;
  readonly title: string;
  format(value: number): string;
  /** Left out when it is zero in every row. */
  readonly isOptional?: boolean;
}

export const percent = (share: number): string => `${Number((100 * share).toPrecision(3))}%`;
const ratio = (share: number): string => `${(100 * share).toFixed(1)}%`;
export const whole = (value: number): string => Math.round(value).toLocaleString('en');
const megabits = (bytesPerSecond: number): string => ((8 * bytesPerSecond) / 1e6).toFixed(1);

export const COLUMNS: readonly Column[] = [
  { key: 'seekCostMs', title: 'Seek cost (ms)', format: whole },
  { key: 'meanWaitMs', title: 'Mean wait (ms)', format: whole },
  { key: 'p50WaitMs', title: 'p50 wait (ms)', format: whole },
  { key: 'p95WaitMs', title: 'p95 wait (ms)', format: whole },
  { key: 'meanStallMs', title: 'Mean stall (ms)', format: whole },
  { key: 'meanEarlySeconds', title: 'Early start (s)', format: (seconds) => seconds.toFixed(2) },
  {
    key: 'meanLowSeconds',
    title: 'Low (s)',
    format: (seconds) => seconds.toFixed(2),
    isOptional: true,
  },
  { key: 'delayedStartRatio', title: 'Delayed starts', format: ratio },
  { key: 'byteHitRatio', title: 'Byte hits', format: ratio },
  { key: 'originBytes', title: 'Origin traffic', format: formatBytes },
  { key: 'prefetchBytes', title: 'Prefetch', format: formatBytes, isOptional: true },
  { key: 'peakBytesPerSecond', title: 'Peak (Mbit/s)', format: megabits },
  { key: 'replacements', title: 'Replaced', format: whole },
  { key: 'cachedVideos', title: 'Cached videos', format: whole, isOptional: true },
  { key: 'blockedRatio', title: 'Blocked', format: ratio, isOptional: true },
];

/** The figures that these rows have something to say about. */
export function columnsOf(runs: readonly ResultRow[]): Column[] {
  return COLUMNS.filter(({ key, isOptional }) =>
    runs.some((run) => (isOptional ? run[key] : run[key] !== null)),
  );
}

/** The heading and the cells of the table that people read. */
export function cellsOf(runs: readonly ResultRow[]): { head: string[]; rows: string[][] } {
  const columns = columnsOf(runs);
  const cell = (run: ResultRow, { key, format }: Column): string => {
    const [value, interval] = [run[key], run.intervals?.[key]];
    if (value === null || value === undefined) return '–';
    return interval ? `${format(value)}\n±${format(interval.high - value)}` : format(value);
  };
  return {
    head: ['Policy', 'Cache', ...columns.map(({ title }) => title)],
    rows: runs.map((run) => [
      nameOf(run),
      run.cacheShare === null ? '–' : percent(run.cacheShare),
      ...columns.map((column) => cell(run, column)),
    ]),
  };
}

export function describeWorkload({ workload, seeds }: Results): string {
  const videos = `${whole(workload.videos)} video${workload.videos === 1 ? '' : 's'}`;
  const size = formatBytes(workload.libraryBytes);
  const spread = seeds.length > 1 ? ` Means of ${seeds.length} seeds, ± their 95% interval.` : '';
  return `${workload.name}: ${whole(workload.seeks)} seeks in ${videos}, ${size}.${spread}`;
}

/** What became of an access log's lines, and whatever else limits the figures. */
export function caveatsOf({ log, viewings = 0, caveats = [] }: Results): string[] {
  return [...(log ? [describeLog(log, viewings)] : []), ...caveats];
}

export function describeLog(log: LogSummary, viewings: number): string {
  const formats = log.formats.length > 0 ? ` (${log.formats.join(', ')})` : '';
  const used = `${whole(log.usedLines)} of the log's ${whole(log.lines)} lines${formats} were used`;
  const skipped = Object.entries(log.skippedLines)
    .sort((a, b) => b[1] - a[1])
    .map(([reason, count]) => `${whole(count)} ${reason}`);
  const rest = skipped.length > 0 ? ` Not used: ${skipped.join('; ')}.` : '';
  return `${used}, and show ${whole(viewings)} viewing${viewings === 1 ? '' : 's'}.${rest}`;
}

/** Sentences that follow the table. */
export function findingsOf({ smallestCaches = [], simulationError = {} }: Results): string[] {
  const findings = smallestCaches.map(({ goal, cacheShare, cacheBytes, instantRatio, ...label }) =>
    cacheShare === null
      ? `${nameOf(label)} never starts ${percent(goal)} of seeks at once: with room for the whole library, it starts ${ratio(instantRatio)}.`
      : `${nameOf(label)} starts ${percent(goal)} of seeks at once with ${formatBytes(cacheBytes!)}, ${percent(cacheShare)} of the library.`,
  );
  const errors = COLUMNS.flatMap(({ key, title }) => {
    const error = simulationError[key];
    const name = title.replace(/ \(.*/, '').toLowerCase();
    return typeof error === 'number' ? [`${name} ${error > 0 ? '+' : ''}${ratio(error)}`] : [];
  });
  if (errors.length > 0) findings.push(`Simulated against measured: ${errors.join(', ')}.`);
  return findings;
}
