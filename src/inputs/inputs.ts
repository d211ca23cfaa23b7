import { realpathSync, statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { Link } from '../cache/link.js';
import { SeekcacheError } from '../common/errors.js';
import type { ByteSource } from '../ingest/byte-source.js';
import { withFileSource } from '../ingest/file-source.js';
import type { IngestInput } from '../ingest/ingest-video.js';
import { cleanPath } from '../upstream/clean-path.js';
import { Lister } from '../upstream/listing/lister.js';
import { naturalOrder } from '../upstream/listing/source.js';
import { changedError, isSameVersion, type Origin, readAll } from '../upstream/origin.js';
import { isVideoAt } from '../upstream/video-names.js';

/** One file named on the command line, or found in a folder that was. */
export interface Input extends IngestInput {
  readonly link: Link;
}

/** As much as the indexer asks for first, so that learning the size costs no extra request. */
const HEAD_BYTES = 32 * 1024;
const S3_START = /^s3:\/\//i;
export const URL_START = /^[a-z][a-z\d+.-]+:\/\//i;

function localInput(name: string, path: string, link: Link): Input {
  return {
    name,
    address: path,
    isLocal: true,
    link,
    open: (use) =>
      withFileSource(path, (source) =>
        use(source, `${source.sizeBytes} ${statSync(path).mtimeMs}`),
      ),
  };
}

export function remoteInput(origin: Origin, path: string, signal: AbortSignal): Input {
  return {
    name: path,
    address: origin.locate(path),
    isLocal: false,
    link: origin.link(path),
    async open(use) {
      const { info, body } = await origin.read(path, { start: 0, end: HEAD_BYTES }, { signal });
      const head = await readAll(body);
      const source: ByteSource = {
        sizeBytes: info.sizeBytes,
        async read(range) {
          if (range.end <= head.length) return head.subarray(range.start, range.end);
          const answer = await origin.read(path, range, { signal, known: info });
          if (!isSameVersion(answer.info, info)) throw changedError(path);
          return readAll(answer.body);
        },
      };
      const validator = info.etag ?? info.lastModified ?? Date.now();
      return use(source, `${info.sizeBytes} ${validator}`);
    },
  };
}

async function videosIn(origin: Origin, signal: AbortSignal): Promise<string[]> {
  const warn = (path: string, cause: string): void =>
    console.error(`Leaving out ${JSON.stringify(path)}: ${cause}.`);
  const paths = [];
  for await (const { path } of new Lister(origin, warn).walk('', { signal })) {
    // A file that cannot be read is kept, so that the report names it with the cause.
    if (await isVideoAt(origin, path).catch(() => true)) paths.push(path);
  }
  if (paths.length === 0) throw new SeekcacheError('not-found', 'the folder holds no videos');
  return paths.sort(naturalOrder);
}

function decoded(part: string): string {
  // A % that starts no escape is part of the name.
  return part.replace(/(%[\da-f]{2})+/gi, (run) =>
    Buffer.from(run.replaceAll('%', ''), 'hex').toString(),
  );
}

/** A folder's address, and the name of one file in it. Without a name, the folder itself is meant. */
interface Place {
  readonly folder: string;
  readonly name?: string;
}

function splitUrl(address: string): Place {
  const url = URL.parse(address);
  if (!url) throw new SeekcacheError('bad-input', 'the URL is not valid');
  const name = url.pathname.split('/').at(-1)!;
  url.pathname = url.pathname.slice(0, url.pathname.length - name.length);
  return { folder: url.href, name: decoded(name) };
}

/** A key is written as it is, with no escapes. One without an extension is a prefix, as in serve. */
function splitKey(address: string): Place {
  const [, folder, name] = /^(s3:\/\/.+\/)([^/]+\.\w+)$/is.exec(address) ?? [];
  return folder && name ? { folder, name } : { folder: address };
}

/** How many web servers and buckets the arguments name. */
export function countHosts(args: readonly string[]): number {
  const urls = args.flatMap((argument) => (URL_START.test(argument) && URL.parse(argument)) || []);
  return new Set(urls.map(({ protocol, host }) => protocol + host)).size;
}

/** An argument as it may be shown: a URL loses its password and its query, which may be signed. */
export function withoutSecrets(argument: string): string {
  return URL_START.test(argument) && !S3_START.test(argument)
    ? argument.replace(/\/\/[^/]*@|\?.*/gs, (part) => (part[0] === '/' ? '//' : ''))
    : argument;
}

/** The files that one argument stands for. */
export async function inputsOf(
  argument: string,
  open: (address: string) => Origin,
  signal: AbortSignal,
): Promise<Input[]> {
  if (URL_START.test(argument)) {
    const { folder, name } = S3_START.test(argument) ? splitKey(argument) : splitUrl(argument);
    const origin = open(folder);
    const paths = name ? [cleanPath(name)] : await videosIn(origin, signal);
    return paths.map((path) => remoteInput(origin, path, signal));
  }
  const stats = statSync(argument, { throwIfNoEntry: false });
  if (!stats) throw new SeekcacheError('not-found', 'there is no such file or folder');
  if (stats.isDirectory()) {
    const origin = open(argument);
    const paths = await videosIn(origin, signal);
    return paths.map((path) => localInput(path, origin.locate(path), origin.link(path)));
  }
  if (!stats.isFile()) throw new SeekcacheError('bad-input', 'it is not an ordinary file');
  const [name, path] = [basename(argument), realpathSync(argument)];
  return [localInput(name, path, open(dirname(path)).link(name))];
}
