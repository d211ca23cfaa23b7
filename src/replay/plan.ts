// From the options to an experiment's arms. Every thread that runs jobs builds them in this way.
import { SeekcacheError } from '../common/errors.js';
import { DEFAULT_POLICY } from '../policies/registry.js';
import { loadModel } from '../tables/model-file.js';
import type { Arm } from './experiment.js';
import { defined, LADDER_SEGMENT_SECONDS, type Options } from './options.js';
import type { Preset } from './presets/preset.js';
import { findPreset } from './presets/registry.js';
import { SERVER_MODEL, type SiteModel } from './sim/model.js';
import { ORDINARY } from './sizing.js';
import { workloadOf, type SeekTable } from './workload/seek-table.js';
import { shorten } from './workload/shorten.js';
import { TYPICAL_ENCODING, type Encoding } from './workload/synthetic-library.js';
import type { LibraryVideo, Workload } from './workload/workload.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfWorkload, type ZipfOptions } from './workload/zipf.js';

/** What is run when no preset is named. */
export const PLAIN: Omit<Preset, 'summary' | 'figures' | 'labels'> = {
  name: 'Zipf',
  policies: [DEFAULT_POLICY, ORDINARY],
  cacheShares: [0.05, 0.1, 0.2],
  model: SERVER_MODEL,
  encoding: TYPICAL_ENCODING,
  zipf: {},
};

/** Plain data, so that a thread can be sent it. */
export interface Plan {
  readonly given: Options;
  /** The seeks of a trace or a log. */
  readonly table?: SeekTable | undefined;
  /** Or else real files for the Zipf workload. */
  readonly videos?: readonly LibraryVideo[] | undefined;
}

export function presetOf({ preset, sweep }: Options): typeof PLAIN {
  return preset === undefined ? PLAIN : findPreset(preset, sweep);
}

export function encodingOf(given: Options): Encoding {
  // A share of the library is then one of all its renditions.
  const rate = given.renditions?.reduce((a, b) => a + b) ?? given.bitRate;
  return {
    ...presetOf(given).encoding,
    ...defined({ bitsPerSecond: rate && 8 * rate, gopSeconds: given.gop }),
  };
}

export function zipfOf(given: Options): Partial<ZipfOptions> {
  const { requests, videoCount, zipf, segmentZipf, segmentSeconds, fromStart, jumps } = given;
  const { partial, partialLength, drift, driftEvery, communities, communityShift } = given;
  return defined({
    ...{ requests, videoCount, zipf, segmentZipf, segmentSeconds, fromStart, jumps },
    ...{ partial, partialLength, drift, driftEvery, communities, communityShift },
    minDurationSeconds: given.duration && Math.min(...given.duration),
    maxDurationSeconds: given.duration && Math.max(...given.duration),
    gapSeconds: given.gap,
    watchSeconds: given.watch,
  });
}

export function modelOf(base: SiteModel, given: Options): SiteModel {
  const link = defined({ roundTripMs: given.roundTrip, bytesPerSecond: given.originRate });
  const rates = given.model ? loadModel(given.model) : undefined;
  const segmentSeconds = given.ladderSegment ?? LADDER_SEGMENT_SECONDS;
  const model = {
    ...base,
    ...defined({
      maxEarlySeconds: given.maxEarly,
      msPerEarlySecond: rates?.msPerEarlySecond,
      msPerLowSecond: given.lowPrice ?? rates?.msPerLowSecond,
      hasStreamPlayer: given.stream,
      ladder: given.renditions && { bytesPerSecond: given.renditions, segmentSeconds },
      segmentGops: given.segmentGops,
      prefixGops: given.prefixGops,
      prefetchBytesPerSecond: given.warmRate,
      readAheadSeconds: given.readAhead,
      socketBufferBytes: given.socketBuffer,
      warmUpShare: given.warmUp,
    }),
    link: { ...base.link, ...link },
  };
  if (!(model.prefixGops! > model.segmentGops!)) return model;
  throw new SeekcacheError('bad-input', '--prefix-gops cannot be more than --segment-gops.');
}

export function armsOf({ given, table, videos }: Plan): Arm[] {
  const [preset, encoding] = [presetOf(given), encodingOf(given)];
  const generate = (zipf: ZipfOptions, seed: number): Workload =>
    preset.workload?.(zipf, encoding, seed, videos) ??
    zipfWorkload(videos ?? zipfLibrary(zipf, encoding, seed), zipf, seed);
  const { requests, maxWatch: maxWatchSeconds, maxIdle: maxIdleSeconds } = given;
  // Only the latest workload is kept: a large one takes more memory than time.
  let latest: { key: string; workload: Workload } | undefined;
  return (preset.variants ?? [undefined]).map((variant) => {
    const zipf = { ...DEFAULT_ZIPF, ...preset.zipf, ...variant?.zipf, ...zipfOf(given) };
    return {
      name: variant?.name,
      model: modelOf({ ...preset.model, ...variant?.model }, given),
      simulate: variant?.simulate,
      workload(seed) {
        const key = table ? '' : JSON.stringify([zipf, seed]);
        if (latest?.key === key) return latest.workload;
        const whole = table ? workloadOf(table) : generate(zipf, seed);
        latest = { key, workload: shorten(whole, { requests, maxWatchSeconds, maxIdleSeconds }) };
        return latest.workload;
      },
    };
  });
}
