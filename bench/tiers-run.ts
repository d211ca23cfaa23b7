import { execFile } from 'node:child_process';
import { linkSync, statSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import express from 'express';
import { request } from 'undici';
import type { ByteRange } from '../src/frames/byte-range.js';
import { RangeSet } from '../src/frames/range-set.js';
import { ffmpegPath } from '../src/ingest/ffmpeg-path.js';
import type { LibraryVideo, Seek } from '../src/replay/workload/workload.js';
import { listen } from '../src/http/listen.js';
import { parseSettings } from '../src/config/settings.js';
import { openCache } from '../src/http/start.js';
import { freePort, scratchFolder, startSeekcache, type Running } from './processes.js';

type Flags = Record<string, string | number>;

export interface Arrangement {
  readonly edge: Flags;
  /** Without it, each edge is a lone cache. */
  readonly parent?: Flags;
}

export interface Figures {
  /** The share of viewers' bytes that the origin did not send. Prefetch counts against it. */
  readonly byteHitRatio: number;
  /** Viewings whose first bytes were in no cache that their edge asks. */
  readonly delayedStartRatio?: number;
  /** The share of the edges' bytes that the parent also has at the end. */
  readonly overlap?: number;
}

export interface Library {
  readonly url: string;
  readonly sizeBytes: number;
  sentBytes(): number;
  close(): Promise<void>;
}

/** Of the library's size, as in the thesis: 3 × 10% alone, or 3 × 1% and 27% in a tree. */
const SHARES = { lone: 0.1, edge: 0.01, parent: 0.27 };
/** An hour of the thesis becomes 100 s at 80 kbit/s, which is 1 MB. */
const TIME_SCALE = 1 / 36;
const START_BYTES = 8192;

/** A web server with a real MP4 for each video, in lengths that are multiples of 10 s. */
export async function startLibrary(videos: readonly LibraryVideo[]): Promise<Library> {
  const folder = scratchFolder();
  const made = new Set<number>();
  let sizeBytes = 0;
  for (const { name, index } of videos) {
    const seconds = 10 * Math.round((TIME_SCALE * index.durationSeconds) / 10);
    const clip = join(folder, `${seconds}.mp4`);
    const args = `-v error -nostdin -f lavfi -i testsrc2=size=64x36:rate=2 -t ${seconds} -c:v libx264
      -g 2 -b:v 80k -minrate 80k -maxrate 80k -bufsize 80k -nal-hrd cbr -movflags +faststart`;
    if (!made.has(seconds)) await promisify(execFile)(ffmpegPath(), [...args.split(/\s+/), clip]);
    made.add(seconds);
    linkSync(clip, join(folder, `${name}.mp4`));
    sizeBytes += statSync(clip).size;
  }
  const { url, server, close } = await listen(
    // With express's max-age=0, no sibling could answer without the origin.
    express().use(express.static(folder, { cacheControl: false })),
    '127.0.0.1',
    0,
  );
  const sockets: Socket[] = [];
  server.on('connection', (socket) => sockets.push(socket));
  const sentBytes = (): number => sockets.reduce((sum, socket) => sum + socket.bytesWritten, 0);
  return { url, sizeBytes, sentBytes, close };
}

/** Plays whole videos one after another, each from its community's edge. The second half counts. */
export async function measure(
  arrangement: Arrangement,
  library: Library,
  seeks: readonly Seek[],
): Promise<Figures> {
  const start = async (flags: Flags, share: number): Promise<Running & { data: string }> => {
    const data = scratchFolder();
    const size = { 'cache-size': Math.round(share * library.sizeBytes) };
    // Policies are told of a far origin. Nothing is delayed, as only bytes are counted.
    const link = { 'round-trip': 300, 'origin-rate': '8Mbit', 'peer-timeout': 10 };
    return {
      ...(await startSeekcache({ origin: library.url, data, ...size, ...link, ...flags })),
      data,
    };
  };
  const parent = arrangement.parent && (await start(arrangement.parent, SHARES.parent));
  const ports = [await freePort(), await freePort(), await freePort()];
  const edges = await Promise.all(
    ports.map((port) => {
      if (!parent) return start({ ...arrangement.edge, port }, SHARES.lone);
      const siblings = ports.filter((other) => other !== port).map((p) => `http://127.0.0.1:${p}`);
      const tree = { parent: parent.url, siblings: siblings.join() };
      return start({ ...arrangement.edge, ...tree, port }, SHARES.edge);
    }),
  );

  const firstMeasured = Math.floor(seeks.length / 2);
  let [originBytesBefore, viewedBytes, delayed] = [0, 0, 0];
  for (const [number, { video, community = 0, session }] of seeks.entries()) {
    const path = `/media/${video.name}.mp4`;
    const edge = edges[community]!;
    if (number === firstMeasured) [originBytesBefore, viewedBytes] = [library.sentBytes(), 0];
    if (number >= firstMeasured) {
      const near = parent ? [...edges, parent] : [edge];
      if (!(await Promise.all(near.map(({ url }) => hasStart(url + path)))).includes(true))
        delayed++;
    }
    const { statusCode, body } = await request(edge.url + path, {
      headers: { 'user-agent': session },
    });
    if (statusCode !== 200) throw new Error(`${path}: ${await body.text()}`);
    for await (const chunk of body) viewedBytes += (chunk as Buffer).length;
  }
  const byteHitRatio = 1 - (library.sentBytes() - originBytesBefore) / viewedBytes;
  await Promise.all([...edges, parent].map(async (node) => node?.stop()));
  const delayedStartRatio = delayed / (seeks.length - firstMeasured);
  if (!parent) return { byteHitRatio, delayedStartRatio };

  const inParent = await contentsOf(parent.data, library);
  let [edgeBytes, sharedBytes] = [0, 0];
  for (const { data } of edges) {
    for (const [name, ranges] of await contentsOf(data, library)) {
      const above = new RangeSet(inParent.get(name));
      for (const range of ranges) {
        edgeBytes += range.end - range.start;
        sharedBytes += above.bytesWithin(range);
      }
    }
  }
  return { byteHitRatio, delayedStartRatio, overlap: sharedBytes / edgeBytes };
}

/** Asks as a sibling does, which leaves no trace in popularity. */
async function hasStart(url: string): Promise<boolean> {
  const range = `bytes=0-${START_BYTES - 1}`;
  const headers = { range, 'cache-control': 'only-if-cached', 'cdn-loop': 'benchmark' };
  const { statusCode, body } = await request(url, { headers });
  await body.dump();
  return statusCode === 206;
}

async function contentsOf(
  data: string,
  { url, sizeBytes }: Library,
): Promise<Map<string, readonly ByteRange[]>> {
  const given = { origin: url, data, cacheSize: sizeBytes, policy: 'lru', warmRate: 0 };
  const { service, close } = await openCache(parseSettings(given));
  const { files } = service;
  const contents = [...files.names()].map((name) => [name, [...files.get(name)!.present]] as const);
  await close();
  return new Map(contents);
}
