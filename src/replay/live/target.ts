import { Agent, request, type Dispatcher } from 'undici';
import { z } from 'zod';
import { hasCode, messageOf, SeekcacheError } from '../../common/errors.js';
import type { ByteRange } from '../../frames/byte-range.js';
import type { SampleTable } from '../../frames/sample-table.js';
import { indexFile } from '../../ingest/index-file.js';
import { encodePath } from '../../upstream/clean-path.js';
import { Lister } from '../../upstream/listing/lister.js';
import { openOrigin } from '../../upstream/open-origin.js';
import { readAll } from '../../upstream/origin.js';
import { hasVideoExtension } from '../../upstream/video-names.js';

const SILENCE_MS = 60_000;
/** Small, so that the client's own buffer does not add to the player's read-ahead. */
const BUFFER_BYTES = 16 * 1024;
const MAX_LISTED = 1000;

const SEEK = z.object({ start: z.number().min(0), cached: z.boolean() });
const VIDEOS = z.object({ videos: z.array(z.object({ name: z.string() })) });
const STATS = z.object({
  policy: z.string(),
  capacityBytes: z.number(),
  usedBytes: z.number(),
  maxEarlySeconds: z.number(),
  msPerEarlySecond: z.number(),
  hitBytes: z.number(),
  missBytes: z.number(),
  originBytes: z.number(),
  prefetchBytes: z.number(),
  evictions: z.number(),
});

export type Stats = z.output<typeof STATS>;

/** A running server. It need only serve `/media/` with ranges: the rest is used if it is there. */
export class Target {
  readonly #base: URL;
  readonly #agent = new Agent({ headersTimeout: SILENCE_MS, bodyTimeout: SILENCE_MS });

  constructor(address: string) {
    const url = URL.parse(address);
    if (!url || !/^https?:$/.test(url.protocol) || url.password || url.search) {
      throw new SeekcacheError('bad-input', 'Give the target like http://localhost:8080.');
    }
    this.#base = new URL(url.pathname.replace(/(\/media)?\/*$/, '/'), url.origin);
  }

  stats(signal?: AbortSignal): Promise<Stats | undefined> {
    return this.#json('api/stats', STATS, signal);
  }

  async videoNames(signal?: AbortSignal): Promise<string[]> {
    const page = await this.#json(`api/videos?limit=${MAX_LISTED}`, VIDEOS, signal);
    if (page) return page.videos.map(({ name }) => name);
    // Any other server is listed as an origin would be.
    const origin = openOrigin(new URL('media/', this.#base).href);
    const names: string[] = [];
    try {
      for await (const { path } of new Lister(origin).walk('', { signal }))
        if (hasVideoExtension(path) && names.push(path) === MAX_LISTED) break;
    } catch (error) {
      if (!hasCode(error, 'not-found')) throw error;
    } finally {
      await origin.close();
    }
    return names;
  }

  seek(
    video: string,
    seconds: number,
    viewer: string,
    signal: AbortSignal,
  ): Promise<z.output<typeof SEEK> | undefined> {
    const query = new URLSearchParams({ video, t: seconds.toFixed(6), session: viewer });
    return this.#json(`api/seek?${query}`, SEEK, signal, viewer);
  }

  /** A range whose end is Infinity is asked for as browsers do, with no end. */
  async read(
    video: string,
    { start, end }: ByteRange,
    viewer: string,
    signal?: AbortSignal,
  ): Promise<{ body: AsyncIterable<Buffer>; sizeBytes: number }> {
    const range = `bytes=${start}-${end === Infinity ? '' : end - 1}`;
    const path = `media/${encodePath(video)}`;
    // A server paces its fetches for a browser, and only a viewer reads an open range.
    const asked = { range, ...(end === Infinity && { 'sec-fetch-dest': 'video' }) };
    const { statusCode, headers, body } = await this.#get(path, signal, viewer, asked);
    const [, first, size] = /^bytes (\d+)-\d+\/(\d+)$/.exec(String(headers['content-range'])) ?? [];
    if (statusCode === 206 && Number(first) === start) {
      return { body: explained(body, video, signal), sizeBytes: Number(size) };
    }
    body.on('error', () => {}).destroy();
    if (statusCode === 404) throw new SeekcacheError('not-found', `The target has no ${video}.`);
    if (
      statusCode === 416 ? start === 0 : statusCode === 200 && headers['content-length'] === '0'
    ) {
      throw new SeekcacheError('not-indexable', 'the file is empty');
    }
    const problem = statusCode < 300 ? 'ignored the range' : `answered ${statusCode}`;
    throw new SeekcacheError('unavailable', `The target ${problem} for ${video}.`);
  }

  /** This reads the file's header through the target, which may cache it. */
  async index(video: string, signal?: AbortSignal): Promise<SampleTable> {
    const read = (range: ByteRange): ReturnType<Target['read']> =>
      this.read(video, range, 'indexer', signal);
    const { body, sizeBytes } = await read({ start: 0, end: 1 });
    await readAll(body);
    return indexFile(
      { sizeBytes, read: async (range) => readAll((await read(range)).body) },
      signal,
    );
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  /** Undefined if the target has no such route. */
  async #json<Value>(
    path: string,
    schema: z.ZodType<Value>,
    signal: AbortSignal | undefined,
    viewer = 'observer',
  ): Promise<Value | undefined> {
    const { statusCode, body } = await this.#get(path, signal, viewer);
    const parsed = schema.safeParse(await body.json().catch(() => undefined));
    signal?.throwIfAborted();
    if (statusCode < 500) return parsed.data;
    throw new SeekcacheError('unavailable', `The target answered ${statusCode} for /${path}.`);
  }

  async #get(
    path: string,
    signal: AbortSignal | undefined,
    viewer: string,
    more: Record<string, string> = {},
  ): Promise<Dispatcher.ResponseData> {
    // The server tells viewers at one address apart by their browser's name.
    const headers = { ...more, 'user-agent': `seekcache-replay/${viewer}` };
    const options = { headers, signal, dispatcher: this.#agent, highWaterMark: BUFFER_BYTES };
    try {
      return await request(new URL(path, this.#base), options);
    } catch (error) {
      signal?.throwIfAborted();
      const cause = messageOf(error) || (error as NodeJS.ErrnoException).code;
      throw new SeekcacheError('unavailable', `Cannot reach ${this.#base.origin}: ${cause}.`);
    }
  }
}

async function* explained(
  body: AsyncIterable<Buffer>,
  video: string,
  signal: AbortSignal | undefined,
): AsyncGenerator<Buffer> {
  try {
    yield* body;
  } catch (error) {
    signal?.throwIfAborted();
    throw new SeekcacheError('unavailable', `The target broke off ${video}: ${messageOf(error)}.`);
  }
}
