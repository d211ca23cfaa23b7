import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from 'undici';
import { expect, onTestFinished, test } from 'vitest';
import { cmcdOf } from '../../src/http/cmcd.js';
import { nextNameOf } from '../../src/http/next-object.js';
import type { GivenSettings } from '../../src/config/settings.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';

const clip = readFileSync(await makeClip({ seconds: 40, videoKbps: 800 }));
const FAR = { roundTrip: 300, originRate: '8Mbit' };
const ELEMENT = { 'sec-fetch-dest': 'video' };

async function setUp(given: GivenSettings = {}) {
  const segments = { 'v/1.ts': noise(300_000, 1), 'v/2.ts': noise(300_000, 2) };
  const origin = await startOrigin({ 'a.mp4': clip, ...segments });
  const cache = await startCache({ origin: origin.url, ...FAR, ...given });
  const file = await cache.service.titles.openIndexed('a.mp4');
  const byteAt = (second: number) => file.video.map().tracks[0].startOf(second);
  const open = async (second: number, headers: Record<string, string>, bytes?: number) => {
    const range = `bytes=${byteAt(second)}-${bytes ? byteAt(second) + bytes - 1 : ''}`;
    const { body } = await request(cache.mediaUrl('a.mp4'), { headers: { ...headers, range } });
    onTestFinished(() => void body.on('error', () => {}).destroy());
    return body;
  };
  const read = async (second: number, headers: Record<string, string>) =>
    (await open(second, headers, 50_000)).dump();
  return { ...cache, origin, segments, file, byteAt, open, read };
}

test.each([
  ['a secure site', ELEMENT],
  ['Chromium over plain HTTP', { 'accept-encoding': 'identity;q=1, *;q=0' }],
  ['Firefox over plain HTTP', { accept: 'video/webm,video/ogg,video/*;q=0.9' }],
])('a video element is fetched for at twice the speed of playback: %s', async (_, headers) => {
  const { open, file, byteAt } = await setUp();
  const startedMs = performance.now();
  let byte = byteAt(10);
  for await (const chunk of await open(10, headers)) if ((byte += chunk.length) > byteAt(14)) break;
  // A second of GOP, a player's lead, and twice a round trip and a step.
  const mostSeconds = 13.5 + (2 * (performance.now() - startedMs)) / 1000;
  expect(byte).toBeGreaterThan(byteAt(14));
  expect(file.present.firstGapFrom(byteAt(10))).toBeLessThan(byteAt(Math.ceil(mostSeconds)));
});

test('a paced read gives the exact bytes to the end', async () => {
  const { open, byteAt } = await setUp({ pace: 16 });
  const body = Buffer.from(await (await open(10, ELEMENT)).arrayBuffer());
  expect(body.equals(clip.subarray(byteAt(10)))).toBe(true);
});

test.each([
  ['a download', {}, { 'sec-fetch-dest': 'empty' }],
  ['mpv, whose seek would wait for the next paced bytes,', {}, { 'user-agent': 'libmpv' }],
  ['--pace 0', { pace: 0 }, ELEMENT],
  ['a near origin', { roundTrip: 1 }, ELEMENT],
])('%s is not paced', async (_, given, headers) => {
  const { open, stats } = await setUp(given);
  const before = (await stats()).originRequests;
  await (await open(10, headers)).arrayBuffer();
  // Paced, these 30 s would take 16 steps.
  expect((await stats()).originRequests - before).toBeLessThan(9);
});

test('a prefix that starts Chromium is not promised to Firefox', async () => {
  const { url, read, open, byteAt, stats } = await setUp();
  await (await open(20, {}, Math.round(0.5 * (byteAt(21) - byteAt(20))) + 20_000)).dump();
  await (await open(19, {}, byteAt(20) - byteAt(19))).dump();
  const isCached = async (agent: string) => {
    const headers = { 'user-agent': agent };
    const { body } = await request(`${url}/api/seek?video=a.mp4&t=20.01`, { headers });
    const { cached, start } = (await body.json()) as any;
    return cached && start >= 20;
  };
  expect(await isCached('Gecko/20100101 Firefox/153.0')).toBe(false);
  expect(await isCached('AppleWebKit/537.36 Chrome/156.0 Safari/537.36')).toBe(true);
  await read(30, { 'user-agent': 'libmpv' });
  expect((await stats()).players).toMatchObject({ firefox: 1, mpv: 1 });
});

test('bytes that leave unsent are counted under what they were fetched for', async () => {
  const { service, file, byteAt, stats, read } = await setUp();
  const before = (await stats()).wastedBytes;
  const prefetch = (second: number, isGuess: boolean) =>
    new Promise((done) => {
      const range = { start: byteAt(second), end: byteAt(second) + 80_000 };
      service.prefetchers
        .on(file.video.link)
        .fetchAll([{ video: file.video, range, isGuess }], done);
    });
  await prefetch(20, false);
  await prefetch(30, true);
  await read(20, {});
  expect((await stats()).wastedBytes).toEqual(before);
  service.cache.setAside(service.cache.settings.capacityBytes);
  expect((await stats()).wastedBytes).toMatchObject({ prefetch: 30_000, guess: 80_000 });
});

test('prefetch stops at the daily budget, and viewers do not', async () => {
  const { stats, read, service, file } = await setUp({ warmRate: '1Gbit', warmDaily: '1MB' });
  const prefetcher = service.prefetchers.on(file.video.link);
  await expect.poll(() => prefetcher.mayPrefetch, { timeout: 20_000 }).toBe(false);
  await expect.poll(() => service.fills.runningCount).toBe(0);
  await read(33, {});
  const { prefetchBytes } = await stats();
  expect(prefetchBytes).toBeGreaterThan(500_000);
  expect(prefetchBytes).toBeLessThanOrEqual(1024 * 1024);
  expect(service.cache.wanted(1e6).length + Number(service.cache.isPlanning)).toBeGreaterThan(0);
});

test('CMCD tells viewers apart, and seeks from reads that go on', async () => {
  const { read, stats } = await setUp();
  const viewingsAfter = async (second: number, sid: string, keys: string) => {
    await read(second, { 'cmcd-session': `sid="${sid}"`, 'cmcd-request': keys });
    return (await stats()).viewings;
  };
  expect(await viewingsAfter(10, 'a', 'bl=0,su')).toBe(1);
  expect(await viewingsAfter(11, 'b', 'bl=0,su')).toBe(2);
  expect(await viewingsAfter(11, 'a', 'bl=4000')).toBe(2);
  // It reads on far ahead with a full buffer, and then seeks back into what it had read.
  expect(await viewingsAfter(30, 'a', 'bl=19000')).toBe(2);
  expect(await viewingsAfter(11, 'a', 'bl=0,su')).toBe(3);
});

test('CMCD in the query is no part of the key, and is not repeated in playlists', async () => {
  const { url, origin } = await setUp();
  const get = async (path: string, sid: string) =>
    fetch(`${url}${path}?CMCD=${encodeURIComponent(`bl=0,sid="${sid}"`)}`);
  await (await get('/media/v/1.ts', 'a')).arrayBuffer();
  const again = await get('/media/v/1.ts', 'b');
  expect(again.headers.get('cache-status')).toMatch(/hit/);
  expect(JSON.stringify(origin.requests)).not.toMatch(/CMCD/);
  expect(await (await get('/hls/a.mp4/index.m3u8', 'a')).text()).toMatch(/^#EXTM3U(?![^]*CMCD)/);
});

test.each([
  ['8Mbit', 300_000],
  [0, 0],
])('with --warm-rate %s, the next object gets %i bytes', async (warmRate, bytes) => {
  const { mediaUrl, service } = await setUp({ warmRate });
  service.cache.wanted = () => [];
  await (await fetch(mediaUrl('v/1.ts'), { headers: { 'cmcd-request': 'nor="2.ts"' } })).blob();
  await sleep(50);
  const cachedBytes = () => service.files.get('v/2.ts')?.present.totalBytes ?? 0;
  await expect.poll(cachedBytes, { timeout: 20_000 }).toBe(bytes);
});

test.each([
  ['2.ts', 'v/2.ts'],
  ['hi%2F2.m4s%3Ftoken%3D1', 'v/hi/2.m4s'],
  ['..%2Fother%2F2.ts', undefined],
  ['/2.ts', undefined],
  ['https://example.org/2.ts', undefined],
  ['notes.pdf', undefined],
  ['%E0', undefined],
])('the next object %s is %s', (next, name) => {
  expect(nextNameOf('v/1.ts', next)).toBe(name);
});

test.each([
  [
    'bl=21300,nor="a,su.ts",sid="x\\"y"',
    { bufferMs: 21_300, next: 'a,su.ts', sessionId: 'x"y', isStarting: false },
  ],
  ['bl=(900;v 800;a),nor=("2.m4s" "3.m4s"),su', { bufferMs: 900, next: '2.m4s', isStarting: true }],
  ['bl=soon,su=?0,,="', { bufferMs: undefined, isStarting: false }],
])('CMCD %s is read', (text, report) => {
  expect(cmcdOf({ headers: { 'cmcd-request': text }, url: '/' } as any)).toMatchObject(report);
});
