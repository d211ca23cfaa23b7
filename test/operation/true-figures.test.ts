// The totals, /metrics and the access log are held to what the origin and the viewer counted.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { waitingForOrigin } from '../../src/proxy/metrics.js';
import { startSite } from '../identity/site.js';
import { film, playlist, segment, serve } from '../identity/support.js';

const LATE_MS = 150;

async function setUp() {
  const names = Array.from({ length: 10 }, (_, i) => `${i}.ts`);
  const files: Record<string, Buffer | string> = { '/oak/index.m3u8': playlist(names) };
  names.forEach((name, i) => (files[`/oak/${name}`] = segment(i)));
  for (const i of [1, 2, 3, 4]) files[`/${i}.mp4`] = await film(i);
  const state = { isDown: false };
  const site = await startSite(async ({ path }) => {
    await sleep(LATE_MS);
    return state.isDown ? { status: 503, body: 'down' } : files[path];
  });
  const { media, own } = await serve({ origin: site.url, warmRate: 0 });
  const get = async (path: string, agent = 'viewer') =>
    (await fetch(`${media}/${path}`, { headers: { 'user-agent': agent } })).arrayBuffer();
  const stats = async () => (await fetch(`${own}/api/stats`)).json() as any;
  const metric = async (name: string) => {
    const text = await (await fetch(`${own}/metrics`)).text();
    return Number(new RegExp(`^seekcache_${name} (.*)`, 'm').exec(text)![1]);
  };
  return { site, state, get, stats, metric, names };
}

test('cold openings count among the waits, with the time that the origin took', async () => {
  const { get, stats, metric } = await setUp();
  let bytes = 0;
  for (const i of [1, 2, 3]) bytes += (await get(`${i}.mp4`)).byteLength;
  bytes += (await get('1.mp4', 'another')).byteLength;
  expect(await metric('wait_seconds_count')).toBe(4);
  const { p50WaitMs, hitBytes, missBytes } = await stats();
  expect(p50WaitMs).toBeGreaterThanOrEqual(LATE_MS - 5);
  expect(hitBytes + missBytes).toBe(bytes);
});

test('every request that the origin saw is counted, through an outage and a ladder', async () => {
  const { site, state, get, stats, metric, names } = await setUp();
  await get('1.mp4');
  for (const name of ['index.m3u8', ...names]) await get(`oak/${name}`);
  state.isDown = true;
  await get('4.mp4');
  expect(site.asked.filter(({ path }) => path === '/4.mp4').length).toBeGreaterThan(1);
  await expect.poll(async () => (await stats()).originRequests - site.asked.length).toBe(0);
  expect(await metric('origin_requests_total')).toBe(site.asked.length);
  expect(await stats()).toMatchObject({ titles: 2, videos: 12 });
});

test('waits for the origin that overlap count as the time that passed', async () => {
  const usage = { cacheBytes: 0, originBytes: 0, originMs: 0 };
  const startedMs = performance.now();
  await Promise.all([30, 30, 30].map((ms) => waitingForOrigin(usage, sleep(ms))));
  expect(usage.originMs).toBeGreaterThan(20);
  expect(usage.originMs).toBeLessThanOrEqual(performance.now() - startedMs);
});
