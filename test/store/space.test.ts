import { spawnSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { diskUseBytes } from '../../bench/faults/disk-use.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

test('the whole folder stays within 110%, even when small files waste most of their pages', async () => {
  const cacheSize = 5_300_000;
  const [small, large] = [noise(100), noise(3_000_000)];
  const origin = await startOrigin({ a: large, b: large, c: large });
  const cache = await startCache({ origin: origin.url, cacheSize, policy: 'lru' });
  for (let i = 0; i < 150; i++) {
    origin.files[`small-${i}`] = small;
    await cache.read(`small-${i}`);
  }
  await cache.service.store.flush();
  // Only a look at the folder as it is now can bring this down again.
  cache.service.store.disk.limitBytes = Infinity;
  await expect.poll(() => cache.service.store.disk.limitBytes).toBeLessThan(1.05 * cacheSize);
  for (const name of ['a', 'b', 'c']) {
    expect((await cache.read(name)).equals(large)).toBe(true);
    await cache.service.store.flush();
    expect(diskUseBytes(cache.settings.data)).toBeLessThanOrEqual(1.1 * cacheSize);
  }
  expect(diskUseBytes(cache.settings.data)).toBeGreaterThan(0.8 * cacheSize);
});

test('an origin that answers every path cannot fill the catalog, or push out a video', async () => {
  const origin = await startOrigin();
  const [page, video] = [noise(50), noise(500_000)];
  origin.files = new Proxy({}, { get: (_, name) => (name === 'video' ? video : page) });
  const cache = await startCache({ origin: origin.url, cacheSize: '20MB' });
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  await cache.read('video');
  // The video is now the only file that is not in use.
  vi.setSystemTime(Date.now() + 10_000);
  for (let i = 0; i < 1020; i++) await cache.service.resolver.open(`page-${i}`);
  expect(cache.service.files.size).toBeLessThanOrEqual(1000);
  cache.service.store.disk.limitBytes = Infinity;
  await expect.poll(() => cache.service.store.disk.limitBytes).toBeLessThan(Infinity);

  vi.setSystemTime(Date.now() + 10_000);
  await expect.poll(() => cache.service.files.size).toBeLessThanOrEqual(900);
  await origin.stop();
  expect((await cache.read('video')).equals(video)).toBe(true);
});

/** A file system of 3 MB. Undefined where mounting is not allowed. */
function smallDisk() {
  const path = tempDir();
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=3m', 'tmpfs', path]).status !== 0) return;
  onTestFinished(() => void spawnSync('umount', ['-l', path]));
  return path;
}

function fill(disk: string) {
  expect(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(4e6))).toThrow(/ENOSPC/);
}

test.for(['before the first start', 'while it runs', 'between two runs'])(
  'on a disk that fills up %s, it serves on, and caches again once there is room',
  async (moment, { skip }) => {
    const disk = smallDisk() ?? skip('mounting is not allowed');
    const files = { large: noise(5_000_000), small: noise(200_000, 2) };
    const origin = await startOrigin(files);
    const given = { origin: origin.url, data: join(disk, 'data'), memory: 0 };
    if (moment === 'before the first start') fill(disk);
    let cache = await startCache(given);
    await cache.read('large', 0, 700_000);
    if (moment === 'between two runs') await cache.close();
    if (moment !== 'before the first start') fill(disk);
    if (moment === 'between two runs') cache = await startCache(given);
    for (const name of ['large', 'small', 'large'] as const) {
      expect((await cache.read(name)).equals(files[name])).toBe(true);
      await cache.service.store.flush();
    }

    rmSync(join(disk, 'filler'));
    await cache.read('small');
    await cache.service.store.flush();
    await origin.stop();
    expect((await cache.read('small')).equals(files.small)).toBe(true);
  },
);

test('removing many blocks lets other work in meanwhile', async () => {
  const origin = await startOrigin({ a: noise(10) });
  const { service } = await startCache({ origin: origin.url });
  const stored = service.store.open(999);
  const data = noise(100);
  for (let start = 0; start < 600 << 20; start += 1 << 20)
    service.store.put(stored, { start, end: start + data.length }, [{ start, data }]);
  await service.store.flush();
  service.store.drop(stored, { start: 0, end: Infinity });
  const flushed = service.store.flush();
  await setImmediate();
  expect(service.store.disk.usedBytes).toBeGreaterThan(0);
  await flushed;
  expect(service.store.disk.usedBytes).toBe(0);
});
