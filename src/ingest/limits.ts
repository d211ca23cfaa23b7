import { SeekcacheError } from '../common/errors.js';

/** What one file may ask of the indexer. docs/files.md sets each beside what real files need. */
const LIMITS = {
  indexBytes: 128 * 2 ** 20,
  samples: 10_000_000,
  hours: 1000,
  tracks: 256,
  boxDepth: 16,
  boxesBeforeIndex: 4096,
  boxes: 2_000_000,
} as const;

export function notIndexable(cause: string): SeekcacheError {
  return new SeekcacheError('not-indexable', cause);
}

export function damaged(detail: string): SeekcacheError {
  return notIndexable(`the file is damaged: ${detail}`);
}

export function truncated(detail: string): SeekcacheError {
  return notIndexable(`the file is truncated: ${detail}`);
}

const COUNTED: Record<keyof typeof LIMITS, string> = {
  indexBytes: 'bytes of index',
  samples: 'samples',
  hours: 'hours',
  tracks: 'tracks',
  boxDepth: 'levels of nested boxes',
  boxesBeforeIndex: 'boxes before its index',
  boxes: 'boxes',
};

export function checkLimit(name: keyof typeof LIMITS, value: number): void {
  if (value <= LIMITS[name]) return;
  const limit = LIMITS[name].toLocaleString('en');
  throw notIndexable(`the file is over the limit of ${limit} ${COUNTED[name]}`);
}
