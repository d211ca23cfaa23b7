import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { steadyNowMs } from '../../src/common/clock.js';
import { stallingDisk } from '../store/stalling-disk.js';
import { startOrigin, type Exchange } from '../support/origin.js';
import { ALWAYS_CHECKED, NEAR, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { admin, film, keptLog } from './support.js';

const far = { roundTrip: 300, originRate: '8Mbit' };
const NEW = noise(400_000, 2);
const pinsOf = (cache: Awaited<ReturnType<typeof startCache>>) => cache.admin.pins.names();

test('a connection that drips is replaced, for the viewers and the pin that wait behind it', async () => {
  const [a, b] = [noise(40_000), noise(200_000)];
  const origin = await startOrigin({ a, b });
  origin.behave = ({ response, begin }) => {
    origin.behave = ({ answer }) => answer();
    let at = 0;
    const body = begin();
    const timer = setInterval(() => response.write(body.subarray(at, ++at)), 100);
    response.once('close', () => clearInterval(timer));
  };
  const { log, warnings } = keptLog();
  const cache = await startCache({ origin: origin.url, ...NEAR }, { log });
  await ask(cache.mediaUrl('a'), { onProgress: () => true });
  const [read, pinned] = await Promise.all([
    cache.read('a'),
    admin(cache, 'pin', { videos: ['b'] }),
  ]);
  expect([read.equals(a), pinned.status]).toEqual([true, 200]);
  expect(warnings()).toEqual(['An origin is failing']);
});

test('while writes hang, bytes pass through and what is cached stays', async () => {
  const [kept, long] = [noise(100_000), noise(40e6)];
  const makeWrites = stallingDisk();
  const origin = await startOrigin({ kept, long });
  const { log, warnings } = keptLog();
  const cache = await startCache({ origin: origin.url, policy: 'lru', memory: 0 }, { log });
  await cache.read('kept');
  await cache.service.store.flush();
  makeWrites('hang');
  // A thread that hangs would hold up the end of a test that fails.
  onTestFinished(() => makeWrites('work'));
  const health = async () => (await (await fetch(`${cache.url}/healthz`)).json()).status;
  expect((await cache.read('long')).equals(long)).toBe(true);
  await expect.poll(async () => [await health(), warnings().length]).toEqual(['degraded', 1]);
  await origin.stop();
  expect((await cache.read('kept')).equals(kept)).toBe(true);
  makeWrites('work');
  await expect.poll(health).toBe('ok');
});

test('while the databases hang, hits and misses are served, and the event loop turns', async () => {
  const makeWrites = stallingDisk();
  const [kept, clip] = [noise(100_000), await film()];
  const origin = await startOrigin({ kept, 'late.mp4': clip });
  const cache = await startCache({ origin: origin.url, policy: 'lru' });
  await cache.read('kept');
  await cache.service.store.flush();
  const now = vi.spyOn(Atomics, 'wait');
  onTestFinished(() => (now.mockRestore(), makeWrites('work')));
  makeWrites('hangAll');
  await expect.poll(() => cache.service.catalog.isStalled).toBe(true);
  expect((await cache.read('late.mp4')).equals(clip)).toBe(true);
  expect((await cache.read('kept')).equals(kept)).toBe(true);
  expect([(await cache.stats()).hitBytes, now.mock.calls]).toEqual([kept.length, []]);
  makeWrites('work');
  await expect.poll(() => cache.service.store.isStalled).toBe(false);
  await cache.read('late.mp4');
  expect(cache.service.files.get('late.mp4')!.present.totalBytes).toBe(clip.length);
});

test('a failing origin and a failing file stop no other warming, and warn once each', async () => {
  const clip = await film();
  const [up, down] = await Promise.all([
    startOrigin({ 'bad.mp4': clip, 'f.mp4': clip }),
    startOrigin({ 'f.mp4': clip }),
  ]);
  const { log, warnings } = keptLog();
  const cache = await startCache({ origins: { up: up.url, down: down.url }, ...far }, { log });
  const videos = ['down/f.mp4', 'up/bad.mp4', 'up/f.mp4'];
  for (const name of videos) await cache.service.titles.open(name);
  down.behave = ({ response }) => response.writeHead(500).end();
  up.behave = ({ name, response, answer }) =>
    name === 'bad.mp4' ? response.writeHead(500).end() : answer();
  const moments = videos.map((video) => ({ video, seconds: 33 }));
  const report = await admin(cache, 'warm', { moments });
  expect(report.failed.map(({ name }: any) => name).sort()).toEqual(videos.slice(0, 2));
  expect(report.videos).toMatchObject([{ name: 'up/f.mp4', moments: [{ cached: true }] }]);
  expect(warnings()).toEqual(['An origin is failing', 'An origin is failing', 'Admin action']);
});

test('warm asks for neighbouring ranges together', async () => {
  const clip = await film();
  const origin = await startOrigin({ 'f.mp4': clip });
  const cache = await startCache({ origin: origin.url, ...far });
  const { fetchedBytes } = await admin(cache, 'warm', { videos: ['f.mp4'] });
  expect(fetchedBytes / origin.requests.length).toBeGreaterThan(100_000);
});

test.each<[string, (exchange: Exchange, makeWrites: (how: 'fail') => void) => unknown]>([
  ['the origin fails', ({ response }) => response.writeHead(500).end()],
  ['writes fail', ({ answer }, makeWrites) => (makeWrites('fail'), answer())],
])('when %s during a pin, nothing new is pinned', async (_, misbehave) => {
  const makeWrites = stallingDisk();
  const origin = await startOrigin({ old: noise(1000), a: noise(300_000), b: noise(300_000) });
  const cache = await startCache({ origin: origin.url });
  await admin(cache, 'pin', { videos: ['old'] });
  origin.behave = (exchange) =>
    exchange.name === 'b' && exchange.start > 0
      ? misbehave(exchange, makeWrites)
      : exchange.answer();
  expect((await admin(cache, 'pin', { videos: ['old', 'a', 'b'] })).status).toBeGreaterThan(500);
  expect(pinsOf(cache)).toEqual(['old']);
});

test('a file that is replaced during its pin is pinned in its new version', async () => {
  const origin = await startOrigin({ a: noise(300_000) });
  const cache = await startCache({ origin: origin.url });
  origin.behave = ({ answer }) => ((origin.files.a = NEW), answer());
  const { videos } = await admin(cache, 'pin', { videos: ['a'] });
  expect(videos).toEqual([{ name: 'a', sizeBytes: NEW.length, cachedBytes: NEW.length }]);
});

test('a pin that is removed, while it fills or between two versions, stays removed', async () => {
  const origin = await startOrigin({ a: noise(3e6), b: noise(300_000) });
  const cache = await startCache({ origin: origin.url, ...ALWAYS_CHECKED });
  origin.behave = async ({ start, answer }) => {
    if (start > 1e6) await admin(cache, 'unpin', { videos: ['a'] });
    await answer();
  };
  expect((await admin(cache, 'pin', { videos: ['a'] })).status).toBe(409);
  await admin(cache, 'pin', { videos: ['b'] });
  const { files } = cache.service;
  // As when the origin shows another version.
  files.discard(files.get('b')!);
  await admin(cache, 'unpin', { videos: ['b'] });
  await cache.read('b');
  expect(pinsOf(cache)).toEqual([]);
});

test('a pinned file that outgrows the room is unpinned with a warning, and others are cached', async () => {
  const origin = await startOrigin({ a: noise(300_000), b: noise(300_000) });
  const { log, warnings } = keptLog();
  const settings = { origin: origin.url, cacheSize: 1e6, policy: 'lru', ...ALWAYS_CHECKED };
  const cache = await startCache(settings, { log });
  await admin(cache, 'pin', { videos: ['a'] });
  origin.files.a = noise(990_000);
  for (const name of ['a', 'b']) await cache.read(name);
  expect(cache.service.files.get('b')!.present.totalBytes).toBe(300_000);
  expect(warnings()).toEqual([expect.stringContaining('outgrown')]);
});

test("a folder is its videos, by a web server's listing or a directory's", async () => {
  const page = (...links: string[]) =>
    Buffer.from(`<html>${links.map((link) => `<a href="${link}">x</a>`).join('')}`);
  const video = noise(1000);
  const origin = await startOrigin({
    'cs101/': page('../', '?C=N', 'a%20&amp;b.mp4', '/cs101/week2/', 'notes.txt', '/other.mp4'),
    'cs101/week2/': page('../', 'c.mp4'),
    ...{ 'cs101/a &b.mp4': video, 'cs101/week2/c.mp4': video, 'other.mp4': video },
  });
  origin.behave = ({ name, headers, answer }) => {
    if (name.endsWith('/')) headers['content-type'] = 'text/html';
    return answer();
  };
  const web = await startCache({ origin: origin.url });
  for (const typed of ['cs101/', 'cs101']) {
    await admin(web, 'pin', { videos: [typed] });
    expect(pinsOf(web).sort()).toEqual(['cs101/a &b.mp4', 'cs101/week2/c.mp4']);
    expect((await admin(web, 'unpin', { folder: 'cs101' })).videos).toHaveLength(2);
  }

  const folder = tempDir();
  mkdirSync(join(folder, 'cs101'));
  for (const name of ['cs101/f.mp4', 'cs101.mp4']) writeFileSync(join(folder, name), await film());
  const { videos } = await admin(await startCache({ origin: folder }), 'warm', { folder: 'cs101' });
  expect(videos).toMatchObject([{ name: 'cs101/f.mp4' }]);
});

test('prefetch goes on after the clock is set back an hour', async () => {
  const origin = await startOrigin({ 'a.mp4': await film(), 'b.mp4': await film() });
  const cache = await startCache({ origin: origin.url, ...far, warmRate: '800Mbit' });
  const isWarmed = async (name: string) => {
    await cache.seek(name, 1);
    await expect
      .poll(() => cache.service.files.get(name)!.present.totalBytes)
      .toBeGreaterThan(1.5e6);
  };
  await isWarmed('a.mp4');
  const beforeMs = steadyNowMs();
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 3_600_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  await isWarmed('b.mp4');
  expect(steadyNowMs()).toBeGreaterThan(beforeMs);
});
