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

export function findPreset(name: string): Preset {
  const preset = PRESETS.find((candidate) => candidate.name === name.toLowerCase());
  if (preset) return preset;
  const names = PRESETS.map((candidate) => candidate.name).join(', ');
  throw new SeekcacheError('bad-input', `Unknown preset "${name}". Choose from: ${names}.`);
}
