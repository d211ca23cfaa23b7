import { appendFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startOrigin } from '../support/origin.js';
import { ALWAYS_CHECKED, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { admin, film, keptLog, pausedRead, statusOf } from './support.js';

const ROUTES = [
  '/api/preview?video=V&t=0',
  '/media/V',
  '/hls/V/index.m3u8',
  '/dash/V/manifest.mpd',
  '/api/seek?video=V&t=3',
  '/api/hint?video=V&t=3',
  '/api/cached?video=V',
  '/api/timeline?video=V',
];

/** The different statuses of all that can be asked about a video. */
async function statuses({ url }: { url: string }, name: string) {
  const all = new Set<number>();
  for (const route of ROUTES) all.add(await statusOf('GET', url + route.replace('V', name)));
  return [...all];
}

test.each([451, 403])(
  'a %i closes every route, through an outage and a restart',
  async (status) => {
    const origin = await startOrigin({ 'f.mp4': await film() });
    const settings = { origin: origin.url, data: tempDir(), ...ALWAYS_CHECKED };
    const first = await startCache(settings);
    await admin(first, 'pin', { videos: ['f.mp4'] });
    expect(await statuses(first, 'f.mp4')).toEqual([200, 204]);
    origin.behave = ({ response }) => response.writeHead(status).end();
    expect(await statuses(first, 'f.mp4')).toEqual([status]);
    await first.close();

    await origin.stop();
    const cache = await startCache({ ...settings, revalidate: 3600 });
    expect(await statuses(cache, 'f.mp4')).toEqual([status]);
    origin.behave = ({ answer }) => answer();
    origin.sentBytes = 0;
    await origin.restart();
    await expect.poll(() => statusOf('GET', cache.mediaUrl('f.mp4'))).toBe(200);
    expect(origin.sentBytes).toBeLessThan(100);
  },
);

test('a refusal and a block each end the responses in flight, and no others', async () => {
  const long = noise(24e6);
  const origin = await startOrigin({ a: long, b: long, c: long });
  const cache = await startCache({ origin: origin.url, policy: 'lru', ...ALWAYS_CHECKED });
  const viewers = await Promise.all([...'abc'].map((name) => pausedRead(cache.mediaUrl(name))));
  cache.reload(cache.settings);
  origin.behave = ({ name, response, answer }) =>
    name === 'a' ? response.writeHead(451).end() : answer();
  expect(await statusOf('HEAD', cache.mediaUrl('a'))).toBe(451);
  origin.behave = ({ answer }) => answer();
  await admin(cache, 'block', { videos: ['b'] });
  const replies = await Promise.all(viewers.map(({ resume }) => resume()));
  expect(replies.map(({ isComplete }) => isComplete)).toEqual([false, false, true]);
});

test('a block holds for every spelling, and outlives the cache itself', async () => {
  const clip = await film();
  const origin = await startOrigin({ 'é/f.mp4': clip, 'éa/f.mp4': clip });
  const settings = { origin: origin.url, data: tempDir() };
  const { log, lines } = keptLog();
  const first = await startCache(settings, { log });
  await first.read('é/f.mp4');
  expect((await admin(first, 'block', { videos: ['é'] })).error).toContain('is a folder');
  expect(await admin(first, 'block', { folder: 'é' })).toMatchObject({ status: 200 });
  for (const name of ['é/f.mp4', 'É/F.mp4', 'e\u0301/f.mp4', '.%2Fé//f.mp4', 'é/new.mp4']) {
    expect(await statuses(first, name.replace(/[^ -~]+/g, encodeURI)), name).toEqual([451]);
  }
  expect((await (await fetch(`${first.url}/api/videos`)).json()).videos).toEqual([]);
  expect((await admin(first, 'pin', { videos: ['é/f.mp4'] })).status).toBe(409);
  expect(lines.filter(({ msg }) => msg === 'Admin action')).toMatchObject([
    { operation: 'block', result: 'failed' },
    { operation: 'block', names: ['é/'], by: '127.0.0.1', result: 'done' },
    { operation: 'pin', result: 'failed', error: 'é/f.mp4 is blocked.' },
  ]);
  await admin(first, 'purge', { all: true });
  await first.close();

  rmSync(join(settings.data, 'cache'), { recursive: true });
  appendFileSync(join(settings.data, 'orders.jsonl'), '{"kind":"blo');
  const cache = await startCache(settings);
  await cache.read('éa/f.mp4');
  await expect(cache.read('é/f.mp4')).rejects.toThrow('451');
  expect((await admin(cache, 'unblock', { videos: ['é/f.mp4'] })).error).toContain('folder é/');
  await admin(cache, 'block', { videos: ['é/other.mp4'] });
  expect((await admin(cache, 'unblock', { folder: 'é' })).stillBlocked).toEqual(['é/other.mp4']);
  await cache.close();
  expect((await (await startCache(settings)).read('é/f.mp4')).equals(clip)).toBe(true);
});

test("a playlist's block covers its segments, though nobody had opened it and it is then gone", async () => {
  const list = '#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n../parts/0.ts\n#EXT-X-ENDLIST\n';
  const segments = { 'parts/0.ts': noise(1880), 'parts/1.ts': noise(1880) };
  const origin = await startOrigin({ 'a/main.m3u8': Buffer.from(list), ...segments });
  const settings = { origin: origin.url, data: tempDir() };
  const first = await startCache(settings);
  await admin(first, 'block', { videos: ['a/main.m3u8'] });
  await admin(first, 'purge', { all: true });
  await first.close();
  delete origin.files['a/main.m3u8'];

  const cache = await startCache(settings);
  const each = () =>
    Promise.all(Object.keys(segments).map((name) => statusOf('GET', cache.mediaUrl(name))));
  expect(await each()).toEqual([451, 200]);
  expect((await admin(cache, 'unblock', { videos: ['parts/0.ts'] })).error).toContain(
    'a/main.m3u8',
  );
  await admin(cache, 'unblock', { videos: ['a/main.m3u8'] });
  expect(await each()).toEqual([200, 200]);
});

test.each([
  ['{"format":2}\n', 'from a newer seekcache'],
  ['{"format":1}\n{"kind":\n{}\n', 'line 2 is not JSON'],
])('orders that cannot be read stop the start (%#)', async (text, cause) => {
  const data = tempDir();
  writeFileSync(join(data, 'orders.jsonl'), text);
  await expect(startCache({ origin: tempDir(), data })).rejects.toThrow(cause);
});

test('purge takes a name as people paste it, or says that it cannot', async () => {
  const origin = await startOrigin({ 'cs101/a b.mp4': noise(1000) });
  const cache = await startCache({ origin: origin.url });
  for (const typed of [
    `${cache.url}/media/cs101/a%20b.mp4?expires=1`,
    `${cache.url}/hls/cs101/a%20b.mp4/index.m3u8`,
    `${origin.url}/cs101/a%20b.mp4`,
    '/media/cs101/a b.mp4',
    'cs101/*',
    'cs101/',
  ]) {
    await cache.read('cs101/a b.mp4');
    expect((await admin(cache, 'purge', { videos: [typed] })).videos, typed).toHaveLength(1);
  }
  await cache.read('cs101/a b.mp4');
  for (const typed of ['cs101', '*.mp4', 'cs101/a*', `${cache.url}/dashboard`]) {
    expect((await admin(cache, 'purge', { videos: [typed] })).status, typed).toBe(400);
  }
});
