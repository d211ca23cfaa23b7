import { appendFileSync, closeSync, existsSync, openSync, readSync, statSync } from 'node:fs';
import type { Logger } from 'pino';
import type { Metrics } from '../proxy/metrics.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { sizeOf } from '../storage/disk-space.js';
import { formatCsv } from '../tables/write-csv.js';

function startOf(path: string, length: number): string {
  const start = Buffer.alloc(length);
  const file = openSync(path, 'r');
  try {
    return start.toString('utf8', 0, readSync(file, start));
  } finally {
    closeSync(file);
  }
}

/** Appends rows to a CSV file that is new or has the same columns. */
function appender<const Column extends string>(
  path: string,
  columns: readonly Column[],
): (row: Record<Column, string | number>) => void {
  const header = formatCsv<Record<Column, unknown>>([], columns);
  try {
    const isNew = !existsSync(path) || statSync(path).size === 0;
    if (!isNew && startOf(path, header.length) !== header) {
      throw new Error('it holds something other than a recording');
    }
    appendFileSync(path, isNew ? header : '');
  } catch (error) {
    throw new SeekcacheError('bad-input', `Cannot record to ${path}: ${messageOf(error)}.`);
  }
  return (row) => {
    // The file may have been rotated since the last row.
    const isNew = sizeOf(path) === 0;
    appendFileSync(path, formatCsv([row], columns).slice(isNew ? 0 : header.length));
  };
}

/** Writes each viewing as it ends, and each video's length in `NAME.videos.csv` beside it. */
export function recordTrace(path: string, metrics: Metrics, log: Logger): void {
  const addViewing = appender(path, ['time', 'session', 'video', 'position', 'watch']);
  const videosPath = `${path.replace(/\.csv$/i, '')}.videos.csv`;
  const addVideo = appender(videosPath, ['video', 'duration']);
  const described = new Set<string>();
  // Sessions are numbered anew in each run, and one file can hold many runs.
  const run = Date.now().toString(36);
  const round = (seconds: number): number => Math.round(seconds * 1000) / 1000;
  metrics.on(
    'viewing',
    ({ atMs, session, video, durationSeconds, positionSeconds, watchedSeconds }) => {
      try {
        if (sizeOf(videosPath) === 0) described.clear();
        if (!described.has(video)) addVideo({ video, duration: round(durationSeconds) });
        described.add(video);
        const times = { position: round(positionSeconds), watch: round(watchedSeconds) };
        addViewing({ time: atMs / 1000, session: `${run}-${session}`, video, ...times });
      } catch (error) {
        log.warn({ cause: messageOf(error) }, 'Cannot record a viewing');
      }
    },
  );
}
