import { expect, test } from 'vitest';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';

const segments = Object.fromEntries(
  Array.from({ length: 40 }, (_, i) => [`${i}.bin`, noise(20_000, i + 1)]),
);
const names = Object.keys(segments);

async function cacheOfFewLoaded(cacheSize: string) {
  const origin = await startOrigin(segments);
  const cache = await startCache({ origin: origin.url, cacheSize });
  const { workingSet, files } = cache.service;
  workingSet.maxUnindexed = 5;
  for (const name of names.slice(0, 20)) await cache.read(name);
  await expect.poll(() => files.loadedCount, { timeout: 10_000 }).toBeLessThanOrEqual(5);
  return { origin, cache };
}

test('files that have left memory are still hits', async () => {
  const { origin, cache } = await cacheOfFewLoaded('100MB');
  expect(await cache.stats()).toMatchObject({ videos: 20, usedBytes: 400_000 });
  await origin.stop();
  for (const name of names.slice(0, 20)) expect(await cache.read(name)).toEqual(segments[name]);
});

test('files that have left memory make room for others that are asked for more', async () => {
  const { cache } = await cacheOfFewLoaded('400kB');
  const wanted = names.slice(20, 24);
  const missBytesOfRound = async () => {
    const { missBytes } = await cache.stats();
    for (const name of wanted) expect(await cache.read(name)).toEqual(segments[name]);
    const after = await cache.stats();
    expect(after.usedBytes).toBeLessThanOrEqual(400_000);
    return after.missBytes - missBytes;
  };
  await expect.poll(missBytesOfRound, { timeout: 15_000, interval: 300 }).toBe(0);
  await cache.service.store.flush();
  expect(cache.service.store.disk.usedBytes).toBeGreaterThan(0);
});
