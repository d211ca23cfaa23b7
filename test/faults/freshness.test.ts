import { readFileSync } from 'node:fs';
import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { freshnessOf } from '../../src/proxy/freshness.js';
import { parseSettings, type GivenSettings } from '../../src/config/settings.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';

const clip = readFileSync(new URL('../store/format-1/clip.mp4', import.meta.url));
const [OLD, NEW] = [noise(1_000_000, 1), noise(1_000_000, 2)];

/** The stated round trip is so long that no request gives up on a held origin. */
async function setUp(headers: Record<string, string>, given: GivenSettings = {}) {
  const origin = await startOrigin({ 'a.mp4': clip, 'a.bin': OLD });
  origin.headers = headers;
  const warnings: string[] = [];
  const log = pino({ level: 'warn' }, { write: (line) => void warnings.push(line) });
  const far = { origin: origin.url, roundTrip: 60_000, originTimeout: 3600, policy: 'lru' };
  return { origin, warnings, cache: await startCache({ ...far, ...given }, { log }) };
}

describe.each(['public, max-age=0', 'no-cache'])('behind an origin that says %s', (value) => {
  test('a seek does not wait, and the request for its bytes shares its check', async () => {
    const { origin, cache } = await setUp({ 'cache-control': value });
    await cache.read('a.mp4');
    await cache.service.titles.openIndexed('a.mp4');
    origin.requests = [];
    const release = origin.hold();
    expect(await cache.seek('a.mp4', 2.5)).toMatchObject({ cached: true, expectedWaitMs: 60_000 });
    await expect.poll(() => origin.open).toBe(1);

    const file = cache.service.files.get('a.mp4')!;
    file.usedMs = 0;
    const reading = ask(cache.mediaUrl('a.mp4'));
    await expect.poll(() => file.usedMs).toBeGreaterThan(0);
    release();
    const { body, headers } = await reading;
    expect([body, headers['cache-status']]).toEqual([clip, 'seekcache; fwd=stale']);
    expect(origin.requests).toHaveLength(1);
  });

  test.each([
    ['the same', OLD],
    ['replaced', NEW],
  ])('a miss is fetched beside the check, and the file is %s', async (_state, data) => {
    const { origin, cache, warnings } = await setUp({ 'cache-control': value });
    await cache.read('a.bin', 0, 100_000);
    await cache.service.titles.open('a.bin');
    origin.files['a.bin'] = data;
    origin.requests = [];
    const release = origin.hold();
    const reading = cache.read('a.bin', 50_000, 200_000);
    await expect.poll(() => origin.requests.map(({ start }) => start).sort()).toEqual([0, 100_000]);
    release();
    expect((await reading).equals(data.subarray(50_000, 200_000))).toBe(true);
    if (data === OLD) expect(origin.requests).toHaveLength(2);
    expect(warnings.filter((line) => line.includes('--ignore-cache-control'))).toHaveLength(1);
  });
});

test.each([
  ['max-age', { 'cache-control': 'public, max-age=0' }],
  ['max-age', { expires: '0' }],
  ['No-Cache, private', { 'cache-control': 'private, no-cache' }],
  ['no-store', { vary: '*' }],
  ['all', { 'cache-control': 'no-store, no-cache, must-revalidate, s-maxage=0' }],
])('--ignore-cache-control %s makes a hit of %j', async (ignoreCacheControl, headers) => {
  const { origin, cache } = await setUp(headers, { ignoreCacheControl });
  await cache.read('a.mp4');
  await origin.stop();
  const reply = await ask(cache.mediaUrl('a.mp4'));
  expect([reply.body, reply.headers['cache-status']]).toEqual([clip, 'seekcache; hit']);
  expect(reply.headers['cache-control']).toBeDefined();
});

test('a directive that cannot be ignored is refused, with those that can', () => {
  expect(() => parseSettings({ ignoreCacheControl: 'max-age=0' })).toThrow(
    /--ignore-cache-control cannot be "max-age=0": give all, or any of max-age, s-maxage/,
  );
});

test('a file that must be checked and cannot be gets 504, as RFC 9111 asks', async () => {
  const { origin, cache } = await setUp({ 'cache-control': 'max-age=0, must-revalidate' });
  await cache.read('a.bin');
  await origin.stop();
  await expect(cache.read('a.bin')).rejects.toThrow(/504.*unchecked.*cannot be reached/);
});

test('an Expires that is no date is past, and an absurd Age stays a number', async () => {
  const { cache } = await setUp({ expires: '3000', age: '9'.repeat(30) });
  const { headers } = await ask(cache.mediaUrl('a.bin'), { method: 'HEAD' });
  expect(headers).toMatchObject({
    'cache-control': 'max-age=0',
    age: expect.stringMatching(/^\d{10}$/),
  });
});

test('an unquoted tag works in If-Range, and a 304 describes no body', async () => {
  const { origin, cache } = await setUp({ etag: 'abc' });
  const url = cache.mediaUrl('a.bin');
  expect((await ask(url, { range: '0-1', headers: { 'if-range': 'abc' } })).status).toBe(206);
  const { status, headers } = await ask(url, { headers: { 'if-none-match': 'abc' } });
  expect([status, headers.etag, headers['content-type']]).toEqual([304, 'abc', undefined]);
  expect(origin.requests[0]!.headers.via).toBe('1.1 seekcache');
});

// With a check every 60 s, and 1000 s of serving while it runs.
test.each([
  ['', 60, 1060, undefined],
  ['max-age=10', 10, 10, undefined],
  ['max-age=600', 60, 600, undefined],
  ['MAX-AGE="10", stale-while-revalidate=5, stale-if-error=20', 10, 15, 30],
  ['max-age=600, must-revalidate, stale-if-error=20', 60, 600, 600],
  ['s-maxage=5, max-age=600', 5, 5, 5],
  ['no-cache', 0, 0, 0],
  ['no-cache="set-cookie", private="x-user"', 60, 1060, undefined],
  ['max-age=soon', 0, 0, undefined],
])('"%s" is fresh for %d s and servable for %d s', (cacheControl, fresh, servable, outage) => {
  const settings = { revalidateSeconds: 60, staleSeconds: 1000 };
  expect(freshnessOf({ sizeBytes: 1, cacheControl }, settings)).toEqual({
    isStorable: true,
    freshMs: 1000 * fresh,
    // A viewing begins on a stale copy only if the origin has given it a lifetime.
    openableMs: 1000 * (servable === 1060 ? fresh : servable),
    servableMs: 1000 * servable,
    outageMs: outage === undefined ? undefined : 1000 * outage,
  });
});
