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
  elementsBeforeMedia: 4096,
  cues: 1_000_000,
} as const;

/** Any further ones are passed over. */
export const MAX_CHAPTERS = 1000;

export function notIndexable(cause: string): SeekcacheError {
  return new SeekcacheError('not-indexable', cause);
}

/** A fault in the file's bytes, as opposed to a limit. What lies before it may still be whole. */
class Flaw extends SeekcacheError {
  constructor(cause: string) {
    super('not-indexable', cause);
  }
}

export function damaged(detail: string): Flaw {
  return new Flaw(`the file is damaged: ${detail}`);
}

export function truncated(detail: string): Flaw {
  return new Flaw(`the file is truncated: ${detail}`);
}

export function isTruncation(cause: string | undefined): boolean {
  return cause?.startsWith(truncated('').message) ?? false;
}

/** For a `catch` that goes on after a flaw, and after nothing else. */
export function flawIn(error: unknown): string {
  if (error instanceof Flaw) return error.message;
  throw error;
}

/** For an extra that is not worth refusing a file for. */
export function unlessFlawed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    return void flawIn(error);
  }
}

const COUNTED: Record<keyof typeof LIMITS, string> = {
  indexBytes: 'bytes of index',
  samples: 'samples',
  hours: 'hours',
  tracks: 'tracks',
  boxDepth: 'levels of nested boxes',
  boxesBeforeIndex: 'boxes before its index',
  boxes: 'boxes',
  elementsBeforeMedia: 'elements before its first cluster',
  cues: 'cue points',
};

export function checkLimit(name: keyof typeof LIMITS, value: number): void {
  if (value <= LIMITS[name]) return;
  const limit = LIMITS[name].toLocaleString('en');
  throw notIndexable(`the file is over the limit of ${limit} ${COUNTED[name]}`);
}

/** How much longer than its nominal length a GOP may be. "2 s" at 29.97 frames a second last 2.002 s. */
export const GOP_SLACK = 1.01;
