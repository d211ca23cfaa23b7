import Table from 'cli-table3';
import { type Command, InvalidArgumentError } from 'commander';
import { join, resolve } from 'node:path';
import { Layout } from '../cache/layout.js';
import { snapshotOf } from '../cache/link.js';
import { PLAYER_BLOCK_BYTES } from '../cache/playback.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { ingestVideo, type IngestOptions, type VideoReport } from '../ingest/ingest-video.js';
import type { Origin } from '../upstream/origin.js';
import { originOf } from '../config/origin-of.js';
import { type GivenSettings, parseSettings } from '../config/settings.js';
import { STORAGE_ACCESS } from '../config/storage-settings.js';
import { saveMeasured, withMeasured } from '../storage/measured-distortion.js';
import { countHosts, type Input, inputsOf, URL_START, withoutSecrets } from '../inputs/inputs.js';
import { Progress, printable } from './progress.js';
import { addSettings, collect } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

interface Flags extends GivenSettings {
  readonly measure?: boolean;
  readonly shortGops?: number;
  readonly lowRendition?: boolean;
  readonly out?: string;
  readonly json?: boolean;
}

interface Report {
  readonly videos: VideoReport[];
  readonly failed: { name: string; source: string; cause: string }[];
}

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

async function ingestAll(args: string[], flags: Flags, signal: AbortSignal): Promise<Report> {
  const { measure, shortGops, lowRendition, out, json, ...given } = flags;
  const settings = parseSettings(given);
  if (settings.originHeader && countHosts(args) > 1) {
    const message = '--origin-header is for one server. Run ingest once for each.';
    throw new SeekcacheError('bad-input', message);
  }
  const rule = { ...settings, maxEarlySeconds: settings.maxEarly, blockBytes: PLAYER_BLOCK_BYTES };
  const options: Omit<IngestOptions, 'layoutOf' | 'onProgress'> = {
    maxEarlySeconds: settings.maxEarly,
    measured: {
      load: (index) => withMeasured(settings.data, index),
      save: (index) => saveMeasured(settings.data, index),
    },
    copyFolder: resolve(out ?? join(settings.data, 'copies')),
    shouldCopyMatroska: out !== undefined,
    shouldMeasure: measure ?? false,
    shortGopSeconds: shortGops,
    lowRendition: lowRendition ? { isBesideSource: out === undefined } : undefined,
    signal,
  };
  const report: Report = { videos: [], failed: [] };
  const progress = new Progress();
  const fail = (name: string, source: string, error: unknown): void => {
    if (signal.aborted) return;
    const cause = messageOf(error);
    report.failed.push({ name, source, cause });
    progress.say(`${name}: ${cause}`);
  };
  const origins = new Map<string, Origin>();
  const open = (address: string): Origin => {
    if (!origins.has(address)) origins.set(address, originOf({ ...settings, origin: address }));
    return origins.get(address)!;
  };

  // Everything is listed first, so that copies written into a listed folder are not picked up.
  const inputs = new Map<string, Input>();
  for (const argument of args) {
    try {
      for (const input of await inputsOf(argument, open, signal)) inputs.set(input.address, input);
    } catch (error) {
      fail(withoutSecrets(argument), withoutSecrets(argument), error);
    }
  }
  for (const [position, input] of [...inputs.values()].entries()) {
    if (signal.aborted) break;
    const onProgress = (step: string, share?: number): void =>
      progress.update(`[${position + 1}/${inputs.size}] ${input.name}: ${step}`, share);
    try {
      const video = await ingestVideo(input, {
        ...options,
        layoutOf: (index) => new Layout(index, rule, snapshotOf(input.link)),
        onProgress,
      });
      report.videos.push(video);
      if (video.copy) progress.say(`${video.name}: its seekable copy is ${video.copy}`);
      if (video.lowRendition)
        progress.say(`${video.name}: its low rendition is ${video.lowRendition}`);
      for (const warning of video.warnings) progress.say(`${video.name}: ${warning}`);
    } catch (error) {
      fail(input.name, input.address, error);
    }
  }
  progress.clear();
  await Promise.all([...origins.values()].map((origin) => origin.close()));
  if (json) console.log(JSON.stringify(report, undefined, 2));
  else if (report.videos.length > 0) console.log(reportTable(report.videos));
  return report;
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
  addSettings(command, [
    'data',
    'maxEarly',
    'segmentGops',
    'prefixGops',
    'roundTrip',
    'originRate',
    'originTimeout',
    ...STORAGE_ACCESS,
    'exclude',
  ]).action(async (args: string[], flags: Flags) => {
    // Stopping in good order ends ffmpeg and removes half-written copies.
    const stopping = new AbortController();
    void untilStopped().then(() => stopping.abort());
    const { failed } = await ingestAll(args, flags, stopping.signal);
    if (stopping.signal.aborted) process.exitCode = INTERRUPTED_EXIT_CODE;
    else if (failed.length > 0) process.exitCode = 1;
  });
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
