// What Node needs to cache at all: pieces are checksummed, and kept in a ring on disk. It has no policy.
import { once } from 'node:events';
import { open } from 'node:fs/promises';
import { createServer, type IncomingHttpHeaders, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { crc32 } from 'node:zlib';
import { Pool } from 'undici';

interface Piece {
  readonly chunks: Buffer[];
  readonly headers: IncomingHttpHeaders;
}

const PIECE_BYTES = 2 ** 20;
const MAX_WRITES = 64;
const [origin, path, cacheBytes] = process.argv.slice(2);
const pool = new Pool(origin!, { connections: 64 });
const ring = await open(path!, 'w+');
const stored = new Map<string, { at: number; sum: number; headers: IncomingHttpHeaders }>();
let [ringAt, writes] = [0, 0];

function store(key: string, { chunks, headers }: Piece): void {
  const sum = chunks.reduce((before, chunk) => crc32(chunk, before), 0);
  if (writes >= MAX_WRITES) return;
  const length = Number(headers['content-length']);
  const at = ringAt + length > Number(cacheBytes) ? 0 : ringAt;
  [ringAt, writes] = [at + length, writes + 1];
  void ring.writev(chunks, at).then(() => (writes--, stored.set(key, { at, sum, headers })));
}

async function pieceOf(path: string, range: string): Promise<Piece> {
  const known = stored.get(path + range);
  if (known) {
    const bytes = Buffer.allocUnsafe(Number(known.headers['content-length']));
    await ring.read(bytes, 0, bytes.length, known.at);
    // The checksum also shows when the ring has come round.
    if (crc32(bytes) === known.sum) return { chunks: [bytes], headers: known.headers };
  }
  const piece = await new Promise<Piece>((resolve, reject) => {
    const chunks: Buffer[] = [];
    let headers: IncomingHttpHeaders;
    pool.dispatch(
      { method: 'GET', path, headers: { range } },
      {
        onRequestStart: () => {},
        onResponseStart: (_, __, given) => (headers = given),
        onResponseData: (_, chunk) => chunks.push(chunk),
        onResponseEnd: () => resolve({ chunks, headers }),
        onResponseError: (_, error) => reject(error),
      },
    );
  });
  store(path + range, piece);
  return piece;
}

async function answer(path: string, range: string | undefined, out: ServerResponse): Promise<void> {
  const [first = 0, last = Infinity] = range?.match(/\d+/g)?.map(Number) ?? [];
  for (let at = first, end = last + 1; at < end && !out.destroyed;) {
    const stop = end - at <= PIECE_BYTES ? end : at - (at % PIECE_BYTES) + PIECE_BYTES;
    const { chunks, headers } = await pieceOf(path, `bytes=${at}-${stop - 1}`);
    if (!out.headersSent) {
      const sizeBytes = Number(headers['content-range']!.split('/')[1]);
      end = Math.min(end, sizeBytes);
      if (range) out.setHeader('Content-Range', `bytes ${first}-${end - 1}/${sizeBytes}`);
      out.writeHead(range ? 206 : 200, { 'Content-Length': end - first });
    }
    for (const chunk of chunks) out.write(chunk);
    if ((at = stop) < end && out.writableNeedDrain) await once(out, 'drain');
  }
  out.end();
}

const server = createServer(({ url, headers }, out) => {
  answer(url!.slice('/media'.length), headers.range, out).catch(() => out.destroy());
}).listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
