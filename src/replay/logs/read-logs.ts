// Access logs as a workload. No address, agent, token or logged path leaves this folder.
import { SeekcacheError } from '../../common/errors.js';
import { encodePath } from '../../upstream/clean-path.js';
import { describeLog, whole } from '../report/columns.js';
import type { LogSummary } from '../results.js';
import type { SeekTable } from '../workload/seek-table.js';
import { mergedRequests } from './log-files.js';
import type { LogFormat, LogRequest } from './log-formats.js';
import { LogLibrary } from './log-library.js';
import { LogViewings } from './log-viewings.js';
import { atByte, type LibraryParts } from './logged-video.js';

/** Each follows a number of lines. */
const REASONS = {
  comment: 'empty or comments',
  unreadable: 'in no known format',
  method: 'not GET requests',
  status: 'errors, redirects or answers without a body',
  probe: "probes of a file's size",
  other: 'for files that are not video',
  companion: 'for playlists, sound or subtitles',
  unknown: 'for videos that the origin does not have',
  unlisted: 'for segments that no playlist at the origin lists',
  unindexable: 'for videos that cannot be indexed',
};

const FIELD_TO_ADD: Record<LogFormat, string> = {
  'nginx or Apache':
    'Add "$http_range" to nginx\'s log_format, or "%{Range}i" to Apache\'s LogFormat.',
  Caddy: "Keep the request's Range header in Caddy's log.",
  Traefik: 'Set accessLog.format to json, and accessLog.fields.headers.names.Range to keep.',
  S3: "S3 cannot log the Range header. Use CloudFront's log, with its field sc-range-start.",
  CloudFront: "Add the field sc-range-start to CloudFront's log.",
  W3C: 'Add the Range request header to the log, as the field cs(Range).',
  JSON: 'Add the Range header to the log, as the field "http_range".',
  seekcache: 'Keep the field "range".',
};

/** Lines that are this far out of order are put right. CloudFront's come in any order. */
const BATCH_REQUESTS = 5000;

/** About 60 MB. Videos past it are simulated from their seek maps. */
const MAX_KEPT_FRAMES = 1_000_000;

export interface LogOptions extends Omit<LibraryParts, 'keepsFrames'> {
  /** A policy evicts by frame, so every video's are kept. */
  readonly needsFrames: boolean;
  /** How many viewings to keep, from the first. All are counted. */
  readonly mostViewings: number;
  onProgress(share: number): void;
}

export interface LogWorkload {
  readonly table: SeekTable;
  readonly viewings: number;
  readonly log: LogSummary;
  readonly caveats: string[];
}

function pathOf({ url, seek }: LogRequest): string {
  // Half of a surrogate pair, which JSON can hold, could not be encoded.
  if (seek) return `/${encodePath(Buffer.from(seek.title).toString())}`;
  const query = url.indexOf('?');
  const path = query < 0 ? url : url.slice(0, query);
  return path.startsWith('/') ? path : path.replace(/^https?:\/\/[^/]*/i, '');
}

export async function readLogs(
  paths: readonly string[],
  options: LogOptions,
): Promise<LogWorkload> {
  const viewings = new LogViewings(options.mostViewings);
  let frames = 0;
  const keepsFrames: LibraryParts['keepsFrames'] = ({ video }) =>
    viewings.count < options.mostViewings &&
    (options.needsFrames || (frames += video.sizes.length) <= MAX_KEPT_FRAMES);
  const library = await LogLibrary.open({ ...options, keepsFrames });
  const skipped = new Map<keyof typeof REASONS, number>();
  const onSkip = (reason: keyof typeof REASONS): void =>
    void skipped.set(reason, (skipped.get(reason) ?? 0) + 1);
  const [formats, blindFormats] = [new Set<LogFormat>(), new Set<LogFormat>()];
  let usedLines = 0;
  const batch: LogRequest[] = [];

  /** Leaves the latest `heldCount` for the next time, since earlier ones may still come. */
  async function takeBatch(heldCount: number): Promise<void> {
    batch.sort((a, b) => a.loggedSeconds - b.loggedSeconds);
    for (const request of batch.splice(0, batch.length - heldCount)) {
      const path = pathOf(request);
      const found = atByte(library.known(path) ?? (await library.find(path)), request.firstByte);
      if (typeof found === 'string') {
        onSkip(found);
        continue;
      }
      const { blindCount } = viewings;
      viewings.add(request, found);
      if (viewings.blindCount > blindCount) blindFormats.add(request.format);
      usedLines++;
    }
  }

  for (const request of mergedRequests(paths, { ...options, onSkip })) {
    formats.add(request.format);
    if (request.method !== 'GET') onSkip('method');
    else if (request.status !== 200 && request.status !== 206) onSkip('status');
    // Safari asks for two bytes before it opens a video.
    else if (request.firstByte === 0 && request.sentBytes <= 2) onSkip('probe');
    else if (batch.push(request) === 2 * BATCH_REQUESTS) await takeBatch(BATCH_REQUESTS);
  }
  await takeBatch(0);

  const table = viewings.finish();
  const lines = [...skipped.values()].reduce((sum, count) => sum + count, usedLines);
  const skippedLines = Object.fromEntries(
    [...skipped].map(([key, count]) => [REASONS[key], count]),
  );
  const log = { formats: [...formats], lines, usedLines, skippedLines };
  if (viewings.count === 0) {
    const hint = skipped.has('unknown')
      ? ' --origin must hold the files that the log asks for.'
      : '';
    throw new SeekcacheError('bad-input', describeLog(log, 0) + hint);
  }
  const kept = table.columns.time.length;
  const caveats = [
    ...[...blindFormats].map(
      (format) =>
        `The log cannot show seeks: ${whole(viewings.blindCount)} requests for part of a file do not ` +
        `say which part, and are taken to play on from its start. ${FIELD_TO_ADD[format]}`,
    ),
    kept < viewings.count &&
      `Only the first ${whole(kept)} viewings are simulated. All of them may need a larger cache: raise --requests.`,
    viewings.videos.some(({ isStandIn }) => isStandIn) &&
      "Each of the origin's HLS and DASH titles is simulated as one file at its highest bit rate.",
  ];
  return {
    table,
    viewings: viewings.count,
    log,
    caveats: caveats.filter((line) => line !== false),
  };
}
