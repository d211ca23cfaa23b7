import { Turns } from '../../ingest/turns.js';
import type { Read } from '../matroska/blocks.js';
import type { SubtitleListing } from '../stream.js';
import type { TextCue } from './cues.js';

/** Subtitles that a stream offers, wherever they are kept. */
export interface TextTrack extends SubtitleListing {
  /** At least the cues that are seen between two moments. `read` gives bytes of the video's file. */
  cuesBetween(read: Read, fromSeconds: number, toSeconds: number): Promise<readonly TextCue[]>;
}

export const PICTURES = 'it is pictures, and only text can become WebVTT';
/** Larger samples of text are taken for damage. */
export const MAX_SAMPLE_BYTES = 64 * 1024;
/** Bounds the work for one segment. Animated lettering has hundreds of cues in a second. */
export const MAX_SEGMENT_CUES = 5000;
const PARALLEL_READS = 8;

export function inTurns<T>(tasks: readonly (() => Promise<T>)[]): Promise<T[]> {
  const turns = new Turns(PARALLEL_READS);
  return Promise.all(tasks.slice(0, MAX_SEGMENT_CUES).map((task) => turns.run(task)));
}
