import type { ByteRange } from '../frames/byte-range.js';
import type { LinkMeter } from './link-meter.js';
import type { Mount } from './listing/source.js';
import type { Body, FileInfo, ReadOptions } from './reading.js';
import type { WebServer } from './web-server.js';

export * from './reading.js';

export interface OriginAnswer {
  readonly info: FileInfo;
  readonly body: Body;
  /** Where its redirects ended: an address below the origin, or else a whole URL. */
  readonly movedTo?: string | undefined;
  /** It is a sibling's copy, which does not confirm that the file is unchanged. */
  readonly isSecondHand?: boolean;
  /** The origin sent the whole file, so a later byte costs more to reach than an early one. */
  readonly isRangeIgnored?: boolean | undefined;
}

/** A web server, and a path below its base. */
export interface Site {
  readonly server: WebServer;
  readonly path: string;
}

/** Where files come from. Every `path` has been through `cleanPath`. */
export interface Origin {
  read(path: string, range: ByteRange, options?: ReadOptions): Promise<OriginAnswer>;
  /** The same object on every call for one origin, updated as it is measured. */
  link(path: string): LinkMeter;
  /** The file's address, without credentials. */
  locate(path: string): string;
  /** Whether asking is so cheap that every request may check the file. */
  isLocal(path: string): boolean;
  /** Whether the cache reads it with rights of its own, which viewers do not have. */
  isPrivileged(path: string): boolean;
  /** Undefined for a folder or a private bucket, which know no queries, viewers or pages. */
  siteOf?(path: string): Site | undefined;
  /** For the `Lister`. The origin without a name comes last. */
  mounts?(): readonly Mount[];
  close(): Promise<void>;
}
