import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { DirectoryOrigin } from '../../src/upstream/directory-origin.js';
import { packagePath } from '../../src/common/package-path.js';
import { saveMeasured } from '../../src/storage/measured-distortion.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const clip = readFileSync(await makeClip({ seconds: 40, videoKbps: 800 }));
const FAR = { roundTrip: 300, originRate: '4Mbit' };

async function setUp(settings = {}) {
  const origin = await startOrigin({ 'a.mp4': clip, 'b.mp4': clip, 'noise.mp4': noise(5000) });
  const cache = await startCache({ origin: origin.url, ...FAR, ...settings });
  const file = await cache.service.titles.openIndexed('a.mp4');
  const { video, gopStarts } = file.video.index();
  /** Reads as Chromium would, from the block with this second's keyframe. */
  const play = (second: number, name = 'a.mp4', bytes = 150_000) => {
    const start = video.offsets[gopStarts[second]!]! & ~0x7fff;
    return cache.read(name, start, start + bytes);
  };
  return { origin, cache, file, play };
}

test('a seek is cold at first, and starts from the cache once its prefix is prefetched', async () => {
  const { cache } = await setUp({ cacheSize: '500kB' });
  const cold = await cache.seek('a.mp4', 30.5);
  expect(cold.cached).toBe(false);
  expect(cold.expectedWaitMs).toBeGreaterThan(300);
  for (let i = 0; i < 5; i++) await cache.seek('a.mp4', 30.5);
  await cache.warm();
  const warm = await cache.seek('a.mp4', 30.5);
  expect(warm).toMatchObject({ cached: true, expectedWaitMs: 0 });
  expect(warm.start).toBeGreaterThan(29);
  expect(warm.start).toBeLessThanOrEqual(30.5);
});

test.each([
  ['video=a.mp4', 400, /"t"/],
  ['video=a.mp4&t=-1', 400, /"t"/],
  ['video=a.mp4&t=1e999', 400, /"t"/],
  ['video=a.mp4&t=1&t=2', 400, /only once/],
  ['t=1', 400, /video/],
  ['video=../a.mp4&t=1', 400, /climb/],
  ['video=missing.mp4&t=1', 404, /missing\.mp4/],
  ['video=noise.mp4&t=1', 422, /no index/],
])('/api/seek?%s answers %i', async (query, status, cause) => {
  const { cache } = await setUp();
  const response = await fetch(`${cache.url}/api/seek?${query}`);
  expect(response.status).toBe(status);
  expect((await response.json()).error).toMatch(cause);
});

test('a survey model changes where a seek starts', async () => {
  const startWith = async (msPerEarlySecond: number) => {
    const model = join(tempDir(), 'model.json');
    writeFileSync(model, JSON.stringify({ version: 1, msPerEarlySecond }));
    const { cache, play } = await setUp({ model });
    await play(20);
    return (await cache.seek('a.mp4', 23)).start;
  };
  expect(await startWith(50)).toBeLessThan(21);
  expect(await startWith(1000)).toBe(23);
});

test('a player without the script builds popularity, and one with it counts once', async () => {
  const { cache, play } = await setUp();
  await play(10);
  await cache.seek('a.mp4', 30);
  await play(30);
  expect(
    cache.service.history.of('a.mp4').map((v) => [Math.floor(v.positionSeconds), v.isExact]),
  ).toEqual([
    [10, true],
    [30, false],
  ]);
});

test('a seek counts once, though its read comes first or begins behind what the browser has', async () => {
  const origin = await startOrigin({ 'a.mp4': clip });
  const { service, read, seek, stats } = await startCache({ origin: origin.url, policy: 'lru' });
  const map = (await service.titles.openIndexed('a.mp4')).video.map();
  const byteAt = (seconds: number) => map.tracks[0].startOf(seconds);
  await read('a.mp4', byteAt(20), byteAt(26));
  await seek('a.mp4', 20.25);
  await seek('a.mp4', 15);
  await read('a.mp4', byteAt(15), byteAt(20));
  await read('a.mp4', byteAt(26), byteAt(27));
  await seek('a.mp4', 5);
  await read('a.mp4', byteAt(27), byteAt(28));
  expect((await stats()).viewings).toBe(3);
  const positions = service.history.of('a.mp4').map((past) => past.positionSeconds);
  expect(positions).toEqual([20.25, 15, 5]);
});

test('seeks from one client that never watches stop counting', async () => {
  const { cache, play } = await setUp({ seekLimit: 5 });
  for (let i = 0; i < 12; i++) {
    await play(Math.floor((await cache.seek('a.mp4', 2 * i)).start));
  }
  expect((await cache.stats()).uncountedSeeks).toBe(0);
  for (let i = 0; i < 40; i++) expect((await cache.seek('b.mp4', i)).start).toBeLessThanOrEqual(i);
  expect(cache.service.history.of('b.mp4').length).toBeLessThanOrEqual(6);
  const { start } = await cache.seek('b.mp4', 11);
  await play(Math.floor(start), 'b.mp4');
  expect(cache.service.history.of('b.mp4').at(-1)).toMatchObject({ positionSeconds: 11 });
});

test('frames and popularity survive a restart, with the origin down', async () => {
  const { cache, origin, play } = await setUp({ policy: 'papa', cacheSize: '600kB' });
  for (let i = 0; i < 3; i++) await cache.seek('a.mp4', 21);
  await cache.warm();
  const before = await play(20, 'a.mp4', 60_000);
  await expect.poll(() => cache.service.fills.runningCount).toBe(0);
  const { usedBytes } = await cache.stats();
  await cache.close();
  await origin.stop();

  const again = await startCache({
    origin: origin.url,
    ...FAR,
    data: cache.settings.data,
    policy: 'papa',
    revalidate: 0,
  });
  expect((await again.stats()).usedBytes).toBe(usedBytes);
  expect(again.service.history.of('a.mp4').map((v) => v.positionSeconds)).toEqual([21, 21, 21]);
  expect(await again.seek('a.mp4', 21)).toMatchObject({ cached: true });
  const start = clip.indexOf(before);
  expect((await again.read('a.mp4', start, start + 60_000)).equals(before)).toBe(true);
});

test('a smaller cache after a restart frees the disk', async () => {
  const { cache, origin } = await setUp();
  await cache.read('a.mp4');
  await cache.close();
  const again = await startCache({
    origin: origin.url,
    data: cache.settings.data,
    cacheSize: '1MB',
  });
  await expect.poll(async () => (await again.stats()).diskBytes).toBeLessThan(1.1e6);
  expect((await again.read('a.mp4')).equals(clip)).toBe(true);
});

test('a running server takes up a new measurement of distortion', async () => {
  const { cache, file } = await setUp();
  const index = file.video.index();
  saveMeasured(cache.settings.data, { ...index, distortion: index.distortion.map(() => 7) });
  await expect.poll(() => file.video.index().distortion[5]).toBe(7);
});

test('background warming fetches prefixes, and gives way to a viewer', async () => {
  const { cache, origin, play } = await setUp({ warmRate: '80Mbit' });
  const before = origin.requests.length;
  const release = origin.hold();
  await expect.poll(() => origin.requests.length).toBeGreaterThan(before);
  const viewer = play(39, 'a.mp4', 20_000);
  await expect.poll(() => cache.service.fills.runningCount).toBe(1);
  release();
  await viewer;
  await expect
    .poll(async () => (await cache.seek('a.mp4', 17)).cached, { interval: 200 })
    .toBe(true);
});

test("a seek that is not cached starts its fetch at once, and the player's request shares it", async () => {
  const { cache, origin, play } = await setUp({ policy: 'lru' });
  cache.holdFetches();
  const before = origin.requests.length;
  const release = origin.hold();
  await cache.seek('a.mp4', 30);
  const viewer = play(30);
  await expect.poll(() => cache.service.overload.readers).toBe(1);
  release();
  await viewer;
  // The player alone would have asked for no more than it reads.
  expect(origin.requests.slice(before).map(({ start, end }) => end - start)).toEqual([524_288]);
});

test('a seek cancels the fetch of the seek before it, if the player never came for that', async () => {
  const { cache, origin, file } = await setUp({ policy: 'lru' });
  cache.holdFetches();
  const release = origin.hold();
  const running = () => [...file.fills].filter(({ isOver }) => !isOver);
  await cache.seek('a.mp4', 20);
  await expect.poll(running).toHaveLength(1);
  const [first] = running();
  await cache.seek('a.mp4', 30);
  await expect.poll(() => first!.isCancelled).toBe(true);
  expect(running()).toHaveLength(1);
  release();
});

test('warming finds the videos after a listing has failed', async () => {
  const origin = new DirectoryOrigin(packagePath('media'));
  vi.spyOn(origin, 'list').mockImplementationOnce(async function* () {
    yield await Promise.reject(new Error('The store is busy.'));
  });
  const cache = await startCache({ warmRate: '800Mbit' }, { origin });
  await expect.poll(() => cache.service.files.size).toBeGreaterThan(0);
});

test('a hint fetches its spot even when the policy wants nothing', async () => {
  const { cache, file } = await setUp({ warmRate: '80Mbit', policy: 'lru' });
  expect((await fetch(`${cache.url}/api/hint?video=a.mp4&t=25`)).status).toBe(204);
  await expect.poll(() => cache.service.cache.decideSeek(file.video, 25).isCached).toBe(true);
});

test('a hint that is taken back hangs up on the origin, and neither counts as a seek', async () => {
  const { cache, origin } = await setUp({ warmRate: '80Mbit', policy: 'lru' });
  await expect.poll(() => origin.open).toBe(0);
  origin.hold();
  const hint = `${cache.url}/api/hint?video=a.mp4&t=25&session=s`;
  await fetch(hint);
  await expect.poll(() => origin.open).toBeGreaterThan(0);
  await fetch(`${hint}&cancel=1`);
  await expect.poll(() => origin.open, { timeout: 5000 }).toBe(0);
  expect(await cache.stats()).toMatchObject({ seeks: 0 });
});

test('a hint does not wait for a viewer who is filling their buffer', async () => {
  const { cache, origin } = await setUp({ warmRate: '80Mbit', policy: 'lru' });
  await expect.poll(() => origin.open).toBe(0);
  origin.hold();
  cache.read('a.mp4', 500_000, 510_000).catch(() => {});
  await expect.poll(() => origin.open).toBe(1);
  await fetch(`${cache.url}/api/hint?video=a.mp4&t=35&session=s`);
  await expect.poll(() => origin.open, { timeout: 5000 }).toBeGreaterThan(1);
});

test('the starts that are listed as cached are exact, and need nothing from the origin', async () => {
  const { cache, play } = await setUp();
  await play(20, 'a.mp4', 800_000);
  const listed = async (): Promise<[number, number][]> =>
    ((await (await fetch(`${cache.url}/api/cached?video=a.mp4`)).json()) as any).spans;
  const covers = async (t: number) => (await listed()).some(([from, to]) => from <= t && t < to);
  await expect.poll(() => covers(22)).toBe(true);
  expect([await covers(15), await covers(35)]).toEqual([false, false]);
  for (const t of (await listed()).flat())
    expect(await cache.seek('a.mp4', t)).toMatchObject({ start: t, cached: true });
});

test('a recording is a trace without addresses', async () => {
  const record = join(tempDir(), 'live.csv');
  const { cache, play } = await setUp({ record });
  await cache.seek('a.mp4', 12.5);
  await play(12);
  await cache.close();
  expect(readFileSync(record, 'utf8')).toMatch(
    /^time,session,video,position,watch\n[\d.]+,\w+-1,a\.mp4,12\.5,[\d.]+\n$/,
  );
  expect(readFileSync(record.replace('.csv', '.videos.csv'), 'utf8')).toMatch(
    /^video,duration\na\.mp4,40/,
  );
});

test('health, metrics and stats', async () => {
  const { cache, play } = await setUp();
  await play(20);
  await play(20);
  expect(await (await fetch(`${cache.url}/healthz`)).json()).toEqual({ status: 'ok' });
  expect(await cache.stats()).toMatchObject({
    hitBytes: 150_000,
    missBytes: 150_000,
    byteHitRatio: 0.5,
  });
  const metrics = await (await fetch(`${cache.url}/metrics`)).text();
  expect(metrics).toMatch(/^seekcache_hit_bytes_total 150000$/m);
  expect(metrics).toMatch(/^process_resident_memory_bytes \d+$/m);
});
