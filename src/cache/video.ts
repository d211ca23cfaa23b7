import type { SampleTable } from '../frames/sample-table.js';
import type { ReadonlyRangeSet } from '../frames/range-set.js';
import type { SeekMap } from '../frames/seek-map.js';
import type { Place } from './ladder.js';
import type { Layout } from './layout.js';
import type { Link } from './link.js';
import type { PlayerProfile } from './players.js';

export interface VideoSource {
  readonly name: string;
  readonly link: Link;
  /** When it was last asked for, if that is known and it has no past to say so. */
  readonly usedMs?: number | undefined;
  /** Set if it is one of the files of a ladder. */
  readonly place?: Place | undefined;
  /** Both may load from disk. Do not keep the result, or its memory cannot be freed. */
  map(): SeekMap;
  /** Large and slow to load, so only for a policy that evicts by frame. */
  index(): SampleTable;
}

/** A file the cache knows. */
export interface Video extends VideoSource {
  /** Counts up as videos are added, so it can break ties the same way on every run. */
  readonly id: number;
  readonly sizeBytes: number;
  readonly durationSeconds: number;
  /** The bytes that are cached. */
  readonly held: ReadonlyRangeSet;
  /** The same cut every time. It lives as long as the index does, so do not keep it either. */
  layout(): Layout;
}

/** One stretch of playback: from opening a video or seeking in it, until the next seek or the end. */
export interface Viewing {
  readonly video: Video;
  /** The same for one viewer's successive viewings, as far as that is known. */
  readonly session: string;
  readonly atMs: number;
  /** The position the viewer asked for. */
  readonly positionSeconds: number;
  /** Where playback begins: at that position, or a little before. */
  readonly startSeconds: number;
  /** The player did not ask where to start, so it cannot be started early. */
  readonly isExact?: boolean;
  readonly player?: PlayerProfile | undefined;
  /** It began before its video was added anew, and is not in the past that came with that. */
  readonly isResumed?: boolean;
}

/** What is remembered of a viewing across restarts, whichever policy was in use. */
export interface PastViewing {
  readonly atMs: number;
  readonly positionSeconds: number;
  readonly watchedSeconds: number;
  readonly isExact?: boolean;
}
