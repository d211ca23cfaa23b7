import Table from 'cli-table3';
import { type Command, InvalidArgumentError } from 'commander';
import { SeekcacheError } from '../common/errors.js';
import { type GivenSettings, parseSettings } from '../config/settings.js';
import { STORAGE_ACCESS } from '../config/storage-settings.js';
import type { VideoReport } from '../ingest/ingest-video.js';
import { countHosts, URL_START } from '../inputs/inputs.js';
import { ingestAll, type IngestRequest } from '../inputs/videos.js';
import { Progress, printable } from './progress.js';
import { LAYOUT_SETTINGS, readingOf } from './reading.js';
import { addSettings, collect } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

type Flags = GivenSettings & IngestRequest & { readonly json?: boolean };

const INTERRUPTED_EXIT_CODE = 130;

function parseGopSeconds(text: string): number {
  const seconds = Number(text);
  if (seconds >= 0.1 && seconds <= 60) return seconds;
  throw new InvalidArgumentError('Give a number of seconds from 0.1 to 60.');
}

function parseFolder(text: string): string {
  if (!URL_START.test(text)) return text;
  // Commander would repeat the value, which may hold a password.
  const message =
    '--out takes a local folder, not a bucket or a URL. Upload the copies afterwards.';
  throw new SeekcacheError('bad-input', message);
}

export function register(program: Command): void {
  const command = program
    .command('ingest')
    .description('Index videos, and make seekable copies of those that need one')
    .argument(
      '<file|dir|url...>',
      'Videos, or folders, http://host/folder/ and s3://bucket/prefix to search for them',
    )
    .option('--measure', 'Decode each video and store its true distortion for serve')
    .option(
      '--short-gops <seconds>',
      'Re-encode a copy of each video with longer or open GOPs, or a codec that browsers lack',
      parseGopSeconds,
    )
    .option(
      '--low-rendition',
      "Write a small sibling for seeks to start on, like talk_240p.mp4. Serve with --ladder '_\\d+p'",
    )
    .option('--out <dir>', 'Local folder for copies (default: copies, inside --data)', parseFolder)
    // It has no variable, or a key that is set for serve would go to any URL named here.
    .option(
      '--origin-header <header>',
      'Sent with each request, like "Authorization: Bearer KEY". Repeat it for more',
      collect,
    )
    .option('--json', 'Print the report as JSON');
  addSettings(command, [...LAYOUT_SETTINGS, 'originTimeout', ...STORAGE_ACCESS, 'exclude']).action(
    async (args: string[], flags: Flags) => {
      // Stopping in good order ends ffmpeg and removes half-written copies.
      const stopping = new AbortController();
      void untilStopped().then(() => stopping.abort());
      const { measure, shortGops, lowRendition, out, json, ...given } = flags;
      const settings = parseSettings(given);
      if (settings.originHeader && countHosts(args) > 1) {
        const message = '--origin-header is for one server. Run ingest once for each.';
        throw new SeekcacheError('bad-input', message);
      }
      const request = { measure, shortGops, lowRendition, out };
      const progress = new Progress();
      const report = await ingestAll(args, request, readingOf(settings), progress, stopping.signal);
      progress.clear();
      if (json) console.log(JSON.stringify(report, undefined, 2));
      else if (report.videos.length > 0) console.log(reportTable(report.videos));
      if (stopping.signal.aborted) process.exitCode = INTERRUPTED_EXIT_CODE;
      else if (report.failed.length > 0) process.exitCode = 1;
    },
  );
}

function clock(seconds: number): string {
  const whole = Math.round(seconds);
  const two = (part: number): string => String(Math.floor(part) % 60).padStart(2, '0');
  return `${Math.floor(whole / 3600)}:${two(whole / 60)}:${two(whole)}`;
}

function reportTable(videos: readonly VideoReport[]): string {
  const table = new Table({
    head: ['Video', 'Length', 'Frames', 'GOPs', 'Segments', 'Prefix share', 'Distortion'],
    colAligns: ['left', 'right', 'right', 'right', 'right', 'right', 'left'],
    style: { head: [], border: [], compact: true },
  });
  for (const video of videos) {
    const correlation = video.rankCorrelation?.toFixed(2);
    table.push([
      printable(video.name),
      clock(video.durationSeconds),
      ...[video.frames, video.gops, video.segments].map((count) => count.toLocaleString('en')),
      `${(100 * video.prefixShare).toFixed(1)}%`,
      correlation ? `measured, ρ ${correlation}` : video.distortion,
    ]);
  }
  const hasCorrelation = videos.some((video) => video.rankCorrelation !== undefined);
  const legend = "\nρ is the rank correlation of the index's estimate with the measurement.";
  return table.toString() + (hasCorrelation ? legend : '');
}
