import { constants, realpathSync, statSync } from 'node:fs';
import { lstat, open, readdir, realpath, stat } from 'node:fs/promises';
import { join, sep } from 'node:path';
import type { Link } from '../cache/link.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { FileVersions, stampOf } from './file-versions.js';
import { LinkMeter } from './link-meter.js';
import {
  parentOf,
  type Entry,
  type ListingSource,
  type Mount,
  type SourceOptions,
} from './listing/source.js';
import {
  Body,
  changedError,
  checkSize,
  type FileInfo,
  type Origin,
  type OriginAnswer,
  type Pipe,
  type ReadOptions,
} from './origin.js';

const CHUNK_BYTES = 256 * 1024;
const STATS_AT_ONCE = 64;

export interface DirectoryOptions {
  readonly fixedLink?: Partial<Link> | undefined;
  readonly exclude?: readonly string[] | undefined;
  /** Serve what symbolic links lead to, also outside the folder. */
  readonly followLinks?: boolean | undefined;
}

/** A folder, local or mounted. Hidden files are not served. */
export class DirectoryOrigin implements Origin, ListingSource {
  readonly kind = 'folder';
  readonly exclude: readonly string[] | undefined;
  readonly #root: string;
  readonly #meter: LinkMeter;
  readonly #versions = new FileVersions();
  /** The file system that the folder was on at the start. */
  readonly #device: number;

  constructor(
    folder: string,
    private readonly options: DirectoryOptions = {},
  ) {
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
      throw new SeekcacheError('bad-input', `The origin "${folder}" is not a folder or a URL.`);
    }
    // The promise's realpath is the native one. The other spells letter case and drives differently.
    this.#root = realpathSync.native(folder);
    this.exclude = options.exclude;
    this.#device = statSync(this.#root).dev;
    this.#meter = new LinkMeter(options.fixedLink);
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

  isPrivileged(): boolean {
    return true;
  }

  async read(path: string, range: ByteRange, options: ReadOptions = {}): Promise<OriginAnswer> {
    const startedMs = performance.now();
    try {
      const file = await this.#resolve(path);
      const stats = await stat(file, { bigint: true });
      if (!stats.isFile()) throw notFound(path);
      this.#meter.addRoundTrip(performance.now() - startedMs);
      checkSize(Number(stats.size));
      const info = await this.#versions.describe(file, stats, options);
      const pipe = this.#pipeOf(path, file, range.start, info, options);
      return { info, body: Body.within(range, info, pipe) };
    } catch (error) {
      throw await this.#explain(error, path);
    }
  }

  mounts(): readonly Mount[] {
    return [{ prefix: '', source: this }];
  }

  async *list(folder: string, { startsWith = '' }: SourceOptions): AsyncGenerator<Entry> {
    const names = await this.#namesIn(folder).catch(async (error: unknown) => {
      throw await this.#explain(error, folder);
    });
    const entryOf = async (name: string): Promise<Entry | undefined> => {
      const path = folder + name;
      // Its bytes are not UTF-8, so it cannot be opened. The lister says so.
      if (name.includes('\uFFFD')) return { path };
      let stats = await lstat(this.locate(path)).catch(() => undefined);
      const isLink = stats?.isSymbolicLink();
      if (isLink)
        stats = await this.#resolve(path)
          .then((real) => stat(real))
          .catch(() => undefined);
      if (stats?.isFile()) return { path, sizeBytes: stats.size, modifiedMs: stats.mtimeMs };
      if (!stats?.isDirectory() || (isLink && !(await this.#mayEnter(path)))) return undefined;
      return { path: `${path}/`, modifiedMs: stats.mtimeMs };
    };
    const wanted = names.filter((name) => name.normalize().startsWith(startsWith.normalize()));
    // In batches, so that reads of media get their turn in the thread pool.
    while (wanted.length > 0)
      for (const entry of await Promise.all(wanted.splice(0, STATS_AT_ONCE).map(entryOf)))
        if (entry) yield entry;
  }

  async close(): Promise<void> {}

  async #namesIn(folder: string): Promise<string[]> {
    const names = await readdir(folder ? await this.#resolve(folder.slice(0, -1)) : this.#root);
    if (names.length > 0 || (await this.#isMounted())) return names;
    throw new Error('it is not mounted');
  }

  /** A link to one of the folders above it would be a loop. */
  async #mayEnter(link: string): Promise<boolean> {
    if (!this.options.followLinks) return false;
    const target = await this.#resolve(link);
    for (let above = link; above !== '';) {
      if ((await realpath(this.locate((above = parentOf(above))))) === target) return false;
    }
    return true;
  }

  async #resolve(path: string): Promise<string> {
    if (/(^|\/)\./.test(path)) throw notFound(path);
    const file = await realpath(this.locate(path)).catch(async (error: unknown) => {
      if (/^[ -~]*$/.test(path)) throw error;
      return realpath(await this.#respell(path));
    });
    if (this.options.followLinks || file.startsWith(join(this.#root, sep))) return file;
    const message = `${path} is a link that leads out of the origin's folder. --follow-links allows that.`;
    throw new SeekcacheError('not-found', message);
  }

  /** macOS saves an é as two characters, where browsers and most programs write one. */
  async #respell(path: string): Promise<string> {
    let found = this.#root;
    for (const part of path.split('/')) {
      const wanted = part.normalize();
      const names = /^[ -~]*$/.test(part) ? [part] : await readdir(found);
      const alike = names.includes(part) ? part : names.find((name) => name.normalize() === wanted);
      found = join(found, alike ?? part);
    }
    return found;
  }

  #pipeOf(path: string, file: string, at: number, info: FileInfo, options: ReadOptions): Pipe {
    const { signal } = options;
    let { stamp } = info;
    const copy: Pipe = async (sink, end) => {
      const handle = await open(file, constants.O_RDONLY | constants.O_NOFOLLOW);
      try {
        while (at < end && !signal?.aborted) {
          const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - at));
          const { bytesRead } = await handle.read(chunk, 0, chunk.length, at);
          // Checked after the read, so that a file overwritten in place never gets through.
          const stats = await handle.stat({ bigint: true });
          if (stampOf(stats) !== stamp) {
            const now = await this.#versions.describe(file, stats, { ...options, known: info });
            if (now.etag !== info.etag) throw changedError(path);
            stamp = now.stamp;
            continue;
          }
          if (bytesRead === 0) throw changedError(path);
          at += bytesRead;
          sink(chunk.subarray(0, bytesRead));
        }
      } finally {
        await handle.close();
      }
    };
    return async (sink, end) => {
      await this.#meter
        .watch((onChunk) => copy((chunk) => (onChunk(chunk), sink(chunk)), end))
        .catch(async (error: unknown) => Promise.reject(await this.#explain(error, path)));
      signal?.throwIfAborted();
    };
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
