// What a read from any origin is given and told, and how versions of a file are compared.
import { SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { Requester } from './requester.js';

export interface Spelling {
  /** Percent-encoded, below the origin, with no slash in front. */
  readonly path: string;
  /** Without its question mark. */
  readonly query: string;
}

export interface Sample extends ByteRange {
  readonly checksum: number;
}

/** What an origin says about a file. The text fields are HTTP header values. */
export interface FileInfo {
  readonly sizeBytes: number;
  readonly etag?: string | undefined;
  readonly lastModified?: string | undefined;
  readonly contentType?: string | undefined;
  readonly contentEncoding?: string | undefined;
  readonly contentDisposition?: string | undefined;
  readonly cacheControl?: string | undefined;
  /** How old the answer already was, if it came through another cache. */
  readonly ageSeconds?: number | undefined;
  /** What the caches that it came through said of it. */
  readonly cacheStatus?: string | undefined;
  /** The request headers that chose it, in lower case. */
  readonly vary?: readonly string[] | undefined;
  /** Validators that other servers at the same address give for the same bytes. */
  readonly aliases?: readonly string[] | undefined;
  /** Validators that differ from one answer to the next, and so say nothing. */
  readonly unsteady?: readonly Validator[] | undefined;
  /** In a folder: the file's size and times, and a hash of its bytes as they were then. */
  readonly stamp?: string | undefined;
  readonly fingerprint?: string | undefined;
}

export type Validator = 'etag' | 'lastModified';

/**
 * Checksums of bytes that the known version has, within both limits. They are complete if they
 * cover all that has been cached or sent of it.
 */
export type Evidence = (
  maxBytes: number,
  maxRanges: number,
) => Promise<{ samples: readonly Sample[]; isComplete: boolean }>;

export interface ReadOptions {
  readonly signal?: AbortSignal | undefined;
  /** What an earlier answer said. It can save asking for the size again. */
  readonly known?: FileInfo | undefined;
  /** Bytes that the file must still have. If it does not, the read fails as `origin-changed`. */
  readonly sample?: Sample | undefined;
  /** Asked for when the size is `known`'s and the validators are not. */
  readonly evidence?: Evidence | undefined;
  /** What a web server is sent, if not the usual spelling of the name. */
  readonly spelling?: Spelling | undefined;
  readonly requester?: Requester | undefined;
  /** Reads that share this object are of one version, so one may carry on with another's body. */
  readonly lineage?: object | undefined;
  /** Told of bytes that the origin sent and that are not in the range. */
  readonly onSkipped?: ((bytes: number) => void) | undefined;
  /** Is handed those of them that come before the range in its own body, and so are of its version. */
  readonly offerSkipped?: ((start: number, data: Buffer) => void) | undefined;
  /** Told of a connection that was given up for being slow. The read goes on over another. */
  readonly onDrip?: ((error: Error) => void) | undefined;
  /** The caches this request has passed, as a `CDN-Loop` value. */
  readonly via?: string | undefined;
  /** How fast the file plays. An origin that is too slow for that may get more connections. */
  readonly playBytesPerSecond?: number | undefined;
  /** Why it is read, if not for a viewer. No sibling may answer a check of the file's version. */
  readonly purpose?: 'background' | 'check' | undefined;
}

export function hasValidator(info: FileInfo): boolean {
  return info.etag !== undefined || info.lastModified !== undefined;
}

/** An answer that repeats none of the known validators confirms nothing, and so counts as a change. */
export function isSameVersion(answer: FileInfo, known: FileInfo): boolean {
  if (answer.sizeBytes !== known.sizeBytes) return false;
  if (answer.etag && known.etag) {
    if (answer.etag.replace(/^W\//, '') !== known.etag.replace(/^W\//, '')) return false;
    // Equal weak tags do not promise equal bytes, so the dates still count.
    if (!answer.etag.startsWith('W/') && !known.etag.startsWith('W/')) return true;
  }
  if (answer.lastModified && known.lastModified) return answer.lastModified === known.lastModified;
  return !hasValidator(known) || Boolean(answer.etag && known.etag);
}

export function checkSize(sizeBytes: number): void {
  if (sizeBytes <= 1e12) return;
  throw new SeekcacheError('unsupported', 'The origin says that the file is larger than 1 TB.');
}

export function changedError(path: string): SeekcacheError {
  return new SeekcacheError('origin-changed', `${path} changed at the origin while it was read.`);
}

export async function readAll(body: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of body) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export type Sink = (chunk: Buffer) => void;

/** Hands a sink the next bytes as they arrive, up to a position in the file. The rest waits. */
export type Pipe = (sink: Sink, end: number) => Promise<void>;

const STEP_BYTES = 1024 * 1024;

/** Exactly the part of a range that its file has, all of one version. Read it to its end, or abort. */
export class Body implements AsyncIterable<Buffer> {
  at: number;

  constructor(
    readonly range: ByteRange,
    private readonly source: Pipe,
  ) {
    this.at = range.start;
  }

  /** The part of `range` that lies in a file of this size. */
  static within({ start, end }: ByteRange, { sizeBytes }: FileInfo, source: Pipe): Body {
    return new Body({ start, end: Math.max(start, Math.min(end, sizeBytes)) }, source);
  }

  get isOver(): boolean {
    return this.at >= this.range.end;
  }

  async pipe(sink: Sink, end = Infinity): Promise<void> {
    const limit = Math.min(end, this.range.end);
    if (this.at >= limit) return;
    await this.source((chunk) => {
      this.at += chunk.length;
      sink(chunk);
    }, limit);
  }

  async take(bytes: number): Promise<Buffer> {
    const chunks: Buffer[] = [];
    await this.pipe((chunk) => chunks.push(chunk), this.at + bytes);
    return chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    while (!this.isOver) yield await this.take(STEP_BYTES);
  }
}
