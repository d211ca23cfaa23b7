// From the flags to an experiment's arms. Every thread that runs jobs builds them in this way.
import { DEFAULT_POLICY } from '../policies/registry.js';
import type { Arm } from '../replay/experiment.js';
import type { Preset } from '../replay/presets/preset.js';
import { findPreset } from '../replay/presets/registry.js';
import { SERVER_MODEL } from '../replay/sim/model.js';
import { ORDINARY } from '../replay/sizing.js';
import { workloadOf, type SeekTable } from '../replay/workload/seek-table.js';
import { shorten } from '../replay/workload/shorten.js';
import { TYPICAL_ENCODING, type Encoding } from '../replay/workload/synthetic-library.js';
import type { LibraryVideo, Workload } from '../replay/workload/workload.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfWorkload } from '../replay/workload/zipf.js';
import type { ZipfOptions } from '../replay/workload/zipf.js';
import { defined, zipfOf, type Given, type GivenWorkload } from './simulate-flags.js';
import { modelOf, type ENCODING_FLAGS, type GivenSite } from './simulate-site.js';

/** What is run when no preset is named. */
export const PLAIN: Omit<Preset, 'summary'> = {
  name: 'Zipf',
  policies: [DEFAULT_POLICY, ORDINARY],
  cacheShares: [0.05, 0.1, 0.2],
  model: SERVER_MODEL,
  encoding: TYPICAL_ENCODING,
  zipf: {},
};

export type GivenPlan = GivenWorkload &
  GivenSite &
  Given<typeof ENCODING_FLAGS> & { readonly preset?: string };

/** Plain data, so that a thread can be sent it. */
export interface Plan {
  readonly given: GivenPlan;
  /** The seeks of a trace or a log. */
  readonly table?: SeekTable | undefined;
  /** Or else real files for the Zipf workload. */
  readonly videos?: readonly LibraryVideo[] | undefined;
}

export function presetOf({ preset }: GivenPlan): typeof PLAIN {
  return preset === undefined ? PLAIN : findPreset(preset);
}

export function encodingOf(given: GivenPlan): Encoding {
  // A share of the library is then one of all its renditions.
  const rate = given.renditions?.reduce((a, b) => a + b) ?? given.bitRate;
  return {
    ...presetOf(given).encoding,
    ...defined({ bitsPerSecond: rate && 8 * rate, gopSeconds: given.gop }),
  };
}

export function armsOf({ given, table, videos }: Plan): Arm[] {
  const [preset, encoding] = [presetOf(given), encodingOf(given)];
  const generate = (zipf: ZipfOptions, seed: number): Workload =>
    (videos ? undefined : preset.workload?.(zipf, encoding, seed)) ??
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
