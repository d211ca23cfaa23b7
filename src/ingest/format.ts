import type { CompactMap } from '../frames/compact-map.js';
import type { SampleTable } from '../frames/sample-table.js';
import type { ByteSource } from './byte-source.js';

export interface Indexed {
  readonly map: CompactMap;
  /** Absent if the file's own index does not list its samples. */
  readonly table?: SampleTable | undefined;
  readonly mediaType?: string | undefined;
}

/** A container that seekcache can find start points in. */
export interface Format {
  readonly name: string;
  /** For a file whose origin and name give no `Content-Type`. */
  readonly mediaType?: string;
  /** Judges by the file's first bytes, since extensions often lie. */
  recognises(head: Buffer): boolean;
  /** Reads the file's own index, and as little else as it can. It refuses as `not-indexable`. */
  index(source: ByteSource, signal: AbortSignal): Promise<Indexed>;
}
