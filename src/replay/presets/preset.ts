import type { PolicySource } from '../../policies/load.js';
import type { Measures } from '../measures.js';
import type { SiteModel } from '../sim/model.js';
import type { Run } from '../sim/simulate.js';
import type { Encoding } from '../workload/synthetic-library.js';
import type { LibraryVideo, Workload } from '../workload/workload.js';
import type { UnlikeSkews, ZipfOptions } from '../workload/zipf.js';

/** One arm of an experiment. Every policy and cache size is run in each. */
export interface Variant {
  /** Shown beside the policy's name. */
  readonly name?: string;
  /** Where it lies in a figure that runs across variants, and what sets its line apart. */
  readonly x?: number;
  readonly line?: string;
  readonly zipf?: Partial<ZipfOptions> & UnlikeSkews;
  readonly model?: Partial<SiteModel>;
  /** Replaces `simulate`, for a site that is more than one cache. */
  simulate?(run: Run, policy: PolicySource): Measures;
}

/** One of a paper's figures. It has a line for each policy. */
export interface Figure {
  /** As in the paper, such as `1(a)`. */
  readonly number: string;
  readonly measure: keyof Measures;
  readonly axisTitle: string;
  /** The preset's policies that the paper leaves out of this one. */
  readonly omits?: readonly string[];
  /** The title of the variants' `x`, which then takes the place of the cache's size. */
  readonly across?: string;
  /** The points that the paper's text gives, as [x, y] by their line's label. */
  readonly published?: Readonly<Record<string, readonly (readonly [number, number])[]>>;
}

/** A further experiment of a paper, as what it changes in the preset. */
export type Sweep = Partial<Preset> & Pick<Preset, 'figures'>;

/** A paper's experiment. An option either overrides its part of it, or is in `refuses`. */
export interface Preset {
  readonly name: string;
  /** One line for `--help`. */
  readonly summary: string;
  /** As they would be written after `--policy`. */
  readonly policies: readonly string[];
  /** Of the library's size. */
  readonly cacheShares: readonly number[];
  /** In their place, where the library's size varies and the cache's does not. */
  readonly cacheBytes?: number;
  /** For `--figures`, where a line needs more points than those. */
  readonly figureShares?: readonly number[];
  readonly figures: readonly Figure[];
  /** The paper's names for the policies. */
  labels(model: SiteModel): Readonly<Record<string, string>>;
  /** The options that would have no effect. */
  readonly refuses?: readonly string[];
  readonly model: SiteModel;
  readonly encoding: Encoding;
  readonly zipf: Partial<ZipfOptions>;
  readonly variants?: readonly Variant[];
  /** By their names after `--sweep`. */
  readonly sweeps?: Readonly<Record<string, Sweep>>;
  /** Replaces the Zipf generator, for a library or requests that it cannot express. */
  workload?(
    zipf: ZipfOptions,
    encoding: Encoding,
    seed: number,
    real?: readonly LibraryVideo[],
  ): Workload;
}
