import { z } from 'zod';
import { SeekcacheError } from '../common/errors.js';
import { isMapping, readYaml } from './read-yaml.js';
import { checked, decimal, mapping } from './schema.js';

export const MODEL_VERSION = 1;

/** Milliseconds of waiting that annoy as much as one second of something else. */
export interface Rates {
  /** A second between where playback starts and where the viewer asked for. */
  readonly msPerEarlySecond: number;
  /** A second played below the viewer's own rendition. */
  readonly msPerLowSecond: number;
}

/** The first is the PAPA paper's estimate. The second is an assumption. */
export const DEFAULT_RATES: Rates = { msPerEarlySecond: 200, msPerLowSecond: 100 };

/** What the cache takes from a model file. The rest of the file tells where the rates came from. */
export interface Model extends Rates {
  readonly version: number;
}

const NEEDS_VERSION = `it needs "version": ${MODEL_VERSION}`;

const modelSchema = mapping(
  {
    version: z.coerce
      .number(NEEDS_VERSION)
      .max(MODEL_VERSION, `it is from a newer seekcache; this one reads version ${MODEL_VERSION}`)
      .min(MODEL_VERSION, NEEDS_VERSION),
    msPerEarlySecond: decimal(0).optional(),
    msPerLowSecond: decimal(0).optional(),
  },
  // A misspelled rate would silently give way to the default.
  (key) => !/^ms|second/.test(key),
).refine(
  (model) => (model.msPerEarlySecond ?? model.msPerLowSecond) !== undefined,
  'It needs "msPerEarlySecond" or "msPerLowSecond", a number from 0 up',
);

/** A rate that the file leaves out keeps its default. */
export function loadModel(path: string): Model {
  const source = `The model file ${path}`;
  const { value, lineOf } = readYaml(path);
  if (!isMapping(value)) {
    const advice = 'Write one with: seekcache survey analyze --model FILE';
    throw new SeekcacheError('bad-input', `${source} is not JSON with "version": 1. ${advice}.`);
  }
  return { ...DEFAULT_RATES, ...checked(modelSchema, value, source, lineOf) } as Model;
}
