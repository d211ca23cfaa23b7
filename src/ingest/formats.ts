import type { Format } from './format.js';
import { mp4 } from './mp4/format.js';

export const FORMATS: readonly Format[] = [mp4];

/** Caches remember refusals. Raise this when a file that was refused could now be indexed. */
export const FORMATS_REVISION = 2;
