import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { Lister } from '../../src/upstream/listing/lister.js';
import { DirectoryOrigin } from '../../src/upstream/directory-origin.js';
import { NEAR, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

async function setUp(data: Buffer, given = {}) {
  const folder = tempDir();
  const path = join(folder, 'a.m4s');
  fs.writeFileSync(path, data);
  fs.utimesSync(path, 1e9, 1e9);
  const cache = await startCache({ origin: folder, ...NEAR, ...given });
  const etag = async () =>
    (await fetch(cache.mediaUrl('a.m4s'), { method: 'HEAD' })).headers.get('etag');
  return { folder, path, cache, etag };
}

test('a chmod or a hard link cuts no read, and keeps the ETag and the cached bytes', async () => {
  const data = noise(30_000_000);
  const { path, cache, etag } = await setUp(data);
  const before = await etag();
  const file = cache.service.files.get('a.m4s')!;
  let changes = 0;
  const onProgress = () => void (changes++ < 20 && fs.chmodSync(path, changes % 2 ? 0o640 : 0o644));
  expect((await ask(cache.mediaUrl('a.m4s'), { onProgress })).body.equals(data)).toBe(true);
  fs.linkSync(path, join(tempDir(), 'backup'));
  await expect
    .poll(async () => (await etag(), file.metadata.info.stamp))
    .toContain(fs.statSync(path, { bigint: true }).ctimeNs);
  expect([await etag(), file.isDiscarded]).toEqual([before, false]);
  await cache.close();
  const { info } = await new DirectoryOrigin(join(path, '..')).read('a.m4s', { start: 0, end: 0 });
  expect(info.etag).toBe(before);
});

test('one changed byte is caught, though size and date stay', async () => {
  const data = noise(3_000_000);
  const { path, cache } = await setUp(data);
  await cache.read('a.m4s');
  data[1_234_567]! ^= 1;
  fs.writeFileSync(path, data);
  fs.utimesSync(path, 1e9, 1e9);
  await expect.poll(async () => (await cache.read('a.m4s')).equals(data)).toBe(true);
});

test('a name is found however its accents are written', async () => {
  const { folder, cache } = await setUp(noise(9));
  fs.mkdirSync(join(folder, 'Vidéos'.normalize('NFD')));
  fs.writeFileSync(join(folder, 'Vidéos'.normalize('NFD'), 'été.mp4'.normalize('NFC')), noise(9));
  for (const form of ['NFC', 'NFD']) {
    expect(await cache.read('Vidéos/été.mp4'.normalize(form))).toEqual(noise(9));
  }
  await expect(cache.read('Vidéos/éte.mp4')).rejects.toThrow('404');
});

test('links to other disks need a setting, which the refusal names', async () => {
  const { folder, cache } = await setUp(noise(9));
  const disk = tempDir();
  fs.writeFileSync(join(disk, 'b.mp4'), noise(9));
  fs.symlinkSync(disk, join(folder, 'disk'));
  fs.symlinkSync(folder, join(disk, 'loop'));
  await expect(cache.read('disk/b.mp4')).rejects.toThrow(/^404.*--follow-links/);
  const following = await startCache({ origin: folder, followLinks: 'yes' });
  expect(await following.read('disk/b.mp4')).toEqual(noise(9));
  const listed = [];
  for await (const { path } of new Lister(
    new DirectoryOrigin(folder, { followLinks: true }),
  ).walk())
    listed.push(path);
  expect(listed).toEqual(['a.m4s', 'disk/b.mp4']);
});

test('a file over the limit is refused', async () => {
  const { path, cache } = await setUp(noise(9));
  fs.truncateSync(path, 3e12);
  await expect(cache.read('a.m4s', 0, 2)).rejects.toThrow(/^422.*larger than 1 TB/);
});
