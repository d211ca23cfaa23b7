import { expect, onTestFinished, test } from 'vitest';
import { RangeSet } from '../../src/frames/range-set.js';
import type { GivenSettings } from '../../src/config/settings.js';
import { listen } from '../../src/http/listen.js';
import { startOrigin } from '../support/origin.js';
import { ALWAYS_CHECKED, NEAR, noise, startCache } from '../support/server.js';
import { film, send, statusOf } from './support.js';

const data = noise(1_500_000);
const patient = { policy: 'lru', peerTimeout: 60 };
type Cache = Awaited<ReturnType<typeof startCache>>;
const heldBy = (cache: Cache, name: string) => new RangeSet(cache.service.files.get(name)!.present);

/** Leaves out the one-byte probe for a loop, which a cache sends when its answer is slow to start. */
function askedBytes({ requests, files }: Awaited<ReturnType<typeof startOrigin>>) {
  return requests
    .filter(({ end }) => end > 1)
    .reduce((sum, { name, start, end }) => sum + Math.min(end, files[name]!.length) - start, 0);
}

/** A cache whose settings need its own address. A port that was only found free could be taken. */
async function startKnowingUrl(settingsFor: (url: string) => Promise<GivenSettings>) {
  const door = await listen((request, response) => cache.app(request, response), '127.0.0.1', 0);
  onTestFinished(() => door.close());
  const cache = await startCache(await settingsFor(door.url));
  return cache;
}

async function cacheStatus(cache: Cache, range: string) {
  return (await send('GET', cache.mediaUrl('v'), { range: `bytes=${range}` })).headers[
    'cache-status'
  ];
}

test('a cache is the origin of another with no further flags', async () => {
  const origin = await startOrigin({ 'a b/v': data });
  const parent = await startCache({ origin: origin.url });
  const edges = await Promise.all([1, 2].map(() => startCache({ origin: `${parent.url}/media` })));
  expect((await edges[0]!.read('a b/v')).equals(data)).toBe(true);
  origin.requests.length = 0;
  expect((await edges[1]!.read('a b/v')).equals(data)).toBe(true);
  expect(askedBytes(origin)).toBe(0);
});

test('Cache-Status tells a hit from a partial one, a miss and a check', async () => {
  const origin = await startOrigin({ v: data });
  const cache = await startCache({ origin: origin.url, policy: 'lru', ...NEAR });
  expect(await cacheStatus(cache, '0-199999')).toBe('seekcache; fwd=uri-miss');
  expect(await cacheStatus(cache, '0-199999')).toBe('seekcache; hit');
  origin.headers['cache-control'] = 'no-cache';
  expect(await cacheStatus(cache, '100000-299999')).toBe(
    'seekcache; fwd=partial; detail="100000 of 200000 bytes cached"',
  );
  expect(await cacheStatus(cache, '900000-999999')).toBe('seekcache; fwd=miss');
  expect(await cacheStatus(cache, '0-199999')).toBe('seekcache; fwd=stale');
});

test('edges keep the prefix and the parent the rest, with nothing in both', async () => {
  const clip = await film();
  const origin = await startOrigin({ 'f.mp4': clip });
  const common = { origin: origin.url, roundTrip: 300, originRate: '8Mbit', peerTimeout: 60 };
  const parent = await startCache({ ...common, tier: 'parent' });
  const first = await startCache({ ...common, tier: 'edge', parent: parent.url });
  const second = await startCache({
    ...common,
    tier: 'edge',
    parent: parent.url,
    siblings: first.url,
  });
  for (const edge of [first, second]) {
    edge.holdFetches();
    await edge.seek('f.mp4', 0);
    expect((await edge.read('f.mp4')).equals(clip)).toBe(true);
  }
  const inParent = heldBy(parent, 'f.mp4');
  for (const held of [first, second].map((edge) => heldBy(edge, 'f.mp4'))) {
    expect(held.firstGapFrom(0)).toBeGreaterThan(50_000);
    expect(held.totalBytes).toBeLessThan(0.2 * clip.length);
    expect([...held].flatMap((range) => inParent.within(range))).toEqual([]);
  }
  origin.requests.length = 0;
  expect((await first.read('f.mp4')).equals(clip)).toBe(true);
  expect(askedBytes(origin)).toBe(0);
});

test('a sibling gives the part it has, fetches nothing and counts no viewing', async () => {
  const origin = await startOrigin({ v: data });
  const sibling = await startCache({ origin: origin.url, ...patient });
  await sibling.read('v', 0, 200_000);
  const before = await sibling.stats();
  const edge = await startCache({ origin: origin.url, siblings: sibling.url, ...patient });
  origin.requests.length = 0;
  expect((await edge.read('v')).equals(data)).toBe(true);
  expect(askedBytes(origin)).toBe(data.length - 200_000);
  const { viewings, originRequests } = before;
  expect(await sibling.stats()).toMatchObject({ viewings, originRequests });
  const headers = { 'cache-control': 'only-if-cached', range: 'bytes=0-200000' };
  expect(await statusOf('GET', sibling.mediaUrl('v'), headers)).toBe(504);
});

test("a sibling's old copy does not hide a change", async () => {
  const origin = await startOrigin({ v: data });
  const sibling = await startCache({ origin: origin.url, ...patient });
  await sibling.read('v');
  const strict = { ...ALWAYS_CHECKED, siblings: sibling.url };
  const edge = await startCache({ origin: origin.url, ...strict, ...patient });
  await edge.read('v');
  origin.files.v = noise(data.length, 2);
  expect((await edge.read('v')).equals(origin.files.v)).toBe(true);
});

test('the origin takes over from a parent that dies in mid-answer, until it is back', async () => {
  const origin = await startOrigin({ v: data, w: data });
  const parent = await startOrigin({
    'media/v': data,
    'media/w': data,
    healthz: Buffer.from('ok'),
  });
  parent.behave = async ({ response, start, end, headers, send }) => {
    const range = `bytes ${start}-${end - 1}/${data.length}`;
    response.writeHead(206, { ...headers, 'content-range': range });
    await send(data.subarray(start, start + 1000));
    await parent.stop();
  };
  const edge = await startCache({ origin: origin.url, parent: parent.url, ...patient });
  expect((await edge.read('v')).equals(data)).toBe(true);

  parent.behave = ({ answer }) => answer();
  await parent.restart();
  origin.requests.length = 0;
  let tries = 0;
  const isFromParent = async () => {
    await send('GET', `${edge.url}/media/w?try=${tries++}`, { range: 'bytes=0-9' });
    return parent.requests.some(({ name }) => name === 'media/w');
  };
  await expect.poll(isFromParent).toBe(true);
});

test('a parent and a sibling that hang are passed over, and then not asked', async () => {
  const origin = await startOrigin({ v: data, w: data });
  const [parent, sibling] = [await startOrigin(), await startOrigin()];
  for (const peer of [parent, sibling]) peer.hold();
  const peers = { parent: parent.url, siblings: sibling.url, peerTimeout: 0.1 };
  // With this timeout, only the health check can end the wait.
  const edge = await startCache({ origin: origin.url, originTimeout: 3600, ...peers });
  expect((await edge.read('v')).equals(data)).toBe(true);
  expect((await edge.read('w')).equals(data)).toBe(true);
  expect(parent.requests.map(({ name }) => name)).not.toContain('media/w');
});

test('a slow parent that is alive is waited for', async () => {
  const origin = await startOrigin({ v: data });
  const parent = await startOrigin({ 'media/v': data, healthz: Buffer.from('ok') });
  const checks = () => parent.requests.filter(({ name }) => name === 'healthz').length;
  parent.behave = async ({ name, answer }) => {
    if (name !== 'healthz') await expect.poll(checks).toBeGreaterThan(1);
    await answer();
  };
  const edge = await startCache({ origin: origin.url, parent: parent.url, ...patient });
  expect(await edge.read('v', 0, 100)).toEqual(data.subarray(0, 100));
  expect(origin.requests).toEqual([]);
});

test('a loop is answered with 508, also when it is entered at two places at once', async () => {
  const common = { originTimeout: 3600 };
  let a!: Cache;
  const b = await startKnowingUrl(async (url) => {
    a = await startCache({ origin: `${url}/media`, ...common });
    return { origin: `${a.url}/media`, ...common };
  });
  expect(await statusOf('GET', a.mediaUrl('v'))).toBe(508);
  // Both opens begin in one turn, so each cache's request finds the other's under way.
  const opens = await Promise.allSettled([a, b].map(({ service }) => service.resolver.open('w')));
  expect(opens).toMatchObject(Array(2).fill({ reason: { code: 'loop-detected' } }));
});

test('edges can share one list of siblings, and one secret with their parent', async () => {
  const origin = await startOrigin({ v: data });
  const common = { origin: origin.url, linkSecret: 'secret', adminToken: 'token', ...patient };
  const parent = await startCache(common);
  const edge = await startKnowingUrl(async (url) => ({
    ...common,
    siblings: url,
    parent: parent.url,
  }));
  const { body } = await send('GET', edge.mediaUrl('v'), { authorization: 'Bearer token' });
  expect(body.equals(data)).toBe(true);
  expect((await parent.stats()).usedBytes).toBe(data.length);
});
