import { createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { signLink } from '../../src/auth/signed-links.js';
import { runCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { film, send, statusOf } from './support.js';

async function start(settings = {}) {
  const origin = await startOrigin({ 'a b/f.mp4': await film(), 'g.mp4': await film() });
  const cache = await startCache({ origin: origin.url, ...settings });
  const purge = (headers = {}) => statusOf('POST', `${cache.url}/api/admin/purge?video=x`, headers);
  return {
    ...cache,
    origin,
    purge,
    get: (path: string, headers = {}) => statusOf('GET', cache.url + path, headers),
  };
}

test('without a token of their own, the admin routes need the one in the data folder', async () => {
  const { url, purge, settings } = await start({ adminToken: undefined });
  const authorization = `Bearer ${readFileSync(join(settings.data, 'admin-token'), 'utf8').trim()}`;
  expect(await purge()).toBe(401);
  expect(await purge({ authorization, origin: url, 'sec-fetch-site': 'same-origin' })).toBe(200);
  for (const headers of [
    { origin: 'https://other.example' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    { 'sec-fetch-site': 'same-site' },
  ]) {
    expect(await purge({ authorization, ...headers }), JSON.stringify(headers)).toBe(403);
  }
});

test('with a token, they need it even here, and still refuse other sites', async () => {
  const { purge } = await start({ adminToken: 'token' });
  const authorization = 'Bearer token';
  expect(await purge()).toBe(401);
  expect(await purge({ authorization: 'Bearer toke' })).toBe(401);
  expect(await purge({ authorization, host: 'cache.example', via: '1.1 proxy' })).toBe(200);
  expect(await purge({ authorization, origin: 'https://other.example' })).toBe(403);
});

test("a signed link opens one video's routes until it expires, and nothing else", async () => {
  const { url, get, origin } = await start({ linkSecret: 'secret', adminToken: 'token' });
  const env = { SEEKCACHE_LINK_SECRET: 'secret' };
  const signed = await runCli(['sign', 'a b/f.mp4', '--server', url, '--json'], env);
  const { query, hls, expires } = JSON.parse(signed.stdout);
  const expired = new URLSearchParams({
    ...signLink('secret', 'a b/f.mp4', Date.now() / 1000 - 1),
  });
  const routesOf = (video: string) => [
    ...[
      `/media/${video}?`,
      `/MEDIA//${video}?`,
      `/hls/${video}/index.m3u8?`,
      `/dash/${video}/manifest.mpd?`,
    ],
    ...['seek', 'hint', 'preview'].map((name) => `/api/${name}?video=${video}&t=1&`),
  ];
  const routes = routesOf('a%20b/f.mp4');
  for (const wrong of ['', expired, query.replace(expires, expires + 1)]) {
    for (const route of routes) expect(await get(route + wrong), route + wrong).toBe(403);
  }
  for (const route of routesOf('g.mp4')) expect(await get(route + query), route).toBe(403);
  expect(origin.requests).toEqual([]);
  for (const route of routes) expect(await get(route + query), route).toBeLessThan(300);

  let link = hls;
  for (const level of ['main', 'media']) {
    const lines = (await (await fetch(link)).text()).split('\n');
    link = new URL(
      lines.find((line) => /^[^#]/.test(line))!,
      link,
    ).href;
    expect([await statusOf('GET', link), await statusOf('GET', link.split('?')[0])], level).toEqual(
      [200, 403],
    );
  }

  const basic = { authorization: `Basic ${btoa('anyone:token')}` };
  for (const route of [
    '/?',
    '/library?',
    '/dashboard?',
    '/api/videos?',
    '/api/timeline?video=g.mp4&',
  ]) {
    expect([await get(route + query), await get(route, basic)], route).toEqual([401, 200]);
  }
  for (const route of ['/healthz', '/seekcache.js']) expect(await get(route)).toBe(200);
});

test('a site can sign links itself, as docs/sites.md says', async () => {
  const { get } = await start({ linkSecret: 'secret' });
  const expires = String(Math.floor(Date.now() / 1000) + 7200);
  const signature = createHmac('sha256', 'secret')
    .update(`${expires}\na b/f.mp4`)
    .digest('base64url');
  expect(await get(`/media/a%20b/f.mp4?${new URLSearchParams({ expires, signature })}`)).toBe(200);
});

test('only the listed sites may read media, and none the admin routes', async () => {
  const { url } = await start({ cors: 'https://a.example/, https://b.example' });
  const allowed = async (path: string, origin: string) =>
    (await send('OPTIONS', url + path, { origin })).headers['access-control-allow-origin'];
  expect(await allowed('/media/g.mp4', 'https://a.example')).toBe('https://a.example');
  expect(await allowed('/api/seek', 'https://c.example')).toBeUndefined();
  expect(await allowed('/api/admin/purge', 'https://a.example')).toBeUndefined();
});

test.each([
  ['a trusted proxy tells its clients apart', 'loopback', 2 * 3],
  ['anyone else cannot pose as several', undefined, 2 * 5 - 2],
])('in a flood of seeks, %s', async (_, trustProxy, uncountedSeeks) => {
  const { get, stats } = await start({ seekLimit: 2, trustProxy });
  for (const client of ['192.0.2.1', '192.0.2.2']) {
    for (let i = 0; i < 5; i++) {
      await get('/api/seek?video=g.mp4&t=9', { 'x-forwarded-for': `198.51.100.${i}, ${client}` });
    }
  }
  expect(await stats()).toMatchObject({ seeks: 10, uncountedSeeks });
});
