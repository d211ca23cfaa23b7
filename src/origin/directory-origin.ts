import { createHash } from 'node:crypto';
import { constants, realpathSync, statSync, type BigIntStats } from 'node:fs';
import { open, readdir, realpath, stat } from 'node:fs/promises';
import { join, sep } from 'node:path';
import type { Link } from '../cache/link.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { LinkMeter } from './link-meter.js';
import {
  changedError,
  type FileInfo,
  type Origin,
  type OriginAnswer,
  type ReadOptions,
} from './origin.js';

const CHUNK_BYTES = 256 * 1024;

/** A folder, local or mounted. Hidden files, and links that lead out of it, are not served. */
export class DirectoryOrigin implements Origin {
  readonly #root: string;
  readonly #meter: LinkMeter;
  /** The file system that the folder was on at the start. */
  readonly #device: number;

  constructor(folder: string, fixedLink?: Partial<Link>) {
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
      throw new SeekcacheError('bad-input', `The origin "${folder}" is not a folder or a URL.`);
    }
    this.#root = realpathSync(folder);
    this.#device = statSync(this.#root).dev;
    this.#meter = new LinkMeter(fixedLink);
    this.#meter.assume({ roundTripMs: 0, bytesPerSecond: 100_000_000 });
  }

  link(): LinkMeter {
    return this.#meter;
  }

  locate(path: string): string {
    return join(this.#root, path);
  }

  isLocal(): boolean {
    return true;
  }

  async read(path: string, range: ByteRange, options: ReadOptions = {}): Promise<OriginAnswer> {
    const startedMs = performance.now();
    try {
      const file = await this.#resolve(path);
      const stats = await stat(file, { bigint: true });
      if (!stats.isFile()) throw notFound(path);
      this.#meter.addRoundTrip(performance.now() - startedMs);
      const info = describe(stats);
      return { info, body: this.#meter.watch(this.#chunks(path, file, range, info, options)) };
    } catch (error) {
      throw await this.#explain(error, path);
    }
  }

  async *list(folder = ''): AsyncGenerator<string> {
    const entries = await readdir(this.locate(folder), { withFileTypes: true }).catch(() => []);
    for (const entry of entries.sort((a, b) => a.name.localeCompare(b.name))) {
      const path = folder + entry.name;
      if (entry.name.startsWith('.')) continue;
      if (entry.isDirectory()) yield* this.list(`${path}/`);
      else if (entry.isFile() || (await this.#resolve(path).catch(() => false))) yield path;
    }
  }

  async close(): Promise<void> {}

  async #resolve(path: string): Promise<string> {
    if (/(^|\/)\./.test(path)) throw notFound(path);
    const file = await realpath(this.locate(path));
    if (!file.startsWith(join(this.#root, sep))) throw notFound(path);
    return file;
  }

  async *#chunks(
    path: string,
    file: string,
    range: ByteRange,
    info: FileInfo,
    { signal }: ReadOptions,
  ): AsyncGenerator<Buffer> {
    const end = Math.min(range.end, info.sizeBytes);
    if (range.start >= end) return;
    let handle;
    try {
      handle = await open(file, constants.O_RDONLY | constants.O_NOFOLLOW);
      for (let at = range.start; at < end && !signal?.aborted;) {
        const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - at));
        const { bytesRead } = await handle.read(chunk, 0, chunk.length, at);
        // Checked after the read, so that a file overwritten in place never gets through.
        const { etag } = describe(await handle.stat({ bigint: true }));
        if (bytesRead === 0 || etag !== info.etag) throw changedError(path);
        at += bytesRead;
        yield chunk.subarray(0, bytesRead);
      }
    } catch (error) {
      throw await this.#explain(error, path);
    } finally {
      await handle?.close();
    }
    signal?.throwIfAborted();
  }

  /** A lost mount is no deletion. It leaves no folder, or an empty one on another file system. */
  async #isMounted(): Promise<boolean> {
    try {
      const { dev } = await stat(this.#root);
      return dev === this.#device || (await readdir(this.#root)).length > 0;
    } catch {
      return false;
    }
  }

  async #explain(error: unknown, path: string): Promise<SeekcacheError> {
    if (error instanceof SeekcacheError) return error;
    const { code = messageOf(error) } = error as NodeJS.ErrnoException;
    if (code === 'EACCES') return new SeekcacheError('forbidden', `${path} may not be read.`);
    if (['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP'].includes(code)) {
      if (await this.#isMounted()) return notFound(path);
    }
    return new SeekcacheError('origin-failed', `The origin's folder cannot be read (${code}).`);
  }
}

function notFound(path: string): SeekcacheError {
  return new SeekcacheError('not-found', `The origin has no file ${path}.`);
}

function describe(stats: BigIntStats): FileInfo {
  // The change time catches a replacement that kept both size and modification time.
  const version = `${stats.size} ${stats.mtimeNs} ${stats.ctimeNs}`;
  return {
    sizeBytes: Number(stats.size),
    etag: `"${createHash('sha256').update(version).digest('hex').slice(0, 20)}"`,
    lastModified: stats.mtime.toUTCString(),
  };
}
