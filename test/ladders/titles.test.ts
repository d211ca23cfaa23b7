import { expect, test, vi } from 'vitest';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { FAR, HIGH_BYTES, LOW_BYTES, madeUpLadder, mediaPlaylist, startLadder } from './support.js';

const MAIN = 'film/main.m3u8';
const OWN = `&bandwidth=${2 * HIGH_BYTES}`;
const adminToken = 'a-token-for-the-tests';
const waiting = { timeout: 20_000 };

async function warmed(given = {}) {
  const site = await startLadder(madeUpLadder(), given);
  await site.cache.service.titles.open(MAIN);
  await site.cache.warm();
  return site;
}

test('a low start lasts until the viewer’s own rendition can be there, which is fetched at once', async () => {
  const { seek, asked } = await warmed();
  // A segment of `high` takes 2.3 s, so it is in time after 3.5 s and late after 1 s.
  expect(await seek(MAIN, 40.5, OWN)).toMatchObject({ start: 40.5, renditionUntil: 44 });
  await vi.waitFor(() => expect(asked('film/high11.ts')).toBe(1), waiting);
  expect(await seek(MAIN, 83, OWN)).toMatchObject({ start: 83, renditionUntil: 88 });
  await vi.waitFor(() => expect(asked('film/high22.ts')).toBe(1), waiting);
  expect(['high10', 'high20', 'high21'].map((name) => asked(`film/${name}.ts`))).toEqual([0, 0, 0]);
});

test.each([
  ['--keep-rendition', { keepRendition: true }, OWN],
  ['a high price', { lowPrice: 5000 }, OWN],
  ['a viewer’s own choice', {}, `${OWN}&rendition=keep`],
  ['a viewer of the lowest rendition', {}, `&bandwidth=${2 * LOW_BYTES}`],
])('%s means no low start', async (_, given, query) => {
  const { seek, cache } = await warmed(given);
  for (const number of [10, 11]) await cache.read(`film/low${number}.ts`);
  const answer = await seek(MAIN, 41, query);
  expect(answer.start).toBe(41);
  expect(answer).not.toHaveProperty('rendition');
});

test('a player that cannot be told a rendition still starts early', async () => {
  const { seek, cache } = await warmed();
  // As another cache's prefetch, which is no viewing and so brings no next segment.
  const headers = { 'CDN-Loop': 'edge; purpose=background' };
  await (await fetch(cache.mediaUrl('film/high10.ts'), { headers })).arrayBuffer();
  const { start, cached } = await seek(MAIN, 44.5, `${OWN}&rendition=keep`);
  expect(cached).toBe(true);
  expect(start).toBeGreaterThanOrEqual(40);
  expect(start).toBeLessThan(44);
});

test('without the script, seeks are read from the order of segments, across renditions', async () => {
  const { cache, asked } = await warmed();
  for (const name of ['high0', 'high1', 'low2', 'high3', 'high20'])
    await cache.read(`film/${name}.ts`);
  await vi.waitFor(() => expect(asked('film/high21.ts')).toBe(1), waiting);
  for (const name of ['high21', 'low22']) await cache.read(`film/${name}.ts`);
  expect(asked('film/high21.ts')).toBe(1);
  expect(cache.service.history.of(MAIN)).toMatchObject([
    { positionSeconds: 0 },
    { positionSeconds: 82, isExact: true },
  ]);
});

test('a small cache keeps the lowest rendition everywhere, and the viewers’ own at the hot spot', async () => {
  // Large enough that the catalog's own room, which varies, does not count.
  const [count, scale] = [100, 5];
  const cacheSize = scale * (count * LOW_BYTES + 8 * HIGH_BYTES);
  const given = { cacheSize, originRate: '2Mbit' };
  const { cache, seek, cachedBytes } = await startLadder(madeUpLadder(count, scale), given);
  const own = `&bandwidth=${2 * scale * HIGH_BYTES}`;
  await cache.service.titles.open(MAIN);
  for (let i = 0; i < 20; i++) await seek(MAIN, 200.5, `${own}&session=${i}&buffered=1`);
  await cache.warm();
  // One viewer plays on through a cold stretch, which is more than the whole cache.
  for (let number = 70; number < 90; number++) await cache.read(`film/high${number}.ts`);
  const lows = Array.from({ length: count }, (_, i) => cachedBytes(`film/low${i}.ts`));
  expect(lows.filter((bytes) => bytes === scale * LOW_BYTES).length).toBeGreaterThan(0.9 * count);
  expect(await seek(MAIN, 200.5, own)).not.toHaveProperty('rendition');
  expect(await seek(MAIN, 100.5, own)).toMatchObject({ cached: true, rendition: { height: 180 } });
});

test('a title is pinned and purged whole, also after a restart', async () => {
  const [files, data] = [{ ...madeUpLadder(10), 'film/other.ts': noise(100) }, tempDir()];
  const first = await startLadder(files, { adminToken, data });
  await first.cache.read('film/other.ts');
  const sizeBytes = Object.values(files).reduce((sum, file) => sum + file.length, -100);
  const whole = { videos: [{ name: MAIN, sizeBytes, cachedBytes: sizeBytes }] };
  expect(await first.admin('pin', { videos: [MAIN] })).toMatchObject(whole);
  await first.cache.close();

  const { admin, cache } = await startLadder(files, { adminToken, data });
  expect(await admin('pins')).toMatchObject(whole);
  expect(await admin('purge', { videos: [MAIN] })).toMatchObject(whole);
  await cache.warm();
  expect([...cache.service.files.names()]).toEqual(['film/other.ts']);
});

test('segments that are not in memory are known to be cached, and are not fetched again', async () => {
  const data = tempDir();
  const { origin, cache: first } = await warmed({ data });
  await first.close();
  origin.requests = [];
  const cache = await startCache({ origin: origin.url, ...FAR, data });
  const { files } = cache.service;
  for (const file of [...files.loaded()]) files.unload(file);
  await cache.warm();
  expect(origin.requests).toEqual([]);
  expect(await cache.seek(MAIN, 50)).toMatchObject({ cached: true, rendition: { height: 180 } });
});

test('a title follows its playlists when they change', async () => {
  const { origin, cache } = await warmed({ revalidate: 0, stale: 0 });
  origin.files['film/low.m3u8'] = mediaPlaylist(['new0.ts']);
  await cache.read('film/low.m3u8');
  await vi.waitFor(
    () =>
      expect(
        cache.service.ladders.playlists.titleOf(cache.service.files.get(MAIN)!),
      ).resolves.toMatchObject({
        ladder: { renditions: [{ pictures: { starts: { length: 2 } } }, {}] },
      }),
    waiting,
  );
});

test('what a seek starts on is confirmed before it expires', async () => {
  const { origin, cache, asked } = await startLadder(madeUpLadder(5), { warmRate: '80Mbit' });
  origin.headers['cache-control'] = 'max-age=2';
  await cache.service.titles.open(MAIN);
  await vi.waitFor(() => expect(asked('film/low3.ts')).toBeGreaterThanOrEqual(3), waiting);
  const release = origin.hold();
  expect(await cache.read('film/low3.ts')).toEqual(origin.files['film/low3.ts']);
  release();
  // A segment that has been replaced is found out in the same way.
  origin.files['film/low3.ts'] = noise(LOW_BYTES, 99);
  const { files } = cache.service;
  const old = files.get('film/low3.ts')!;
  await vi.waitFor(() => expect(old.isDiscarded).toBe(true), waiting);
});
