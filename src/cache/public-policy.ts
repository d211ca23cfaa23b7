// The part of the policy interface that outside code may rely on. `cache/policy.ts` has the whole.
import type { Link } from './link.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { Frame } from '../frames/frame-list.js';

export interface Frames {
  /** Video samples, in decode order. */
  readonly video: { readonly offsets: Float64Array; readonly sizes: Uint32Array };
  /** The first frame of each GOP. */
  readonly gopStarts: Uint32Array;
  /** Per frame, the error that its loss adds. */
  readonly distortion: Float32Array;
}

export interface Video {
  readonly name: string;
  readonly sizeBytes: number;
  readonly durationSeconds: number;
  readonly link: Link;
  /** The bytes that are cached. */
  readonly held: Iterable<ByteRange> & {
    readonly totalBytes: number;
    has(range: ByteRange): boolean;
    gaps(range: ByteRange): ByteRange[];
  };
  /** May load from disk. Do not keep the result, or its memory cannot be freed. */
  index(): Frames;
}

/** Playback from an opening or a seek until the next seek. */
export interface Viewing {
  readonly video: Video;
  readonly atMs: number;
  readonly positionSeconds: number;
  readonly startSeconds: number;
}

export interface PastViewing {
  readonly atMs: number;
  readonly positionSeconds: number;
  readonly watchedSeconds: number;
}

export interface PolicyContext {
  readonly settings: {
    readonly capacityBytes: number;
    readonly maxEarlySeconds: number;
    readonly msPerEarlySecond: number;
  };
  /** Use these two, and a simulation repeats exactly. */
  nowMs(): number;
  random(): number;
  /** Negative while the cache is over its capacity. */
  freeBytes(): number;
  /** Caches the part of `range` that is on offer in `admit`. Returns how many bytes were new. */
  keep(video: Video, range: ByteRange): number;
  /** Returns how many bytes left. */
  drop(video: Video, range: ByteRange): number;
  /** The frames that meet a range of bytes, or all of them, in decode order. */
  frames(video: Video, range?: ByteRange): Frame[];
}

export interface Policy {
  /** A video becomes known. It may hold bytes already, which the policy must be able to evict. */
  add(video: Video, past: readonly PastViewing[]): void;
  /** A video leaves, bytes and all. */
  forget(video: Video): void;
  /** Offers bytes from the origin, cut anywhere. There is no viewing if they were prefetched. */
  admit(video: Video, range: ByteRange, viewing: Viewing | undefined): void;
  /** The cache is over its capacity: `drop` something. Called again until it fits. */
  evict(): void;
  onStart?(viewing: Viewing): void;
  /** A viewer is about to be sent this range. Its missing bytes are offered afterwards. */
  onRead?(viewing: Viewing, range: ByteRange): void;
  onStop?(viewing: Viewing, watchedSeconds: number): void;
  /** Called every few seconds. */
  update?(): void;
  /** Missing ranges worth prefetching, best first. */
  wanted?(budgetBytes: number): { video: Video; range: ByteRange }[];
  /** Where a seek should start. It is held to the early-start limit, and is exact by default. */
  chooseStart?(video: Video, seconds: number): number;
  /** In a simulation with foresight: `past` will hold all that there is to learn. */
  freeze?(): void;
}

export type CreatePolicy = (context: PolicyContext) => Policy;
