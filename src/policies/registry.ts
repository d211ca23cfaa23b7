import type { PolicyFactory } from '../cache/policy.js';
import { SeekcacheError } from '../common/errors.js';
import type { PolicyDefinition } from './definition.js';
import { cdc } from './cdc.js';
import { egopEven } from './egop-even.js';
import { egopZipf } from './egop-zipf.js';
import { exponential } from './exponential.js';
import { lazy } from './lazy.js';
import { lrlfu } from './lrlfu.js';
import { lruI } from './lru-i.js';
import { lru } from './lru.js';
import { mirror } from './mirror.js';
import { papa } from './papa.js';
import { seekCost } from './seek-cost.js';
import { s3Fifo } from './s3-fifo.js';
import { uniform } from './uniform.js';
import { wholeFile } from './whole-file.js';

export const POLICIES: readonly PolicyDefinition[] = [
  seekCost,
  papa,
  egopEven,
  egopZipf,
  lazy,
  mirror,
  exponential,
  uniform,
  wholeFile,
  lrlfu,
  lruI,
  cdc,
  lru,
  s3Fifo,
];

export const DEFAULT_POLICY = 'seek-cost';

/** Reads `name` or `name:option=value:option=value`. */
export function parsePolicy(text: string): PolicyFactory {
  const [name = '', ...pairs] = text.trim().split(':');
  const definition = POLICIES.find((policy) => policy.name === name.toLowerCase());
  if (!definition) {
    const names = POLICIES.map((policy) => policy.name).join(', ');
    throw new SeekcacheError('bad-input', `Unknown policy "${name}". Choose from: ${names}.`);
  }
  const known = Object.keys(definition.options.shape);
  const given = pairs.map((pair) => {
    const [, key = pair, value] = /^([^=]+)=(.+)$/.exec(pair) ?? [];
    if (value !== undefined && known.includes(key)) return [key, value];
    const hint = known.length ? `Write option=value with: ${known.join(', ')}.` : 'It has none.';
    throw new SeekcacheError('bad-input', `"${pair}" is not an option of ${name}. ${hint}`);
  });
  const parsed = definition.options.safeParse(Object.fromEntries(given), {
    error: (issue) => (Number.isNaN(issue.input) ? 'must be a number' : undefined),
  });
  if (!parsed.success) {
    const [issue] = parsed.error.issues;
    throw new SeekcacheError('bad-input', `${name}:${issue!.path.join('.')}: ${issue!.message}.`);
  }
  return (context) => definition.create(context, parsed.data);
}
