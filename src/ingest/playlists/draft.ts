// Collects what a playlist names. Everything is counted first, and segments are spelt out only once
// the whole is known to be within the limits: a template of 1 kB can stand for gigabytes of names.
import type { ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../limits.js';
import {
  checkCount,
  MAX_ADDRESS_BYTES,
  MAX_SEGMENTS,
  type AddressPattern,
  type ListedSegment,
  type ListedSegments,
  type Listing,
  type Reference,
  type Tracks,
} from './listing.js';

/** Web servers refuse a longer request line by default. */
const MAX_ADDRESS_LENGTH = 8192;
const MAX_OTHER_FILES = 50_000;

export interface DraftSegment {
  readonly uri: string;
  readonly range?: ByteRange | undefined;
  readonly seconds: number;
}

export function checkAddressLength(length: number): void {
  if (length > MAX_ADDRESS_LENGTH)
    throw notIndexable(`one of its addresses is longer than ${MAX_ADDRESS_LENGTH} characters`);
}

/** Nearly all are like this, and parsing each would be most of the work of reading a playlist. */
const PLAIN_URI = /^\w[\w.-]*(\/\w[\w.-]*)*$/;
let latest = { base: '', folder: '' };

export function resolve(uri: string, base: string): string {
  if (!uri.startsWith('data:')) checkAddressLength(uri.length);
  try {
    if (!PLAIN_URI.test(uri)) return new URL(uri, base).href;
    if (latest.base !== base) latest = { base, folder: new URL('./', base).href };
    return latest.folder + uri;
  } catch {
    throw notIndexable(`"${uri.slice(0, 100)}" is not an address`);
  }
}

/** Segments as two arrays, which pass between threads far faster than objects do. */
export class SegmentColumns implements ListedSegments {
  private uris = new Uint8Array(0);
  /** For each segment: where its URI ends, its seconds, and its range or NaN twice. */
  private rows = new Float64Array(0);

  constructor(
    readonly length: number,
    private readonly base: string,
  ) {}

  fill(segments: Iterable<DraftSegment>): void {
    const uris: string[] = [];
    this.rows = new Float64Array(4 * this.length);
    let end = 0;
    for (const { uri, range, seconds } of segments) {
      // A bad address is refused now, so that going through the segments cannot fail.
      resolve(uri, this.base);
      const row = [
        (end += Buffer.byteLength(uri)),
        seconds,
        range?.start ?? NaN,
        range?.end ?? NaN,
      ];
      this.rows.set(row, 4 * (uris.push(uri) - 1));
    }
    this.uris = new TextEncoder().encode(uris.join(''));
  }

  *[Symbol.iterator](): Generator<ListedSegment> {
    const { rows, base } = this;
    const uris = Buffer.from(this.uris.buffer);
    for (let at = 0; at < rows.length; at += 4) {
      const uri = uris.toString('utf8', at > 0 ? rows[at - 4] : 0, rows[at]);
      const range = rows[at + 2]! >= 0 ? { start: rows[at + 2]!, end: rows[at + 3]! } : undefined;
      yield { address: resolve(uri, base), uri, range, seconds: rows[at + 1]! };
    }
  }
}

export class Draft {
  segmentCount = 0;
  addressBytes = 0;
  #otherCount = 0;
  readonly #segments = new Map<SegmentColumns, Iterable<DraftSegment>>();
  /** Whether each is a key. */
  readonly #files = new Map<string, boolean>();
  readonly #patterns = new Map<string, AddressPattern>();

  /** `address` is the playlist's own. */
  constructor(readonly address: string) {}

  /** Segments that `finish` will take from `segments`. Their URIs come to at most `uriBytes`. */
  promised(
    count: number,
    uriBytes: number,
    base: string,
    segments: Iterable<DraftSegment>,
  ): ListedSegments {
    checkCount((this.segmentCount += count), MAX_SEGMENTS, 'segments');
    // Only an empty URI, which stands for the base itself, takes over the base's query.
    this.spend(uriBytes + count * (uriBytes > 0 ? base.split('?', 1)[0]! : base).length);
    const columns = new SegmentColumns(count, base);
    this.#segments.set(columns, segments);
    return columns;
  }

  listed(segments: readonly DraftSegment[], base: string): ListedSegments {
    const uriBytes = segments.reduce((sum, { uri }) => sum + uri.length, 0);
    return this.promised(segments.length, uriBytes, base, segments);
  }

  reference(uri: string, base: string, range?: ByteRange): Reference {
    const address = resolve(uri, base);
    this.#count(address);
    return { address, uri, range };
  }

  /** Passes over what no web server is asked for, such as `data:` and `skd:`. */
  addFile(uri: string, base: string, isKey = false): void {
    if (/^(?!https?:)[a-z][\w+.-]*:/i.test(uri)) return;
    const address = resolve(uri, base);
    if (address === this.address) return;
    if (!this.#files.has(address)) this.#count(address);
    this.#files.set(address, isKey || !!this.#files.get(address));
  }

  addPattern(before: string, after: string, base: string, isKey: boolean): void {
    // The mark keeps `before` from being taken for a whole path, and parts the two again.
    const mark = '-seekcache-mark-';
    const address = resolve(before + mark + after, base);
    const [prefix = '', suffix = ''] = address.split(mark);
    if (!this.#patterns.has(address)) this.#count(address);
    this.#patterns.set(address, { prefix, suffix, isKey });
  }

  spend(bytes: number): void {
    if ((this.addressBytes += bytes) > MAX_ADDRESS_BYTES)
      throw notIndexable(`its addresses come to more than ${MAX_ADDRESS_BYTES / 2 ** 20} MiB`);
  }

  /** `columns` are all that the listing holds, since they lose their class between threads. */
  finish(tracks: Tracks): { listing: Listing; columns: SegmentColumns[] } {
    for (const [columns, segments] of this.#segments) columns.fill(segments);
    const addresses = [...this.#files.keys()];
    const listing = {
      ...tracks,
      keys: addresses.filter((address) => this.#files.get(address)),
      files: addresses.filter((address) => !this.#files.get(address)),
      patterns: [...this.#patterns.values()],
      addressBytes: this.addressBytes,
    };
    return { listing, columns: [...this.#segments.keys()] };
  }

  #count(address: string): void {
    checkCount(++this.#otherCount, MAX_OTHER_FILES, 'keys, headers and other files');
    this.spend(address.length);
  }
}
