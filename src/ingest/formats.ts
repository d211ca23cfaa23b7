import type { Format } from './format.js';
import { matroska } from './matroska/format.js';
import { mp4 } from './mp4/format.js';

export const FORMATS: readonly Format[] = [mp4, matroska];

/** Caches remember refusals. Raise this when a file that was refused could now be indexed. */
export const FORMATS_REVISION = 3;
