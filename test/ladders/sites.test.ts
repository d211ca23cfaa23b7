import { expect, test, vi } from 'vitest';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { FAR, HIGH_BYTES, madeUpLadder, startLadder } from './support.js';

const MAIN = 'film/main.m3u8';
const SEEK = `api/seek?video=${MAIN}&t=40.5&bandwidth=${2 * HIGH_BYTES}`;
const LOW_START = { start: 40.5, cached: true, rendition: { height: 180 }, renditionUntil: 44 };

function withAddresses(rewrite: (address: string) => string) {
  const files = madeUpLadder(15);
  for (const name of Object.keys(files).filter((one) => one.endsWith('.m3u8')))
    files[name] = Buffer.from(files[name]!.toString().replace(/^[^#\n].*/gm, rewrite));
  return files;
}

async function warm(cache: Awaited<ReturnType<typeof startCache>>) {
  await cache.service.titles.open(MAIN);
  await cache.warm();
}

test.each([
  ['begin at the root', { atRoot: true }, (name: string) => `/film/${name}`, '/film/low10.ts'],
  [
    'carry a query',
    { queryKey: ['v'] },
    (name: string) => `${name}?v=2&token=x`,
    '/media/film/low10.ts?v=2&token=x',
  ],
])('addresses that %s lead to segments that a seek starts on', async (_, given, rewrite, path) => {
  const files = withAddresses(rewrite);
  const { origin, cache, json } = await startLadder(files, given);
  await warm(cache);
  await origin.stop();
  const own = 'atRoot' in given ? '/_seekcache' : '';
  expect(await json(`${own}/${SEEK}`)).toMatchObject(LOW_START);
  const response = await fetch(cache.url + path);
  expect(response.headers.get('cache-status')).toBe('seekcache; hit');
  expect(Buffer.from(await response.arrayBuffer())).toEqual(files['film/low10.ts']);
});

test('an edge starts low from its own cache, and its parent keeps what two edges ask for', async () => {
  const files = madeUpLadder(15);
  const origin = await startOrigin(files);
  const parent = await startCache({ origin: origin.url, tier: 'parent', ...FAR });
  const given = { origin: origin.url, parent: parent.url, tier: 'edge', peerTimeout: 60, ...FAR };
  const edges = [await startCache(given), await startCache(given), await startCache(given)];
  await warm(edges[0]!);
  expect(await (await fetch(`${edges[0]!.url}/${SEEK}`)).json()).toMatchObject(LOW_START);

  for (const edge of edges.slice(0, 2)) await edge.read('film/high3.ts');
  await origin.stop();
  expect(await edges[2]!.read('film/high3.ts')).toEqual(files['film/high3.ts']);
});

test('no prefetch begins while a viewer waits for a segment that is new to the cache', async () => {
  const { origin, cache, asked } = await startLadder(madeUpLadder(15));
  await cache.service.titles.open(MAIN);
  const { prefetchers, files } = cache.service;
  const prefetcher = prefetchers.on(files.get(MAIN)!.video.link);
  await expect.poll(() => prefetcher.isLinkTaken).toBe(false);

  const release = origin.hold();
  const reading = cache.read('film/high14.ts');
  await vi.waitFor(() => expect(asked('film/high14.ts')).toBe(1), { timeout: 20_000 });
  expect(prefetcher.isLinkTaken).toBe(true);
  release();
  await reading;
  await expect.poll(() => prefetcher.isLinkTaken).toBe(false);
});
