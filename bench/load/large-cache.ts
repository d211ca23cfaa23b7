// A restart of a 2 TB cache with a million blocks: of long films, and of small files.
import { execFileSync } from 'node:child_process';
import { closeSync, ftruncateSync, mkdirSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { median, quantile } from 'simple-statistics';
import { Pool } from 'undici';
import { packIndex } from '../../src/titles/index-cache.js';
import { withFileSource } from '../../src/ingest/file-source.js';
import { FORMATS_REVISION } from '../../src/ingest/formats.js';
import { indexSource } from '../../src/ingest/index-file.js';
import { seededRandom } from '../../src/stats/random.js';
import { BLOCK_BYTES, type ExtentRow } from '../../src/storage/block.js';
import { Catalog } from '../../src/storage/catalog.js';
import { makeFilm } from '../film.js';
import {
  peakResidentBytes,
  scratchFolder,
  startBareServer,
  startSeekcache,
  statsOf,
} from '../processes.js';
import type { Row } from '../table.js';

const BLOCKS = 1_000_000;
const RUN_SECONDS = 60;
const REQUESTS_PER_SECOND = 200;
const READ_BYTES = 64 * 1024;
/** What the server notes of a segment when it first caches it. */
const NOT_A_FILM = { cause: 'the file is MPEG-TS', revision: FORMATS_REVISION };

/** A CRC of fixed data is affine in its seed, which spares reading a terabyte of zeros. */
function checksumOfZeros(): (seed: number) => number {
  const zeros = Buffer.alloc(READ_BYTES);
  const base = crc32(zeros, 0);
  const bits = Array.from({ length: 32 }, (_, bit) => crc32(zeros, 2 ** bit) ^ base);
  return (seed) =>
    bits.reduce((sum, flip, bit) => ((seed >>> bit) & 1 ? sum ^ flip : sum), base) >>> 0;
}

/** A data folder whose blocks are sparse files of zeros. Films have the index of a real one. */
async function fill(
  origin: string,
  sizeBytes: number,
  film: string | undefined,
): Promise<[string, number]> {
  const data = scratchFolder();
  for (let i = 0; i < 16; i++) mkdirSync(join(data, `cache/blocks/${i}`), { recursive: true });
  const catalog = new Catalog(join(data, 'cache/cache.sqlite'), 4e6, console.error);
  const indexed = film ? await withFileSource(film, indexSource) : undefined;
  const index = indexed && (await packIndex(indexed.map, indexed.table));
  const checksumOf = checksumOfZeros();
  const bytes = Math.min(sizeBytes, BLOCK_BYTES);
  const blocksEach = Math.floor(sizeBytes / bytes);
  const count = Math.ceil(BLOCKS / blocksEach);
  const addFile = (name: string): void => {
    const facts = {
      info: { sizeBytes, etag: '"zeros"' },
      location: `${origin}/${name}`,
      checkedMs: Date.now(),
    };
    const settled = index ? { fingerprint: name } : { refusal: NOT_A_FILM };
    const id = ++catalog.lastId;
    catalog.saveFile(id, name, JSON.stringify({ ...facts, ...settled }));
    if (index) catalog.saveIndex(id, index.map, index.table, Infinity);
    const rows: [number, ExtentRow][] = [];
    for (let number = 0, runs = `[0,${bytes}]`; number < blocksEach; number++) {
      const sums = new Array(bytes / READ_BYTES).fill(checksumOf(crc32(`${id} ${number} ${runs}`)));
      rows.push([id, { number, bytes, runs, checksums: JSON.stringify(sums) }]);
      const handle = openSync(join(data, `cache/blocks/${id % 16}/${id}-${number}`), 'w');
      ftruncateSync(handle, bytes);
      closeSync(handle);
    }
    catalog.replaceExtents([], rows);
  };
  for (let file = 0; file < count;) {
    catalog.file.batch(() => {
      for (let blocks = 0; blocks < 20_000 && file < count; blocks += blocksEach)
        addFile(`${file++}.mp4`);
    });
  }
  catalog.file.close();
  // A real cache has had days to reach the disk, and does not start beside a million pending writes.
  execFileSync('sync');
  return [data, count];
}

async function restart(what: string, sizeBytes: number, film?: string): Promise<Row> {
  const origin = await startBareServer(sizeBytes);
  const [data, count] = await fill(origin.url, sizeBytes, film);
  const random = seededRandom(1);
  const readable =
    Math.floor(sizeBytes / Math.min(sizeBytes, BLOCK_BYTES)) * Math.min(sizeBytes, BLOCK_BYTES);
  const startedMs = performance.now();
  const server = await startSeekcache({ origin: origin.url, 'cache-size': '2TB', data });
  const pool = new Pool(server.url);
  const hit = async (): Promise<number> => {
    const sentMs = performance.now();
    const start = READ_BYTES * Math.floor((random() * readable) / READ_BYTES);
    const headers = { range: `bytes=${start}-${start + READ_BYTES - 1}` };
    const path = `/media/${Math.floor(random() * count)}.mp4`;
    const { statusCode, body } = await pool.request({ method: 'GET', path, headers });
    await body.arrayBuffer();
    if (statusCode !== 206) throw new Error(`${path} gave ${statusCode}.`);
    return performance.now() - sentMs;
  };
  await hit();
  const firstMs = performance.now();
  // Requests keep their pace whatever the answers do, so a pause counts for all that it holds up.
  const hits: Promise<number>[] = [];
  while (hits.length < RUN_SECONDS * REQUESTS_PER_SECOND) {
    await sleep(
      Math.max(0, firstMs + (1000 * hits.length) / REQUESTS_PER_SECOND - performance.now()),
    );
    hits.push(hit());
  }
  const latenciesMs = await Promise.all(hits);
  const { videos, missBytes, usedBytes } = await statsOf(server);
  if (missBytes! > 0) throw new Error('Not all were hits.');
  const row = {
    Holding: what,
    Files: videos!,
    'Cached (GB)': usedBytes! / 1e9,
    'First byte (ms)': firstMs - startedMs,
    'Hit p50 (ms)': median(latenciesMs).toFixed(1),
    'Hit p99 (ms)': quantile(latenciesMs, 0.99).toFixed(1),
    'Peak resident (MB)': peakResidentBytes(server.pid) / 1e6,
  };
  await Promise.all([pool.close(), server.stop(), origin.stop()]);
  rmSync(data, { recursive: true });
  return row;
}

export async function measureLargeCache(only: string): Promise<Row[]> {
  const film = await makeFilm(7200, 2);
  const sizeBytes = await withFileSource(film, async (source) => source.sizeBytes);
  const rows: Row[] = [];
  if ('films'.includes(only)) rows.push(await restart('Two-hour films', sizeBytes, film));
  if ('segments'.includes(only)) rows.push(await restart('1 MiB segments', BLOCK_BYTES));
  return rows;
}
