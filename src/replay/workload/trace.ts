import { existsSync } from 'node:fs';
import { SeekcacheError } from '../../common/errors.js';
import { foldName, Names } from '../../tables/names.js';
import { NumberList } from '../../tables/number-list.js';
import { errorAt, openCsv, type CsvRow } from '../../tables/read-csv.js';
import { detached } from '../../tables/read-text.js';
import { formatCsv } from '../../tables/write-csv.js';
import { videoFinder } from './names.js';
import { inOrderOfTime, SeekRows, workloadOf } from './seek-table.js';
import type { SeekColumns, SeekTable } from './seek-table.js';
import { MAX_DURATION_SECONDS, syntheticIndexes, type Encoding } from './synthetic-library.js';
import { TraceTimes } from './trace-times.js';
import { readLengths, tooLong } from './video-lengths.js';
import { copyOf, type LibraryVideo, type Workload } from './workload.js';

const COLUMNS = ['time', 'session', 'video', 'position', 'watch'] as const;
type Column = (typeof COLUMNS)[number] | 'community';

const MAX_COMMUNITY = 1000;
const MAX_VIDEOS = 200_000;
/** Players and logs round a position up, so one may lie this far past the end. */
const END_SLACK_SECONDS = 2;

type Warn = (message: string) => void;

/** A trace whose videos are only names so far. */
export interface Trace {
  readonly path: string;
  /** Each spelling. The `video` column holds places in this list. */
  readonly names: readonly string[];
  readonly columns: SeekColumns;
  readonly lines: Float64Array;
  /** Told of anything that is read otherwise than it is written. */
  readonly warn: Warn;
}

/** Where the lengths of a trace's videos are kept. */
export function videosPathOf(tracePath: string): string {
  return `${tracePath.replace(/(\.(csv|tsv|txt))?(\.gz)?$/i, '')}.videos.csv`;
}

function numberIn(numbers: Map<string, number>, name: string): number {
  return numbers.get(name) ?? numbers.set(detached(name), numbers.size).size - 1;
}

function amount(row: CsvRow<Column>, column: Column): number {
  const value = column === 'community' ? row.number(column) : row.seconds(column);
  if (value < 0) throw row.error(`${column} ${value} is below 0`);
  return value;
}

export function readTrace(path: string, warn: Warn = console.error): Trace {
  const [rows, lines, times] = [new SeekRows(), new NumberList(), new TraceTimes()];
  const [sessions, videos] = [new Map<string, number>(), new Map<string, number>()];
  for (const row of openCsv<Column>(path, { required: COLUMNS, optional: ['community'] })) {
    const community = row.has('community') ? amount(row, 'community') : 0;
    if (!Number.isInteger(community) || community >= MAX_COMMUNITY) {
      throw row.error(`community must be a whole number below ${MAX_COMMUNITY}`);
    }
    rows.add({
      time: times.read(row),
      session: numberIn(sessions, row.text('session')),
      video: numberIn(videos, row.text('video')),
      position: amount(row, 'position'),
      watch: amount(row, 'watch'),
      community,
    });
    lines.push(row.line);
    if (videos.size > MAX_VIDEOS) throw row.error(`a trace may name up to ${MAX_VIDEOS} videos`);
  }
  if (rows.length === 0) throw new SeekcacheError('bad-input', `${path} has no seeks in it.`);
  const { columns } = rows;
  const note = times.settle(columns);
  if (note) warn(`${path}: ${note}`);
  return { path, names: [...videos.keys()], columns, lines: lines.values, warn };
}

/** The most that `secondsOf` gives among each video's rows, by the video's folded name. */
function mostByVideo(trace: Trace, secondsOf: (row: number) => number): Map<string, number> {
  const keys = trace.names.map(foldName);
  const most = new Map<string, number>();
  trace.columns.video.forEach((video, row) => {
    most.set(keys[video]!, Math.max(secondsOf(row), most.get(keys[video]!) ?? 0));
  });
  return most;
}

/**
 * Stand-ins for the videos that `NAME.videos.csv` lists. Without that file, each video is taken to
 * end where the furthest viewer stopped.
 */
export function describedVideos(trace: Trace, encoding: Encoding, warn: Warn): LibraryVideo[] {
  const path = videosPathOf(trace.path);
  const { position, watch } = trace.columns;
  const indexOf = syntheticIndexes(encoding);
  if (existsSync(path)) {
    const furthest = mostByVideo(trace, (row) => position[row]!);
    const furthestIn = (name: string): number | undefined =>
      furthest.get(foldName(name)) ?? furthest.get(foldName(name).replace(/\.mp4$/, ''));
    const lengths = [...readLengths(path, furthestIn, warn)];
    return lengths.map(([name, seconds]) => ({ name, index: indexOf(seconds) }));
  }
  const ends = mostByVideo(trace, (row) => {
    const seconds = position[row]! + watch[row]!;
    if (seconds <= MAX_DURATION_SECONDS) return seconds;
    throw errorAt(trace.path, trace.lines[row]!, tooLong(seconds));
  });
  warn(`There is no ${path}, so each video is taken to end where its furthest viewer stopped.`);
  const names = new Names();
  for (const name of trace.names) names.numberOf(name);
  return names.list.map((name) => ({ name, index: indexOf(ends.get(foldName(name))!) }));
}

/** Puts a trace's rows in order of time. `source` says, for errors, where `videos` came from. */
export function traceTable(
  trace: Trace,
  videos: readonly LibraryVideo[],
  source: string,
  mostSeeks?: number,
): SeekTable {
  const found = trace.names.map(videoFinder(videos));
  trace.columns.video.forEach((number, row) => {
    const [video, position] = [found[number], trace.columns.position[row]!];
    if (video && position <= video.index.durationSeconds + END_SLACK_SECONDS) return;
    const problem = video
      ? `position ${position} is past the end of ${video.name} (${video.index.durationSeconds} s)`
      : `the video "${trace.names[number]}" is not in ${source}`;
    throw errorAt(trace.path, trace.lines[row]!, problem);
  });
  const respelled = trace.names.flatMap((name, number) =>
    found[number]!.name.normalize().startsWith(name) ? [] : `"${name}" as "${found[number]!.name}"`,
  );
  if (respelled.length > 0) {
    const some = respelled.slice(0, 3).join(', ');
    trace.warn(`${trace.path}: letter case and spacing in names are ignored: read ${some}.`);
  }

  const places = new Map(videos.map((video, place) => [video, place]));
  const columns = inOrderOfTime(trace.columns, mostSeeks);
  const { video, position, watch } = columns;
  video.forEach((number, row) => {
    const { durationSeconds } = found[number]!.index;
    video[row] = places.get(found[number]!)!;
    position[row] = Math.min(position[row]!, durationSeconds);
    watch[row] = Math.min(watch[row]!, durationSeconds - position[row]);
  });
  return { videos, columns };
}

/** The same with plain objects, for a trace short enough to replay in real time. */
export function traceWorkload(
  trace: Trace,
  videos: readonly LibraryVideo[],
  source: string,
): Workload {
  return { videos, seeks: workloadOf(traceTable(trace, videos, source)).seeks.map(copyOf) };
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
