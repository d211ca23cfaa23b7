import { expect, test } from 'vitest';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';

const FILM = noise(4_000_000);

/** An origin 100 ms away that notes how many of its bodies are under way at once. */
async function setUp(limits: { whole?: number; each?: number; refusesAbove?: number }, given = {}) {
  const origin = await startOrigin({ 'a.bin': FILM });
  const seen = { most: 0, open: 0, refusals: 0 };
  origin.behave = async ({ response, begin }) => {
    if (seen.open >= (limits.refusesAbove ?? Infinity) && ++seen.refusals)
      return response.writeHead(429, { 'retry-after': '0.1' }).end();
    seen.most = Math.max(seen.most, ++seen.open);
    const body = begin();
    for (let at = 0; at < body.length && !response.destroyed; at += 8192) {
      response.write(body.subarray(at, at + 8192));
      const rate = limits.each ?? limits.whole! / seen.open;
      if (at + 8192 < body.length) await new Promise((done) => setTimeout(done, 8192_000 / rate));
    }
    seen.open--;
    response.end();
  };
  const far = await origin.behind({ roundTripMs: 100, bytesPerSecond: Infinity });
  return { origin, seen, cache: await startCache({ origin: far.url, ...given }) };
}

test('an origin that limits each connection gets more of them, up to the cap', async () => {
  const { cache, seen } = await setUp({ each: 180_000 }, { originConnections: 8 });
  expect((await cache.read('a.bin')).equals(FILM)).toBe(true);
  expect(seen.most).toBeGreaterThanOrEqual(5);
  expect(seen.most).toBeLessThanOrEqual(8);
  expect((await cache.stats()).originBytes).toBeLessThan(1.1 * FILM.length);
});

test('an origin that is limited as a whole gets no more than the two of an unsplit read', async () => {
  const { cache, seen } = await setUp({ whole: 500_000 });
  expect((await cache.read('a.bin')).equals(FILM)).toBe(true);
  expect(seen.most).toBeLessThanOrEqual(2);
});

test('an origin that throttles is asked less, and the viewer gets every byte', async () => {
  const { cache, seen } = await setUp({ each: 180_000, refusesAbove: 4 });
  const half = FILM.length / 2;
  expect((await cache.read('a.bin', 0, half)).equals(FILM.subarray(0, half))).toBe(true);
  expect(seen.refusals).toBeGreaterThan(0);
  Object.assign(seen, { refusals: 0, most: 0 });
  expect((await cache.read('a.bin', half)).equals(FILM.subarray(half))).toBe(true);
  expect(seen.refusals).toBe(0);
  expect(seen.most).toBeGreaterThanOrEqual(3);
});

test('a file that is replaced during a split read is never mixed with its next version', async () => {
  const { cache, origin, seen } = await setUp({ each: 180_000 });
  const chunks: Uint8Array[] = [];
  const reading = (async () => {
    for await (const chunk of (await fetch(cache.mediaUrl('a.bin'))).body!) chunks.push(chunk);
  })();
  await expect.poll(() => seen.most).toBeGreaterThan(4);
  origin.files['a.bin'] = noise(FILM.length, 2);
  await expect(reading).rejects.toThrow();
  const received = Buffer.concat(chunks);
  expect(received.equals(FILM.subarray(0, received.length))).toBe(true);
  expect(
    (await cache.read('a.bin', 0, 900_000)).equals(origin.files['a.bin'].subarray(0, 900_000)),
  ).toBe(true);
});
