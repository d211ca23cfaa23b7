// What `seekcache ingest` does with one file: index it, make the copies that it needs, and report.
import { createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { sampleRankCorrelation } from 'simple-statistics';
import { hasCode, SeekcacheError } from '../common/errors.js';
import { FRAME_FLAGS } from '../frames/cluster-index.js';
import { type SampleTable, gopSeconds } from '../frames/sample-table.js';
import type { ByteSource } from './byte-source.js';
import { foreignContainerOf } from './containers.js';
import { convertToMp4, placeCopy } from './convert.js';
import { withFileSource } from './file-source.js';
import { indexFile } from './index-file.js';
import { GOP_SLACK } from './limits.js';
import { makeLowRendition } from './low-rendition.js';
import { CUES_REPAIR, withAllFrames } from './matroska/format.js';
import { measureDistortion } from './measure-distortion.js';
import { hasOpenH264Gops } from './sync-samples.js';

export interface IngestInput {
  /** The path below the folder it was found in, or else the file's own name. */
  readonly name: string;
  /** Where it is, without credentials. It is a path if `isLocal`. */
  readonly address: string;
  readonly isLocal: boolean;
  /** `version` differs whenever the file's bytes may. */
  open<T>(use: (source: ByteSource, version: string) => Promise<T>): Promise<T>;
}

export interface IngestOptions {
  readonly maxEarlySeconds: number;
  /** How a cache would divide the file. */
  layoutOf(index: SampleTable): { segmentCount: number; prefixBytes: number };
  /** Where measured distortion is kept. */
  readonly measured: {
    load(index: SampleTable): SampleTable | undefined;
    save(index: SampleTable): void;
  };
  readonly copyFolder: string;
  /** Whether Matroska gets an MP4 copy, although it can be served as it is. */
  readonly shouldCopyMatroska: boolean;
  readonly shouldMeasure: boolean;
  readonly shortGopSeconds: number | undefined;
  /** Set if one is wanted. It goes beside a local source, or else among the copies. */
  readonly lowRendition?: { readonly isBesideSource: boolean } | undefined;
  readonly signal: AbortSignal;
  onProgress(step: string, share?: number): void;
}

/** One entry of `videos` in the JSON report. With a `copy`, the figures describe the copy. */
export interface VideoReport {
  name: string;
  source: string;
  copy?: string;
  lowRendition?: string | undefined;
  sizeBytes: number;
  durationSeconds: number;
  frames: number;
  gops: number;
  longestGopSeconds: number;
  segments: number;
  prefixShare: number;
  distortion: 'estimated' | 'measured';
  rankCorrelation?: number;
  warnings: string[];
}

const SNIFF_BYTES = 1024;
const DOWNLOAD_PIECE_BYTES = 16 * 2 ** 20;
/** Ranking makes objects, and this many frames settle a correlation to two decimals. */
const MOST_RANKED_FRAMES = 200_000;

/** H.264, HEVC, either with Dolby Vision, AV1, VP8 and VP9. Encryption hides the codec's name. */
const BROWSER_CODECS = /^(avc[13]|hvc1|hev1|dv(av|a1|he|h1)|av01|vp0[89]|encv)$/;

const playsInBrowsers = ({ video }: SampleTable): boolean => BROWSER_CODECS.test(video.codec!);

const demuxerOf = ({ clusters }: SampleTable): string => (clusters ? 'matroska' : 'mov');

/** Why players cannot seek to all of a Matroska file's keyframes, if they cannot. */
function cuesFaultOf({ clusters, gopStarts }: SampleTable): string | undefined {
  if (!clusters || clusters.cuesFault) return clusters?.cuesFault;
  const keyframes = clusters.frameFlags.filter((flags) => flags & FRAME_FLAGS.keyframe).length;
  const isSparse = gopStarts.length < keyframes / 2;
  return isSparse
    ? `its Cues list only ${gopStarts.length} of its ${keyframes} keyframes`
    : undefined;
}

/** The last GOP ends with the pictures, however long the sound goes on. */
function longestGopSeconds(index: SampleTable): number {
  const { decodeTicks, timescale } = index.video;
  const lastTicks = decodeTicks.at(-1)! - decodeTicks[index.gopStarts.at(-1)!]!;
  return index.gopStarts.reduce((longest, _, gop, { length }) => {
    const seconds = gopSeconds(index, gop + 1) - gopSeconds(index, gop);
    const isLast = gop === length - 1;
    return Math.max(longest, isLast ? Math.min(seconds, lastTicks / timescale) : seconds);
  }, 0);
}

function rankCorrelationOf(estimated: Float32Array, measured: Float32Array): number | undefined {
  const [a, b] = [estimated, measured].map((values) => [...values.subarray(0, MOST_RANKED_FRAMES)]);
  const correlation = a!.length > 2 ? sampleRankCorrelation(a!, b!) : NaN;
  return Number.isFinite(correlation) ? correlation : undefined;
}

/** The ingest of one open file. */
class Ingest {
  private readonly warnings: string[] = [];
  private copyPath: string | undefined;
  private downloadFolder: string | undefined;

  constructor(
    private readonly input: IngestInput,
    private readonly source: ByteSource,
    private readonly version: string,
    private readonly options: IngestOptions,
  ) {}

  async run(): Promise<VideoReport> {
    try {
      const index = await this.seekableIndex();
      await this.warnAbout(index);
      const layout = this.options.layoutOf(index);
      return {
        name: this.input.name,
        source: this.input.address,
        ...(this.copyPath && { copy: this.copyPath }),
        lowRendition: await this.lowRenditionOf(index),
        sizeBytes: index.sizeBytes,
        durationSeconds: index.durationSeconds,
        frames: index.video.sizes.length,
        gops: index.gopStarts.length,
        longestGopSeconds: longestGopSeconds(index),
        segments: layout.segmentCount,
        prefixShare: layout.prefixBytes / index.sizeBytes,
        ...(await this.distortionOf(index)),
        warnings: this.warnings,
      };
    } finally {
      if (this.downloadFolder) await rm(this.downloadFolder, { recursive: true, force: true });
    }
  }

  /** The index of the file itself, or of the copy that has to stand in for it. */
  private async seekableIndex(): Promise<SampleTable> {
    const { source } = this;
    const { signal, shortGopSeconds, onProgress } = this.options;
    onProgress('indexing');
    const end = Math.min(SNIFF_BYTES, source.sizeBytes);
    const foreign = end > 0 ? foreignContainerOf(await source.read({ start: 0, end })) : undefined;
    // ffmpeg would copy what there is without a word.
    if (foreign?.statedBytes && foreign.statedBytes > source.sizeBytes) {
      const sizes = `${source.sizeBytes} of its ${foreign.statedBytes} bytes`;
      throw new SeekcacheError('not-indexable', `the file is truncated: it has ${sizes}`);
    }
    let index = await (foreign ? this.copy(foreign.demuxer) : indexFile(source, signal));
    const demuxer = foreign?.demuxer ?? demuxerOf(index);
    index = await (index.clusters && this.options.shouldCopyMatroska
      ? this.copy(demuxer)
      : withAllFrames(source, index, signal, (share) => onProgress('reading its clusters', share)));
    if (!shortGopSeconds) return index;
    const isShort = longestGopSeconds(index) <= shortGopSeconds * GOP_SLACK;
    if (isShort && playsInBrowsers(index) && !(await this.hasOpenGops(index))) return index;
    if (!index.isEncrypted) return this.copy(demuxer, shortGopSeconds);
    this.warnings.push('No copy with short GOPs was made, because the file is encrypted.');
    return index;
  }

  private async copy(demuxer: string, gopSeconds?: number): Promise<SampleTable> {
    const { name, address } = this.input;
    const { copyFolder, signal, onProgress } = this.options;
    const step = gopSeconds ? 'writing a copy with short GOPs' : 'writing an MP4 copy';
    const copy = await placeCopy(
      join(copyFolder, gopSeconds ? `${name.replace(/\.mp4$/i, '')}.short-gops` : name),
      JSON.stringify([address, this.version, gopSeconds]),
      async (outputPath, keywords) => {
        const path = await this.localPath();
        onProgress(step);
        const job = { path, demuxer, outputPath, gopSeconds, keywords, signal };
        return convertToMp4({ ...job, onProgress: (share) => onProgress(step, share) });
      },
    );
    this.copyPath = copy.path;
    this.warnings.splice(0, Infinity, ...copy.notes);
    return withFileSource(copy.path, (source) => indexFile(source, signal));
  }

  private async lowRenditionOf(index: SampleTable): Promise<string | undefined> {
    const { lowRendition, copyFolder, signal, onProgress } = this.options;
    const { name, address, isLocal } = this.input;
    if (!lowRendition) return undefined;
    const { copyPath } = this;
    const { path, warnings } = await makeLowRendition({
      ...{ index, signal, demuxer: demuxerOf(index) },
      header:
        copyPath || !index.header[0] ? Buffer.alloc(0) : await this.source.read(index.header[0]),
      besidePath:
        copyPath ?? (isLocal && lowRendition.isBesideSource ? address : join(copyFolder, name)),
      identity: JSON.stringify([address, this.version, 'low']),
      localPath: async () => copyPath ?? this.localPath(),
      onProgress: (share) => onProgress('writing a low rendition', share),
    });
    this.warnings.push(...warnings);
    return path;
  }

  private async hasOpenGops(index: SampleTable): Promise<boolean> {
    if (index.clusters) return index.clusters.hasOpenGops;
    const check = (source: ByteSource): Promise<boolean> => hasOpenH264Gops(source, index);
    return this.copyPath ? withFileSource(this.copyPath, check) : check(this.source);
  }

  private async warnAbout(index: SampleTable): Promise<void> {
    const { maxEarlySeconds } = this.options;
    const longest = longestGopSeconds(index);
    if (!playsInBrowsers(index)) {
      this.warnings.push(
        `Most browsers do not play its video codec (${index.video.codec}). ` +
          '--short-gops 2 writes a copy in H.264.',
      );
    } else if (await this.hasOpenGops(index)) {
      this.warnings.push(
        'Its GOPs are open, and Chromium can fail at a seek in them, with or without a cache. ' +
          '--short-gops 2 writes a copy with closed ones.',
      );
    } else if (maxEarlySeconds > 0 && longest > maxEarlySeconds * GOP_SLACK) {
      // If such a copy was asked for and has not helped, the pictures themselves are too rare.
      const wasTried = (this.options.shortGopSeconds ?? Infinity) <= maxEarlySeconds;
      const remedy = ` --short-gops ${Math.min(2, maxEarlySeconds)} writes a copy that can.`;
      this.warnings.push(
        `Keyframes are up to ${longest.toFixed(1)} s apart, so a seek more than ` +
          `${maxEarlySeconds} s (--max-early) after one cannot start early.` +
          (wasTried ? '' : remedy),
      );
    }
    const cuesFault = cuesFaultOf(index);
    if (cuesFault)
      this.warnings.push(`Players seek slowly in it, because ${cuesFault}. ${CUES_REPAIR}`);
    if (index.flaw) {
      const seconds = index.durationSeconds.toFixed(1);
      this.warnings.push(`Only its first ${seconds} s are whole, because ${index.flaw}.`);
    }
    if (index.video.hasCuts) {
      this.warnings.push('Its edit list has several parts. Only seeks in the first start early.');
    }
  }

  private async distortionOf(
    index: SampleTable,
  ): Promise<Pick<VideoReport, 'distortion' | 'rankCorrelation'>> {
    const measured = this.options.shouldMeasure
      ? await this.measure(index)
      : this.options.measured.load(index)?.distortion;
    if (!measured) return { distortion: 'estimated' };
    return {
      distortion: 'measured',
      rankCorrelation: rankCorrelationOf(index.distortion, measured),
    };
  }

  private async measure(index: SampleTable): Promise<Float32Array | undefined> {
    const { measured, signal, onProgress } = this.options;
    try {
      const distortion = await measureDistortion(this.copyPath ?? (await this.localPath()), index, {
        signal,
        demuxer: demuxerOf(index),
        onProgress: (share) => onProgress('measuring distortion', share),
      });
      measured.save({ ...index, distortion });
      return distortion;
    } catch (error) {
      if (!hasCode(error, 'unsupported')) throw error;
      this.warnings.push(`Distortion stays estimated: ${error.message}.`);
      return undefined;
    }
  }

  /** ffmpeg is only given files, so that an origin's credentials and faults stay with us. */
  private async localPath(): Promise<string> {
    if (this.input.isLocal) return this.input.address;
    if (!this.downloadFolder) {
      this.downloadFolder = await mkdtemp(join(tmpdir(), 'seekcache-'));
      await pipeline(this.pieces(), createWriteStream(join(this.downloadFolder, 'video')));
    }
    return join(this.downloadFolder, 'video');
  }

  private async *pieces(): AsyncGenerator<Buffer> {
    const { sizeBytes } = this.source;
    for (let start = 0; start < sizeBytes; start += DOWNLOAD_PIECE_BYTES) {
      this.options.onProgress('downloading', start / sizeBytes);
      yield this.source.read({ start, end: Math.min(sizeBytes, start + DOWNLOAD_PIECE_BYTES) });
    }
  }
}

/** Indexes one file, and copies or measures it as asked. */
export function ingestVideo(input: IngestInput, options: IngestOptions): Promise<VideoReport> {
  return input.open((source, version) => new Ingest(input, source, version, options).run());
}
