import * as fs from 'node:fs';
import { join } from 'node:path';
import { openSqlite } from '../../src/common/sqlite.js';
import { describe, expect, test } from 'vitest';
import { makeClip } from '../support/clips.js';
import { blockFiles } from '../support/disk.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const files = {
  'a.mp4': fs.readFileSync(await makeClip()),
  'b.bin': noise(1_200_000, 1),
  'c.bin': noise(1_200_000, 2),
};
type Cache = Awaited<ReturnType<typeof startCache>>;

async function expectExact(cache: Cache) {
  for (const [name, data] of Object.entries(files)) {
    expect((await cache.read(name)).equals(data), name).toBe(true);
  }
  expect((await cache.seek('a.mp4', 3)).start).toBeLessThanOrEqual(3);
}

/** With no memory, every read goes to the disk. */
async function filledCache() {
  const origin = await startOrigin(files);
  const given = { origin: origin.url, data: tempDir(), memory: 0 };
  const cache = await startCache(given);
  await expectExact(cache);
  await cache.service.store.flush();
  return { origin, given, cache };
}

/** It must have refilled, and not just passed the origin's bytes through. */
async function expectHealed({ origin, given }: Awaited<ReturnType<typeof filledCache>>) {
  const refilling = await startCache(given);
  await expectExact(refilling);
  await refilling.close();
  await origin.stop();
  await expectExact(await startCache(given));
}

function overwrite(path: string, at: number, bytes: Buffer) {
  const handle = fs.openSync(path, 'r+');
  fs.writeSync(handle, bytes, 0, bytes.length, at);
  fs.closeSync(handle);
}

const half = (path: string) => fs.statSync(path).size >> 1;
const HARMS: Record<string, (path: string) => void> = {
  truncated: (path) => fs.truncateSync(path, half(path)),
  altered: (path) => overwrite(path, half(path), noise(9000)),
  'altered at its start': (path) => overwrite(path, 0, noise(100)),
  deleted: (path) => fs.rmSync(path),
};
const databaseFiles = (data: string) =>
  ['cache/cache.sqlite', 'popularity.sqlite']
    .flatMap((name) => [join(data, name), join(data, `${name}-wal`)])
    .filter(fs.existsSync);

describe.each(Object.entries(HARMS))('%s', (_name, harm) => {
  test('every block, while running: it is noticed and fetched again', async () => {
    const { origin, given, cache } = await filledCache();
    const blocks = blockFiles(given.data);
    blocks.forEach(harm);
    await expectExact(cache);
    expect((await cache.stats()).damagedBlocks).toBeGreaterThanOrEqual(blocks.length - 1);
    await origin.stop();
    await expectExact(cache);
  });

  test.each(['stopped', 'running'])('each database, while %s', async (state) => {
    const filled = await filledCache();
    if (state === 'stopped') await filled.cache.close();
    databaseFiles(filled.given.data).forEach(harm);
    if (state === 'running') await expectExact(filled.cache);
    await filled.cache.close();
    await expectHealed(filled);
  });
});

test('two blocks that change places while it is stopped both fail their checksums', async () => {
  const { given, cache } = await filledCache();
  await cache.close();
  const [one, other] = blockFiles(given.data).filter((path) => half(path) === 2 ** 19);
  const bytes = fs.readFileSync(one!);
  fs.copyFileSync(other!, one!);
  fs.writeFileSync(other!, bytes);
  const again = await startCache(given);
  await expectExact(again);
  expect((await again.stats()).damagedBlocks).toBe(2);
});

test.each([
  'UPDATE files SET id = id + 10 WHERE id > 1; UPDATE files SET id = 15 - id WHERE id > 1',
  'UPDATE blocks SET file = file + 10 WHERE file > 1; UPDATE blocks SET file = 15 - file WHERE file > 1',
  'UPDATE blocks SET number = number + 1 WHERE number = 1',
  "UPDATE blocks SET bytes = 'many'",
  "UPDATE files SET facts = replace(facts, '1200000', '1100000')",
  'UPDATE indexes SET data = zeroblob(100)',
  'DELETE FROM files',
  'UPDATE seek_maps SET data = zeroblob(100)',
  'UPDATE totals SET bytes = 1e12, files = 1e9',
  'PRAGMA user_version = -5',
])('a catalog that is sound SQLite and wrong: %s', async (sql) => {
  const filled = await filledCache();
  await filled.cache.close();
  openSqlite(join(filled.given.data, 'cache/cache.sqlite')).exec(sql).close();
  await expectHealed(filled);
});

test('a data folder that is deleted while it runs is made again', async () => {
  const { origin, given, cache } = await filledCache();
  fs.rmSync(given.data, { recursive: true });
  await expect.poll(() => databaseFiles(given.data).length).toBe(4);
  // What is read before it has taken up the new catalog goes with the old one.
  await expect.poll(async () => (await cache.stats()).videos).toBe(0);
  await expectExact(cache);
  await cache.close();
  await origin.stop();
  await expectExact(await startCache(given));
});

test('damaged popularity is set aside, and the media stay', async () => {
  const { origin, given, cache } = await filledCache();
  await cache.close();
  await origin.stop();
  fs.writeFileSync(join(given.data, 'popularity.sqlite'), noise(5000));
  await expectExact(await startCache(given));
  expect(fs.readFileSync(join(given.data, 'popularity.sqlite.damaged'))).toEqual(noise(5000));
});
