import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Cache, DEFAULT_SETTINGS } from '../../src/cache/cache.js';
import { exactMap } from '../../src/frames/table-map.js';
import { parsePolicy } from '../../src/policies/registry.js';
import { syntheticIndexes, TYPICAL_ENCODING } from '../../src/replay/workload/synthetic-library.js';
import { frameWindowOf } from '../../src/http/frame-view.js';
import { coverageOf, timelineOf } from '../../src/http/timeline.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const clip = readFileSync(await makeClip({ seconds: 30, videoKbps: 800 }));

/** A film that is wholly cached, with a few seeks in its first minute. */
function fullCache(policy: string, seconds: number) {
  const table = syntheticIndexes(TYPICAL_ENCODING)(seconds);
  const map = exactMap(table);
  const cache = new Cache({
    settings: { ...DEFAULT_SETTINGS, capacityBytes: table.sizeBytes },
    policy: parsePolicy(policy),
    nowMs: () => 0,
    random: () => 0,
  });
  const link = { roundTripMs: 300, bytesPerSecond: 1e6 };
  const video = cache.add({ name: 'a', link, map: () => map, index: () => table });
  for (const at of [1, 5, 5, 9, 9, 9]) cache.start(video, 's', at, at);
  cache.admit(video, { start: 0, end: table.sizeBytes });
  return { cache, video, table };
}

test.each(['papa', 'seek-cost', 'lru'])('%s evicts what it said would leave next', (policy) => {
  const { cache, video } = fullCache(policy, 12);
  for (let round = 0; video.held.totalBytes > 0 && round < 100; round++) {
    const next = cache.policy.nextToLeave!(3);
    cache.shrink(video.held.totalBytes - 1);
    const { range, worth } = next[0]!;
    expect(video.held.bytesWithin(range)).toBe(0);
    expect(cache.recentEvictions()[0]!.worth).toEqual(worth);
  }
});

test('under papa every suffix frame leaves before a prefix frame, each with its reason', () => {
  const { cache } = fullCache('papa', 8);
  cache.shrink(1);
  const reasons = cache.recentEvictions().map(({ worth }) => worth!);
  const stages = reasons.map(({ measure }) => measure).filter((one, i, all) => one !== all[i - 1]);
  expect(stages).toEqual(['weighted-waiting-time', 'weighted-distortion']);
  // The first to go ends a GOP, so it freezes one frame, in the segment that had one request.
  expect(reasons.at(-1)).toMatchObject({ frame: 49, requests: 1, weight: 1, value: 1 });
});

test('a two-hour film in thousands of pieces gives small answers', () => {
  const { cache, video, table } = fullCache('papa', 7200);
  cache.shrink(Math.ceil(video.layout().prefixBytes * 1.2));
  const coverage = coverageOf(video, table, cache.settings);
  const timeline = timelineOf(video, coverage, []);
  const secondsOf = (spans: number[][]) => spans.reduce((sum, [from, to]) => sum + to! - from!, 0);
  expect(coverage.cached.length).toBeGreaterThan(1500);
  expect(secondsOf(timeline.cached) / secondsOf(coverage.cached)).toBeCloseTo(1, 2);
  expect(JSON.stringify(timeline).length).toBeLessThan(30_000);
  for (const length of [1, 12, 600]) {
    const span: [number, number] = [3600, 3600 + length];
    const window = frameWindowOf(cache, video, { ...coverage, table, span });
    expect(window.cells.length).toBe(length === 1 ? 25 : 300);
    expect(JSON.stringify(window).length).toBeLessThan(100_000);
  }
  // A format without a sample table has a timeline too.
  const coarse = coverageOf(video, undefined, cache.settings);
  expect(coarse.cachedFrames / coverage.cachedFrames).toBeCloseTo(1, -0.1);
});

async function startSite(given = {}) {
  const origin = await startOrigin({ 'a.mp4': clip, 'b.mp4': clip });
  const cache = await startCache({
    origin: origin.url,
    roundTrip: 300,
    originRate: '8Mbit',
    ...given,
  });
  const api = (route: string) => fetch(`${cache.url}/api/${route}`);
  return { ...cache, api, json: async (route: string): Promise<any> => (await api(route)).json() };
}

test('a running server gives frames, choices and a poster, and counts none as a seek', async () => {
  const { api, json, stats, read } = await startSite({ policy: 'papa' });
  expect(await json('timeline/frames?video=a.mp4&from=0&to=2')).toEqual({ window: null });
  const poster = await api('timeline/poster?video=a.mp4');
  expect(poster.status).toBe(200);
  expect(Number(poster.headers.get('seekcache-duration'))).toBeCloseTo(30, 0);
  const cold = await json('timeline/choices?video=a.mp4&t=21.5');
  expect(cold.chosen).toMatchObject({ isCached: false });
  expect(cold.others[0]).toMatchObject({ earlySeconds: 0 });
  expect(await stats()).toMatchObject({ seeks: 0, viewings: 0 });

  await read('a.mp4');
  const { cells } = (await json('timeline/frames?video=a.mp4&from=20&to=21')).window;
  expect(cells.map((cell: any) => cell.type).join('')).toMatch(/^I[PB]{24}$/);
  expect(cells[0]).toMatchObject({ cachedShare: 1, isPrefix: true, startsGop: true });
  expect(cells[24].worth.measure).toBe('weighted-distortion');
  for (const query of ['from=0&to=601', 'from=2&to=1', 'from=x&to=1', 'to=1'])
    expect((await api(`timeline/frames?video=a.mp4&${query}`)).status).toBe(400);
});

test.each(['Chrome/130', 'Firefox/140'])(
  'the choices foretell the start that %s is given',
  async (agent) => {
    const { url, json, read, service } = await startSite();
    await json('seek?video=a.mp4&t=0');
    const { offsets } = service.files.get('a.mp4')!.video.index().video;
    await read('a.mp4', offsets[450], offsets[550]);
    const ask = async (route: string): Promise<any> =>
      (
        await fetch(`${url}/api/${route}?video=a.mp4&t=21.9`, { headers: { 'user-agent': agent } })
      ).json();
    const { chosen } = await ask('timeline/choices');
    expect(chosen.earlySeconds).toBeGreaterThan(0);
    expect(await ask('seek')).toMatchObject({
      start: chosen.startSeconds,
      cached: chosen.isCached,
    });
  },
);

test('a hint gives a preview, though a full cache declines its bytes', async () => {
  const { api, seek, read, service } = await startSite({ cacheSize: 200_000, warmRate: '80Mbit' });
  for (let i = 0; i < 20; i++) await seek('a.mp4', 1 + (i % 3));
  await read('a.mp4', 0, 600_000);
  expect((await api('preview?video=a.mp4&t=25.5')).status).toBe(404);
  await api('hint?video=a.mp4&t=25.5');
  await expect.poll(async () => (await api('preview?video=a.mp4&t=25.5')).status).toBe(200);
  expect(service.files.get('a.mp4')!.present.bytesWithin({ start: 2e6, end: 4e6 })).toBe(0);
});

test('live seeks are compared with an ordinary cache of the same size', async () => {
  const given = { cacheSize: '20MB', data: tempDir() };
  const { seek, read, stats, service, close } = await startSite(given);
  await seek('a.mp4', 15);
  await read('a.mp4');
  await seek('a.mp4', 25);
  // Nobody has read these bytes, so an ordinary cache would not have them.
  const file = await service.titles.openIndexed('b.mp4');
  for await (const chunk of service.readers.read(file, { start: 0, end: clip.length })) void chunk;
  await seek('b.mp4', 25);
  const counts = { seeks: 3, atOnce: 2, ordinaryAtOnce: 1, ordinaryLacksHistory: false };
  expect((await stats()).comparison).toEqual(counts);
  await close();
  const restarted = await startSite(given);
  expect((await restarted.stats()).comparison.ordinaryLacksHistory).toBe(true);
});
