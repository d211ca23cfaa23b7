import type { PlacedSegments, Segment, Track } from '../../cache/ladder.js';
import type { Link } from '../../cache/link.js';
import type { Wanted } from '../../cache/policy.js';
import type { Video } from '../../cache/video.js';
import { lengthOf, type ByteRange } from '../../frames/byte-range.js';
import { floorIndex } from '../../frames/search.js';
import type { CachedFile, Metadata } from '../../proxy/cached-file.js';
import { NameList } from './name-index.js';

/** A track's segments as they are read, in the compact form that it keeps them in. */
export class SegmentList {
  /** Its files, each of which holds one segment or several in a row. */
  readonly names = new NameList();
  readonly starts: number[] = [];
  readonly firstSegments: number[] = [];
  readonly ranges: number[] = [];
  hasRanges = false;
  hasNames = false;
  #last: { name: string; range: ByteRange | undefined } | undefined;

  /** The name is empty if it lies outside the origin. */
  push(name: string, range: ByteRange | undefined, startSeconds: number): void {
    const before = this.#last;
    if (!range || !before?.range || range.start < before.range.start || before.name !== name) {
      this.names.push(name);
      this.firstSegments.push(this.starts.length);
    }
    this.starts.push(startSeconds);
    this.ranges.push(range?.start ?? 0, range?.end ?? Infinity);
    this.hasRanges ||= range !== undefined;
    this.hasNames ||= name !== '';
    this.#last = { name, range };
  }
}

export interface TrackParts {
  readonly link: Link;
  /** Any video on that link, for a prefetch of a file that the cache does not know yet. */
  readonly standIn: Video;
  load(name: string): CachedFile | undefined;
  /** When a file has to be checked before it is served. */
  dueMsOf(metadata: Metadata): number;
}

/** Until this many sizes are known, the playlist's bandwidth is the better guess. */
const LEAST_SIZES = 3;
const USUAL_BITS_PER_SECOND = 2_000_000;
const SHUN_MS = 10 * 60_000;
const PAUSE_MS = 10_000;

/**
 * A track whose segments are the origin's files, or parts of them. Most are not loaded at any one
 * time, so it remembers the little that planning needs to know of those.
 */
export class FileTrack implements Track {
  readonly starts: Float64Array;
  /** Its files, each of which holds one segment or several in a row. */
  readonly names: NameList;
  /** Its first initialisation segment, if it has one. */
  header: { readonly name: string; readonly range: ByteRange } | undefined;
  /** How long the latest of its files may be served after a check. */
  lifetimeMs = Infinity;
  /** The latest of its files has no address without a token or a login. */
  isGuarded = false;
  readonly #firstSegments: Uint32Array | undefined;
  /** Each segment's start and end. A whole file ends at Infinity. */
  readonly #ranges: Float64Array | undefined;
  readonly #loaded = new Map<number, CachedFile>();
  /** By file. A size of zero is unknown. */
  readonly #sizes: Float64Array;
  readonly #unloadedBytes: Float64Array;
  readonly #dueMs: Float64Array;
  readonly #shunnedUntilMs = new Map<number, number>();
  #pausedUntilMs = 0;
  readonly #known = { count: 0, bytes: 0, seconds: 0 };

  constructor(
    { names, starts, firstSegments, ranges, hasRanges }: SegmentList,
    endSeconds: number,
    private readonly bitsPerSecond: number | undefined,
    private readonly parts: TrackParts,
  ) {
    this.names = names;
    this.starts = Float64Array.from(starts.concat(endSeconds));
    if (names.length < starts.length)
      this.#firstSegments = Uint32Array.from(firstSegments.concat(starts.length));
    if (hasRanges) this.#ranges = Float64Array.from(ranges);
    this.#sizes = new Float64Array(names.length);
    this.#unloadedBytes = new Float64Array(names.length);
    this.#dueMs = new Float64Array(names.length);
  }

  /** The position of a segment's file among `names`. */
  fileOf(segment: number): number {
    return this.#firstSegments ? floorIndex(this.#firstSegments, segment) : segment;
  }

  nameOf(segment: number): string {
    return this.names.at(this.fileOf(segment));
  }

  /** It ends at Infinity while the size of its file is unknown. */
  readonly rangeOf = (segment: number): ByteRange => {
    const size = this.#sizes[this.fileOf(segment)] || Infinity;
    const end = Math.min(size, this.#ranges?.[2 * segment + 1] ?? Infinity);
    return { start: Math.min(end, this.#ranges?.[2 * segment] ?? 0), end };
  };

  bytesOf(segment: number): number {
    const bytes = lengthOf(this.rangeOf(segment));
    if (bytes < Infinity) return bytes;
    const { count, bytes: knownBytes, seconds } = this.#known;
    const isMeasured = seconds > 0 && (count >= LEAST_SIZES || !this.bitsPerSecond);
    const rate = isMeasured
      ? knownBytes / seconds
      : (this.bitsPerSecond || USUAL_BITS_PER_SECOND) / 8;
    return Math.max(1, Math.round(rate * (this.starts[segment + 1]! - this.starts[segment]!)));
  }

  missingBytesOf(segment: number): number {
    const position = this.fileOf(segment);
    const unloadedBytes = this.#unloadedBytes[position]!;
    const isPart = this.#ranges && unloadedBytes > 0;
    const file =
      this.#loaded.get(position) ?? (isPart ? this.parts.load(this.nameOf(segment)) : undefined);
    const cachedBytes = file ? file.present.bytesWithin(this.rangeOf(segment)) : unloadedBytes;
    return Math.max(0, this.bytesOf(segment) - (file?.isGone ? 0 : cachedBytes));
  }

  checkWaitMsOf(segment: number): number {
    return this.dueMsOf(this.fileOf(segment)) <= Date.now() ? this.parts.link.roundTripMs : 0;
  }

  /** Infinity for a file of which nothing is cached. */
  dueMsOf(position: number): number {
    const file = this.#loaded.get(position);
    if (file) return file.present.totalBytes > 0 ? this.parts.dueMsOf(file.metadata) : Infinity;
    return this.#unloadedBytes[position]! > 0 ? this.#dueMs[position]! : Infinity;
  }

  isFetchable(segment: number): boolean {
    const shunnedUntilMs = this.#shunnedUntilMs.get(this.fileOf(segment)) ?? 0;
    return (
      Math.max(this.#pausedUntilMs, shunnedUntilMs) <= performance.now() &&
      this.nameOf(segment) !== ''
    );
  }

  get standIn(): Video {
    return this.parts.standIn;
  }

  /** For a segment that the origin lacks or that may not be kept, or for all: no prefetch for a while. */
  shun(segment?: number): void {
    if (segment === undefined) this.#pausedUntilMs = performance.now() + PAUSE_MS;
    else this.#shunnedUntilMs.set(this.fileOf(segment), performance.now() + SHUN_MS);
  }

  segmentsOf(position: number): PlacedSegments {
    const first = this.#firstSegments?.[position] ?? position;
    const end = this.#firstSegments?.[position + 1] ?? position + 1;
    return { track: this, first, count: end - first, rangeOf: this.rangeOf };
  }

  noteLoaded(position: number, file: CachedFile): void {
    if (!file.stored && this.#loaded.has(position)) return;
    this.noteUnloaded(position, file.metadata, 0);
    if (file.stored) this.#loaded.set(position, file);
  }

  noteUnloaded(position: number, metadata: Metadata, cachedBytes: number): void {
    if (!this.#sizes[position] && !this.#ranges) {
      this.#known.count++;
      this.#known.bytes += metadata.info.sizeBytes;
      this.#known.seconds += this.starts[position + 1]! - this.starts[position]!;
    }
    this.#loaded.delete(position);
    this.#sizes[position] = metadata.info.sizeBytes;
    this.#unloadedBytes[position] = metadata.goneMs === undefined ? cachedBytes : 0;
    this.#dueMs[position] = this.parts.dueMsOf(metadata);
    this.isGuarded = metadata.isGuarded === true;
    this.lifetimeMs = this.#dueMs[position] - metadata.checkedMs;
  }
}

/** What the prefetcher is given to fetch a segment of one. */
export function jobFor(segment: Segment): Wanted {
  const track = segment.track as FileTrack;
  const { start } = track.rangeOf(segment.number);
  const range = { start, end: start + track.bytesOf(segment.number) };
  return { video: track.standIn, range, segment: { track, number: segment.number } };
}
