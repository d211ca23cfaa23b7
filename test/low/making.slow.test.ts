import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ask, film, makeFilm, NAME, startSite, stateOf } from './support.js';

test('without warm, it is made from bytes that pass, and only for titles that the player asks for', async () => {
  const { cache, origin } = await startSite({ [NAME]: await film(), 'b.mp4': await film() });
  await cache.read('b.mp4');
  await cache.seek('b.mp4', 4);
  const { tracks } = (await (await ask(cache, 'stream', 0)).json()) as any;
  await (await fetch(`${cache.url}/hls/${NAME}/${tracks[0].prefix}-2.m4s`)).arrayBuffer();
  await expect.poll(async () => (await ask(cache, 'low', 7)).status).toBe(200);
  expect((await ask(cache, 'low', 4)).status).toBe(204);
  expect(origin.sentBytes).toBeLessThan(1.5 * origin.files[NAME]!.length);
  expect(await stateOf(cache, 'b.mp4')).toEqual({ share: 0 });
});

test('seeks that find no stretch let the policy fetch some, in proportion', async () => {
  const { cache } = await startSite(
    { [NAME]: await makeFilm(30, 3) },
    { cacheSize: '700kB', warmRate: '1Gbit' },
  );
  await ask(cache, 'stream', 0);
  await expect.poll(() => cache.service.files.size).toBe(2);
  await sleep(1000);
  expect((await stateOf(cache)).share).toBe(0);
  await ask(cache, 'seek', 20);
  await expect.poll(async () => (await stateOf(cache)).share).toBeGreaterThan(0);
  await sleep(1000);
  expect((await stateOf(cache)).share).toBeLessThan(0.5);
});

test('warm gives way to a viewer, and then goes on', async () => {
  const files = { [NAME]: await film(), 'b.mp4': await film() };
  const { cache, origin, link, admin } = await startSite(files);
  for (const name in files) await cache.seek(name, 0);
  link.link = { roundTripMs: 0, bytesPerSecond: 2e6 };
  const { carriedBytes } = link;
  const warming = admin('warm', { videos: [NAME] });
  await expect.poll(() => link.carriedBytes).toBeGreaterThan(carriedBytes + 300_000);
  const asked = origin.requests.length;
  await cache.read('b.mp4', 1_000_000, 1_200_000);
  expect(origin.requests.slice(asked).filter(({ name }) => name === NAME).length).toBeLessThan(2);
  expect((await warming).videos[0].low).toEqual({ share: 1 });
});

test('what warm reads to make it does not fill the cache', async () => {
  const { cache, admin } = await startSite({ [NAME]: await film() }, { cacheSize: '2MB' });
  expect((await admin('warm', { videos: [NAME] })).videos[0].low).toEqual({ share: 1 });
  expect((await cache.stats()).usedBytes).toBeLessThan(800_000);
});

test('a cache that is too small says so, and does not make the rest again and again', async () => {
  const { cache, admin } = await startSite({ [NAME]: await film() }, { cacheSize: '100kB' });
  const [{ low }] = (await admin('warm', { videos: [NAME] })).videos;
  expect(low.share).toBeLessThan(1);
  expect(low.failure).toBe('the cache has no room for more');
  await cache.read(NAME);
  await sleep(1500);
  expect((await cache.stats()).lowSeconds).toBeCloseTo(9, 0);
});
