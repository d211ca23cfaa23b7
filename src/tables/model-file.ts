import { SeekcacheError } from '../common/errors.js';
import { readText } from './read-text.js';

export const MODEL_VERSION = 1;

/** What the cache takes from a model file. The rest of the file tells where the rate came from. */
export interface Model {
  readonly version: number;
  /** Milliseconds of waiting that annoy as much as starting one second early. */
  readonly msPerEarlySecond: number;
}

export function loadModel(path: string): Model {
  const refuse = (problem: string): SeekcacheError =>
    new SeekcacheError('bad-input', `The model file ${path} ${problem}.`);
  const text = readText(path, 1);
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    throw refuse('is not JSON. Write one with: seekcache survey analyze --model FILE');
  }
  const { version, msPerEarlySecond } = (parsed ?? {}) as Record<string, unknown>;
  if (typeof version === 'number' && version > MODEL_VERSION) {
    throw refuse(
      `has version ${version}, from a newer seekcache; this one reads version ${MODEL_VERSION}`,
    );
  }
  if (version !== MODEL_VERSION) throw refuse(`needs "version": ${MODEL_VERSION}`);
  const isRate = typeof msPerEarlySecond === 'number' && Number.isFinite(msPerEarlySecond);
  if (!isRate || msPerEarlySecond < 0) throw refuse('needs "msPerEarlySecond", a number from 0 up');
  return { version, msPerEarlySecond };
}
