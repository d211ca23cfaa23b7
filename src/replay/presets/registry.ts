import { SeekcacheError } from '../../common/errors.js';
import { cdc, cdcSingle } from './cdc.js';
import { lazyPart, lazyVod, lazyWeb } from './lazy.js';
import { lrlfuTree } from './lrlfu-tree.js';
import { mirror } from './mirror.js';
import { papa } from './papa.js';
import type { Preset } from './preset.js';
import { lrlfu } from './thesis.js';

export const PRESETS: readonly Preset[] = [
  papa,
  lazyWeb,
  lazyVod,
  lazyPart,
  mirror,
  lrlfu,
  lrlfuTree,
  cdc,
  cdcSingle,
];

export function findPreset(name: string, sweep?: string): Preset {
  const preset = PRESETS.find((candidate) => candidate.name === name.toLowerCase());
  if (!preset) {
    const names = PRESETS.map((candidate) => candidate.name).join(', ');
    throw new SeekcacheError('bad-input', `Unknown preset "${name}". Choose from: ${names}.`);
  }
  if (sweep === undefined) return preset;
  const { sweeps = {}, refuses = [] } = preset;
  if (!Object.hasOwn(sweeps, sweep)) {
    const problem = `The preset ${preset.name} has no sweep "${sweep}"`;
    const names = Object.keys(sweeps).join(', ') || 'none';
    throw new SeekcacheError('bad-input', `${problem}. It has: ${names}.`);
  }
  const own = sweeps[sweep]!;
  // A figure across variants has one cache size.
  const figureShares = own.figures[0]!.across ? undefined : preset.figureShares;
  return { ...preset, figureShares, ...own, refuses: [...refuses, ...(own.refuses ?? [])] };
}
