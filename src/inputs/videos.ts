// Reads the videos that a command names, and lays them out as a cache with these settings would.
import { join, resolve } from 'node:path';
import { Layout, type LayoutRule } from '../cache/layout.js';
import { snapshotOf } from '../cache/link.js';
import { PLAYER_BLOCK_BYTES } from '../cache/playback.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import type { SampleTable } from '../frames/sample-table.js';
import { indexFile } from '../ingest/index-file.js';
import { ingestVideo, type IngestOptions, type VideoReport } from '../ingest/ingest-video.js';
import { withAllFrames } from '../ingest/matroska/format.js';
import { type Input, inputsOf, withoutSecrets } from './inputs.js';
import { saveMeasured, withMeasured } from '../storage/measured-distortion.js';
import type { Origin } from '../upstream/origin.js';

export interface Reading extends Pick<LayoutRule, 'segmentGops' | 'prefixGops'> {
  readonly data: string;
  readonly maxEarly: number;
  open(address: string): Origin;
}

export interface IngestRequest {
  readonly measure?: boolean | undefined;
  readonly shortGops?: number | undefined;
  readonly lowRendition?: boolean | undefined;
  readonly out?: string | undefined;
}

export interface IngestReport {
  readonly videos: VideoReport[];
  readonly failed: { name: string; source: string; cause: string }[];
}

function layoutOf(index: SampleTable, { link }: Input, settings: Reading): Layout {
  const rule = { ...settings, maxEarlySeconds: settings.maxEarly, blockBytes: PLAYER_BLOCK_BYTES };
  return new Layout(index, rule, snapshotOf(link));
}

/** The whole layout of one video, with its measured distortion if `ingest` has stored that. */
export async function readLayout(
  file: string,
  settings: Reading,
): Promise<{ name: string; layout: Layout; isMeasured: boolean }> {
  let origin: Origin | undefined;
  const open = (address: string): Origin => (origin = settings.open(address));
  try {
    const [input, ...more] = await inputsOf(file, open, new AbortController().signal);
    if (more.length > 0) throw new SeekcacheError('bad-input', 'it holds several videos: name one');
    const index = await input!.open(async (bytes) => withAllFrames(bytes, await indexFile(bytes)));
    const measured = withMeasured(settings.data, index);
    const layout = layoutOf(measured ?? index, input!, settings);
    return { name: input!.name, layout, isMeasured: measured !== undefined };
  } finally {
    await origin?.close();
  }
}

/** A video that fails is reported, and the others go on. */
export async function ingestAll(
  args: readonly string[],
  { measure, shortGops, lowRendition, out }: IngestRequest,
  settings: Reading,
  progress: { say(line: string): void; update(task: string, share?: number): void },
  signal: AbortSignal,
): Promise<IngestReport> {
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
  const report: IngestReport = { videos: [], failed: [] };
  const fail = (name: string, source: string, error: unknown): void => {
    if (signal.aborted) return;
    const cause = messageOf(error);
    report.failed.push({ name, source, cause });
    progress.say(`${name}: ${cause}`);
  };
  const origins = new Map<string, Origin>();
  const open = (address: string): Origin => {
    if (!origins.has(address)) origins.set(address, settings.open(address));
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
        layoutOf: (index) => layoutOf(index, input, settings),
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
  await Promise.all([...origins.values()].map((origin) => origin.close()));
  return report;
}
