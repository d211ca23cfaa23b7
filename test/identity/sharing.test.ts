// Telling requests apart must not cost second copies or round trips.
import { expect, test } from 'vitest';
import { FORBIDDEN, silence, startSite } from './site.js';
import {
  film,
  MOUNTS,
  outlastRevalidate,
  playlist,
  REVALIDATE_SECONDS,
  segment,
  serve,
} from './support.js';
import { digest, range, see, Viewer } from './viewer.js';

const FILM_BYTES = 2_000_000;

test.each(MOUNTS)('six tracking parameters share one copy ($mount)', async ({ atRoot }) => {
  const body = await film(1, FILM_BYTES);
  const site = await startSite({ '/talk.mp4': body });
  const { media, own } = await serve({ origin: site.url, atRoot });
  for (const source of ['mail', 'feed', 'chat', 'blog', 'search', 'poster']) {
    expect(await see(`${media}/talk.mp4?utm_source=${source}`)).toBe(digest(body));
  }
  expect(site.sentBytes()).toBeLessThan(1.5 * FILM_BYTES);
  const { usedBytes } = await new Viewer().json(`${own}/api/stats`);
  expect(usedBytes).toBeLessThanOrEqual(FILM_BYTES);
});

test.each([
  { place: 'the query', address: '/talk.mp4?token=TOKEN', together: 100 },
  { place: "a script's query", address: '/get.php?id=2&token=TOKEN', together: 10 },
  { place: 'the path', address: '/dl/TOKEN/talk.mp4', together: 10 },
  { place: 'a cookie', address: '/talk.mp4', together: 100, authorize: 'origin' },
])(
  '100 viewers with their own tokens in $place fetch a film about once, $together at a time',
  async ({ address, together, authorize }) => {
    const body = await film(1, FILM_BYTES);
    const headers = { 'content-type': 'video/mp4', etag: '"film-1"' };
    const site = await startSite((asked) =>
      /paid-\d+/.test(asked.address + asked.session)
        ? { body, headers, validators: 'none' }
        : FORBIDDEN,
    );
    const { media } = await serve({ origin: site.url, authorize });
    const watch = (token: string) =>
      new Viewer(authorize && token).see(media + address.replace('TOKEN', token));
    const seen = new Set<string>();
    for (let first = 0; first < 100; first += together) {
      const crowd = Array.from({ length: together }, (_, i) => watch(`paid-${1e9 + first + i}`));
      for (const outcome of await Promise.all(crowd)) seen.add(outcome);
    }
    expect([...seen]).toEqual([digest(body)]);
    // That leaves 20 kB for each viewer's check.
    expect(site.sentBytes()).toBeLessThan(2 * FILM_BYTES);
    expect(await watch('forged')).toBe('status 403');
  },
);

test.each([
  { address: '/talk.mp4' },
  { address: '/talk.mp4?token=paid-1' },
  { address: '/talk.mp4', authorize: 'origin' },
])('seeks to cached bytes ask the origin nothing: %o', async ({ address, authorize }) => {
  const body = await film(1);
  const site = await startSite({ '/talk.mp4': body });
  const { media } = await serve({ origin: site.url, authorize });
  const viewer = new Viewer('ann');
  expect(await viewer.see(media + address, range(0))).toBe(digest(body));
  const before = site.asked.length;
  for (const start of [60_000, 10_000, 90_000]) {
    expect(await viewer.see(media + address, range(start))).toBe(digest(body.subarray(start)));
  }
  expect(site.asked.slice(before).filter(({ path }) => path === '/talk.mp4')).toEqual([]);
});

test('a seek within a viewing waits for no check, though one is due', async () => {
  const body = await film(1);
  const site = await startSite({ '/talk.mp4': body });
  // With so distant and patient an origin, a seek that waited would never be answered.
  const patient = { roundTrip: 60_000, originTimeout: 600 };
  const { media } = await serve({ origin: site.url, revalidate: REVALIDATE_SECONDS, ...patient });
  const viewer = new Viewer();
  expect(await viewer.see(`${media}/talk.mp4`, range(0))).toBe(digest(body));
  site.script = silence;
  await outlastRevalidate();
  expect(await viewer.see(`${media}/talk.mp4`, range(50_000))).toBe(digest(body.subarray(50_000)));
}, 20_000);

test.each([undefined, 'origin'])(
  "segments that carry their playlist's token do not each pay a check (--authorize %s)",
  async (authorize) => {
    const segments = Array.from({ length: 20 }, (_, i) => segment(i));
    const site = await startSite(({ path, query }) => {
      const token = query.get('token');
      if (!token?.startsWith('paid-')) return FORBIDDEN;
      if (path === '/oak/index.m3u8')
        return playlist(segments.map((_, i) => `${i}.ts?token=${token}`));
      return segments[Number(/(\d+)\.ts$/.exec(path)?.[1])];
    });
    const { media } = await serve({ origin: site.url, authorize });
    const play = (token: string) => new Viewer().play(`${media}/oak/index.m3u8?token=${token}`);
    expect(await play('paid-by-ann')).toEqual(segments.map(digest));

    const before = site.asked.length;
    expect(await play('paid-by-bob')).toEqual(segments.map(digest));
    const checks = site.asked.slice(before).filter(({ path }) => path.endsWith('.ts'));
    // The last segment and the first.
    expect(checks.length).toBeLessThanOrEqual(2);
    for (const query of ['?token=forged', '']) {
      expect(await see(`${media}/oak/3.ts${query}`), query).toBe('status 403');
    }
  },
);
