// Several logs as one, in order of time: rotated files, or those of several servers.
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { SeekcacheError } from '../../common/errors.js';
import { Heap } from '../../common/heap.js';
import { linesOf, readPieces } from '../../tables/read-text.js';
import { lineParser, type LogRequest } from './log-formats.js';

/** A file with no request in this many lines is no log, and is not read to its end. */
const MAX_LINES_BEFORE_FIRST = 10_000;

export interface LogListener {
  onSkip(reason: 'comment' | 'unreadable'): void;
  onProgress(share: number): void;
  warn(message: string): void;
}

/** A folder stands for the files in it. A file that is named twice is read once. */
function filesOf(paths: readonly string[]): { path: string; sizeBytes: number | undefined }[] {
  const files = paths.flatMap((path) => {
    if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
    const inside = readdirSync(path, { recursive: true, encoding: 'utf8' }).sort();
    return inside.map((name) => join(path, name)).filter((file) => sizeOf(file) !== undefined);
  });
  const keyOf = (path: string): string => (sizeOf(path) === undefined ? path : realpathSync(path));
  const once = new Map(files.map((path) => [keyOf(path), path]));
  return [...once.values()].map((path) => ({ path, sizeBytes: sizeOf(path) }));
}

/** Undefined for a pipe, or for what is not there. */
function sizeOf(path: string): number | undefined {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats?.isFile() ? stats.size : undefined;
}

function* requestsIn(
  path: string,
  listener?: Omit<LogListener, 'onProgress'>,
  onBytes?: (bytes: number) => void,
): Generator<LogRequest, void> {
  const parse = lineParser();
  let [found, unreadable] = [0, 0];
  try {
    for (const line of linesOf(readPieces(path, { maxMegabytes: Infinity, onBytes }))) {
      const request = parse(line);
      if (typeof request !== 'string') {
        found++;
        yield request;
        continue;
      }
      listener?.onSkip(request);
      if (request === 'unreadable' && ++unreadable > MAX_LINES_BEFORE_FIRST && found === 0) break;
    }
  } catch (error) {
    // A copy of a log that was still being compressed is good as far as it goes.
    if (found === 0 || !(error instanceof SeekcacheError)) throw error;
    listener?.warn(`${error.message} The lines before that are used.`);
  }
  if (found === 0 && unreadable > 0) listener?.warn(`${path} is no access log of a known format.`);
}

/** A file is open only while its stretch of time is being read: CloudFront writes thousands. */
export function* mergedRequests(
  paths: readonly string[],
  listener: LogListener,
): Generator<LogRequest, void> {
  const files = filesOf(paths);
  const totalBytes = files.reduce((sum, file) => sum + (file.sizeBytes ?? Infinity), 0);
  let readBytes = 0;
  const onBytes = (bytes: number): void => listener.onProgress((readBytes += bytes) / totalBytes);
  const cursors = files.map(({ path }, place) => {
    const rest = requestsIn(path, listener, onBytes);
    return { rest, place, head: undefined as LogRequest | void };
  });
  const due = new Heap<(typeof cursors)[number]>();
  for (const [place, { path, sizeBytes }] of files.entries()) {
    const [first] = sizeBytes === undefined || files.length === 1 ? [] : requestsIn(path);
    due.set(cursors[place]!, first?.loggedSeconds ?? -Infinity, place);
  }
  try {
    for (let cursor; (cursor = due.least);) {
      due.delete(cursor);
      let head = cursor.head ?? cursor.rest.next().value;
      for (; head && head.loggedSeconds <= due.leastKey; head = cursor.rest.next().value)
        yield head;
      cursor.head = head;
      if (head) due.set(cursor, head.loggedSeconds, cursor.place);
    }
  } finally {
    for (const { rest } of cursors) rest.return();
  }
}
