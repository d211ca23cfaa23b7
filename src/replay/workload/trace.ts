import { existsSync } from 'node:fs';
import { SeekcacheError } from '../../common/errors.js';
import { readCsv, type CsvRow } from '../../tables/read-csv.js';
import { parseTimestamp } from '../../tables/times.js';
import { formatCsv } from '../../tables/write-csv.js';
import { videoFinder } from './names.js';
import { MAX_DURATION_SECONDS, syntheticIndexes, type Encoding } from './synthetic-library.js';
import type { LibraryVideo, Seek, Workload } from './workload.js';

const COLUMNS = ['time', 'session', 'video', 'position', 'watch'] as const;
type Column = (typeof COLUMNS)[number] | 'community';

/** Seconds since 1970 stay below this for millennia, and milliseconds passed it in 1973. */
const MAX_TIME_SECONDS = 1e11;
const MAX_COMMUNITY = 1000;
/** Players and logs round a position up, so one may lie this far past the end. */
const END_SLACK_SECONDS = 2;
/** A spreadsheet's last row. Taken for a video, it would double the library and every cache. */
const TOTAL = /^((grand )?totals?|sum|summe|gesamt|totale|totaal):?$/i;

/** A trace whose videos are only names so far. */
export interface Trace {
  readonly path: string;
  readonly names: readonly string[];
  readonly rows: readonly CsvRow<Column>[];
}

/** Where the lengths of a trace's videos are kept. */
export function videosPathOf(tracePath: string): string {
  return `${tracePath.replace(/\.(csv|tsv|txt)$/i, '')}.videos.csv`;
}

export function readTrace(path: string): Trace {
  const rows = readCsv<Column>(path, { required: COLUMNS, optional: ['community'] });
  if (rows.length === 0) throw new SeekcacheError('bad-input', `${path} has no seeks in it.`);
  return { path, rows, names: [...new Set(rows.map((row) => row.text('video')))] };
}

/**
 * Stand-ins for the videos that `NAME.videos.csv` lists. Without that file, each video is taken to
 * end where the furthest viewer stopped.
 */
export function describedVideos(
  trace: Trace,
  encoding: Encoding,
  warn: (message: string) => void,
): LibraryVideo[] {
  const path = videosPathOf(trace.path);
  const durations = new Map<string, number>();
  const note = (row: Pick<CsvRow<'video'>, 'text' | 'error'>, seconds: number): void => {
    if (seconds > MAX_DURATION_SECONDS) {
      throw row.error(`a video of ${seconds} s is over the limit of ${MAX_DURATION_SECONDS} s`);
    }
    // A recording lists a video again after each restart, and it may have been replaced meanwhile.
    durations.set(row.text('video'), Math.max(seconds, durations.get(row.text('video')) ?? 0));
  };
  if (existsSync(path)) {
    for (const row of readCsv(path, { required: ['video', 'duration'] })) {
      if (TOTAL.test(row.text('video')) && !trace.names.includes(row.text('video'))) continue;
      if (row.seconds('duration') <= 0) throw row.error('duration must be above 0');
      note(row, row.seconds('duration'));
    }
  } else {
    for (const row of trace.rows) note(row, amount(row, 'position') + amount(row, 'watch'));
    warn(`There is no ${path}, so each video is taken to end where its furthest viewer stopped.`);
  }
  const indexOf = syntheticIndexes(encoding);
  return [...durations].map(([name, seconds]) => ({ name, index: indexOf(seconds) }));
}

/** Puts a trace's rows in order of time. `source` says, for errors, where `videos` came from. */
export function traceWorkload(
  trace: Trace,
  videos: readonly LibraryVideo[],
  source: string,
): Workload {
  const videoOf = videoFinder(videos);
  const seeks = trace.rows.map((row) => {
    const video = videoOf(row.text('video'));
    if (!video) throw row.error(`the video "${row.text('video')}" is not in ${source}`);
    return seekOf(row, video);
  });
  seeks.sort((a, b) => a.timeSeconds - b.timeSeconds);
  const firstSeconds = seeks[0]!.timeSeconds;
  for (const seek of seeks) seek.timeSeconds -= firstSeconds;
  return { videos, seeks };
}

function amount(row: CsvRow<Column>, column: Column): number {
  const value = column === 'community' ? row.number(column) : row.seconds(column);
  if (value < 0) throw row.error(`${column} ${value} is below 0`);
  return value;
}

function seekOf(row: CsvRow<Column>, video: LibraryVideo): Seek & { timeSeconds: number } {
  const timeSeconds = parseTimestamp(row.text('time')) ?? row.number('time');
  if (Math.abs(timeSeconds) > MAX_TIME_SECONDS) {
    throw row.error(`time ${timeSeconds} is too large to be in seconds`);
  }
  const { durationSeconds } = video.index;
  const position = amount(row, 'position');
  if (position > durationSeconds + END_SLACK_SECONDS) {
    throw row.error(`position ${position} is past the end of ${video.name} (${durationSeconds} s)`);
  }
  const community = row.has('community') ? amount(row, 'community') : 0;
  if (!Number.isInteger(community) || community >= MAX_COMMUNITY) {
    throw row.error(`community must be a whole number below ${MAX_COMMUNITY}`);
  }
  const positionSeconds = Math.min(position, durationSeconds);
  const watchSeconds = Math.min(amount(row, 'watch'), durationSeconds - positionSeconds);
  const session = row.text('session');
  return { timeSeconds, session, video, positionSeconds, watchSeconds, community };
}

/** The text of a trace, and of the `NAME.videos.csv` that goes beside it. */
export function formatTrace(workload: Workload): { seeks: string; videos: string } {
  const round = (seconds: number): number => Math.round(seconds * 1000) / 1000;
  const seeks = workload.seeks.map((seek) => ({
    time: round(seek.timeSeconds),
    session: seek.session,
    video: seek.video.name,
    position: round(seek.positionSeconds),
    watch: round(seek.watchSeconds),
    community: seek.community ?? 0,
  }));
  const videos = workload.videos.map(({ name, index }) => ({
    video: name,
    duration: round(index.durationSeconds),
  }));
  const hasCommunities = seeks.some((seek) => seek.community > 0);
  return {
    seeks: formatCsv(seeks, hasCommunities ? [...COLUMNS, 'community'] : COLUMNS),
    videos: formatCsv(videos, ['video', 'duration']),
  };
}
