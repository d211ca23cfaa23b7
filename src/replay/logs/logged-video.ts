import type { ByteRange } from '../../frames/byte-range.js';
import type { SampleTable } from '../../frames/sample-table.js';
import { lastAtMost } from '../../frames/search.js';
import type { SeekMap } from '../../frames/seek-map.js';
import type { Indexed } from '../../ingest/format.js';
import type { Origin } from '../../upstream/origin.js';
import { detached } from '../../tables/read-text.js';

export interface LoggedVideo {
  readonly name: string;
  readonly map: SeekMap;
  /** Without it, the simulator goes by the map. */
  readonly table?: SampleTable | undefined;
  /** It is an origin's HLS or DASH title, simulated as one file of its highest bit rate. */
  readonly isStandIn: boolean;
}

interface TimeRange {
  readonly fromSeconds: number;
  readonly toSeconds: number;
}

export interface Resource {
  readonly video: LoggedVideo;
  /** Absent for a file that is read by ranges. */
  readonly segment?: TimeRange | undefined;
  /** For a file whose byte ranges are segments, ascending. */
  readonly parts?: readonly (TimeRange & { readonly range: ByteRange | undefined })[];
}

/** Picks the segment that a range of such a file is. What lies before the first is its header. */
export function atByte(found: Found, byte: number | undefined): Found {
  if (typeof found === 'string' || !found.parts || byte === undefined) return found;
  const { video, parts } = found;
  const segment = parts[lastAtMost(parts.length, (i) => parts[i]!.range?.start ?? 0, byte)];
  return segment ? { video, segment } : 'companion';
}

export type Unusable = 'other' | 'companion' | 'unknown' | 'unlisted' | 'unindexable';
export type Found = Resource | Unusable;

export interface LibraryParts {
  readonly origin: Origin;
  index(name: string): Promise<Indexed>;
  /** Whether to keep this video's frames. A long film's take fifty times the room of its map. */
  keepsFrames(table: SampleTable): boolean;
  warn(message: string): void;
}

/** The value for a key, made at its first use. */
export function once<Value>(known: Map<string, Value>, key: string, make: () => Value): Value {
  if (!known.has(key)) known.set(detached(key), make());
  return known.get(key)!;
}
