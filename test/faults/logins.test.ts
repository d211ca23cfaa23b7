// Libraries behind a login.
import { readdirSync, readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { join } from 'node:path';
import express from 'express';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { openCache } from '../../src/index.js';
import { listen } from '../../src/http/listen.js';
import { signLink } from '../../src/auth/signed-links.js';
import { film } from '../operation/support.js';
import { startOrigin } from '../support/origin.js';
import { NEAR, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const PAGE = '<!DOCTYPE html><title>Log in</title>';
const [ANN, BOB] = ['ann-0123456789', 'bob-0123456789'];
const cookie = (token: string) => ({ cookie: `session=${token}` });
const tokenOf = ({ headers, url }: IncomingMessage) =>
  /\w+-0123456789/.exec(`${headers.cookie} ${headers.authorization} ${url}`)?.[0] ?? '';
const routesOf = (video: string) => [
  `/media/${video}?`,
  `/hls/${video}/index.m3u8?`,
  `/dash/${video}/manifest.mpd?`,
  ...['seek', 'hint', 'preview', 'timeline'].map((name) => `/api/${name}?video=${video}&t=0&`),
];

async function setUp(given = {}, overrides = {}) {
  const video = await film();
  const origin = await startOrigin({ 'a.mp4': video, 'b.mp4': video, login: Buffer.from(PAGE) });
  const sessions = new Set([ANN, BOB]);
  origin.headers['cache-control'] = 'private, max-age=3600';
  origin.behave = ({ name, request, response, answer }) => {
    if (name === 'login') return response.setHeader('content-type', 'text/html').end(PAGE);
    if (sessions.has(tokenOf(request))) return answer();
    const headers = { location: `/login?next=${name}`, 'set-cookie': `new=${Math.random()}` };
    return response.writeHead(302, headers).end();
  };
  const settings = { origin: origin.url, authorize: 'origin', ...NEAR, ...given };
  const cache = await startCache(settings, overrides);
  const get = (path: string, headers = {}, range?: string) =>
    ask(cache.url + path, { headers, range });
  return { video, origin, sessions, cache, get };
}

describe('--authorize origin', () => {
  test.each<[string, (token: string) => [string, object]]>([
    ['cookie', (token) => ['', cookie(token)]],
    ['bearer token', (token) => ['', { authorization: `Bearer ${token}` }]],
    ['query token', (token) => [`token=${token}`, {}]],
  ])('checks each %s once, on every route, and shares one copy', async (_name, show) => {
    const lines: string[] = [];
    const log = pino({ level: 'debug' }, { write: (line) => void lines.push(line) });
    const data = tempDir();
    const { video, origin, cache, get } = await setUp(
      {
        data,
        record: join(data, 't.csv'),
        accessLog: join(data, 'log'),
        subtitleLanguages: 'none',
      },
      { log },
    );
    const as = (token: string, route: string) => get(route + show(token)[0], show(token)[1]);
    expect((await as(ANN, '/media/a.mp4?')).body.equals(video)).toBe(true);
    await cache.service.titles.open('a.mp4');
    origin.requests = [];
    const shared = await as(BOB, '/media/a.mp4?');
    expect(shared.body.equals(video)).toBe(true);
    expect(shared.headers).toMatchObject({
      'cache-status': 'seekcache; fwd=stale',
      'cache-control': 'private, max-age=3600',
    });
    for (const route of routesOf('a.mp4'))
      expect((await as(BOB, route)).status, route).toBeLessThan(300);
    expect(origin.requests.map(({ start, end }) => end - start)).toEqual([8192]);

    for (const route of routesOf('a.mp4')) {
      const { status, headers } = await as('eve-0123456789', route);
      expect([status, headers.location], route).toEqual([302, `${origin.url}/login?next=a.mp4`]);
    }
    const listed = async (token: string) =>
      JSON.parse(String((await as(token, '/api/videos?')).body));
    expect(await listed(ANN)).toMatchObject({ videos: [{ name: 'a.mp4' }], total: 1 });
    expect(await listed('eve-0123456789')).toMatchObject({ videos: [], total: 0 });

    await cache.close();
    const stored = readdirSync(data, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => readFileSync(join(entry.parentPath, entry.name), 'latin1'));
    expect([...lines, ...stored].join()).toContain('a.mp4');
    expect([...lines, ...stored].join().includes('0123456789')).toBe(false);
  });

  test('sends an expired session to the login at its first miss, and keeps the video', async () => {
    const { video, sessions, cache, get } = await setUp({ authorizeTtl: 3600 });
    await get('/media/a.mp4', cookie(ANN), '0-99999');
    await cache.service.titles.open('a.mp4');
    const file = cache.service.files.get('a.mp4')!;
    sessions.delete(ANN);
    const refused = await get('/media/a.mp4', cookie(ANN), '1500000-');
    expect(refused).toMatchObject({ status: 302, headers: { 'cache-control': 'no-store' } });
    expect((await get('/media/a.mp4', cookie(ANN), '0-99')).status).toBe(302);
    expect((await get('/media/a.mp4', cookie(BOB))).body.equals(video)).toBe(true);
    expect(file.isDiscarded).toBe(false);
  });

  test("fetches with another admitted viewer's login when one has expired", async () => {
    const { video, sessions, get } = await setUp();
    for (const token of [ANN, BOB]) await get('/media/a.mp4', cookie(token), '0-9');
    sessions.delete(BOB);
    expect((await get('/media/a.mp4', cookie(ANN))).body.equals(video)).toBe(true);
  });

  test('gives each visitor without a login a session of their own', async () => {
    const { get } = await setUp();
    const all = await Promise.all([1, 2, 3].map(() => get('/media/a.mp4')));
    expect(new Set(all.map(({ headers }) => headers['set-cookie']![0])).size).toBe(3);
  });

  test('renews a decision behind the viewer, and cuts a download once it is revoked', async () => {
    const { origin, sessions, cache, get } = await setUp({ authorizeTtl: 0.6 });
    origin.files['big.mp4'] = noise(24_000_000);
    await get('/media/big.mp4', cookie(ANN));
    const checks = () => origin.requests.filter(({ start, end }) => end - start <= 8192).length;
    const before = checks();
    await expect.poll(checks).toBeGreaterThan(before + 1);
    const refused = () =>
      expect.poll(async () => (await get('/media/big.mp4', cookie(ANN), '0-9')).status).toBe(302);
    const onProgress = async () => void (sessions.delete(ANN) && (await refused()));
    const download = await ask(`${cache.url}/media/big.mp4`, { headers: cookie(ANN), onProgress });
    expect(download).toMatchObject({ status: 200, isComplete: false });
  });

  test('refuses when the check cannot be made, though the video is cached', async () => {
    const { origin, get } = await setUp();
    await get('/media/a.mp4', cookie(ANN));
    origin.behave = ({ response }) => response.writeHead(500).end();
    expect((await get('/media/a.mp4', cookie(BOB))).status).toBe(503);
    origin.behave = ({ response }) => response.setHeader('content-type', 'text/html').end(PAGE);
    expect((await get('/media/a.mp4', cookie(BOB))).status).toBe(403);
    await origin.stop();
    expect((await get('/media/a.mp4')).status).toBe(503);
    expect((await get('/media/a.mp4', cookie(ANN))).status).toBe(200);
  });

  test("does not admit by the cache's own key, and shows the origin no admin token", async () => {
    const given = { originHeader: `Authorization: Bearer ${ANN}`, adminToken: 'staff-token' };
    const { origin, get } = await setUp(given);
    expect((await get('/media/a.mp4', { authorization: 'Bearer staff-token' })).status).toBe(200);
    expect((await get('/media/a.mp4')).status).toBe(302);
    expect(JSON.stringify(origin.requests)).not.toContain('staff-token');
  });

  test('sends no login to a store that the origin redirects to', async () => {
    const { video, origin, sessions, get } = await setUp();
    const store = await startOrigin({ 'f00d.mp4': video });
    const urls: string[] = [];
    store.behave = ({ request, answer }) => urls.push(request.url!) && answer();
    origin.behave = ({ request, response }) =>
      sessions.has(tokenOf(request))
        ? response.writeHead(302, { location: `${store.url}/f00d.mp4?sig=1` }).end()
        : response.writeHead(401, { 'www-authenticate': 'Bearer' }).end();
    const headers = { ...cookie(ANN), authorization: `Bearer ${ANN}` };
    expect((await get(`/media/a.mp4?token=${ANN}`, headers)).body.equals(video)).toBe(true);
    expect(JSON.stringify([store.requests, urls])).not.toContain(ANN);
    const refused = await get('/media/a.mp4');
    expect([refused.status, refused.headers['www-authenticate']]).toEqual([401, 'Bearer']);
  });

  test('gives a viewer who is shown another file that file, and not the cached one', async () => {
    const { video, origin, get } = await setUp();
    await get('/media/a.mp4', cookie(ANN));
    const trailer = video.subarray(0, 5000);
    origin.behave = ({ request, response, answer }) =>
      tokenOf(request) ? answer() : response.setHeader('content-type', 'video/mp4').end(trailer);
    expect((await get('/media/a.mp4')).body.equals(trailer)).toBe(true);
    expect((await get('/hls/a.mp4/index.m3u8')).status).toBe(422);
    expect((await get('/media/a.mp4', cookie(ANN))).headers['cache-status']).toBe('seekcache; hit');
    // A replacement looks the same at first.
    origin.behave = ({ answer }) => answer();
    origin.files['a.mp4'] = noise(7000);
    for (const token of [BOB, ANN])
      expect((await get('/media/a.mp4', cookie(token))).body).toEqual(noise(7000));
  });

  test("never hands one viewer's playlist, with their token in it, to another", async () => {
    const { origin, get } = await setUp();
    origin.files['p.m3u8'] = Buffer.from('x');
    for (const write of [
      (token: string) => `s.ts?t=${token}`,
      (token: string) => `${token}/s.ts`,
    ]) {
      const playlistOf = (token: string) => `#EXTM3U\n#EXTINF:4,\n${write(token)}\n`;
      origin.behave = ({ request, response }) => response.end(playlistOf(tokenOf(request)));
      for (const token of [ANN, BOB])
        expect(String((await get('/media/p.m3u8', cookie(token))).body)).toBe(playlistOf(token));
    }
  });

  test.each([undefined, 'id'])(
    "leaves tokens out of a script's name, with --query-key %s",
    async (queryKey) => {
      const { video, origin, cache, get } = await setUp({ queryKey });
      origin.files['get.php'] = video;
      for (const token of [ANN, BOB])
        expect((await get(`/media/get.php?id=2&token=${token}`)).body.equals(video)).toBe(true);
      expect((await get(`/api/seek?video=get.php&t=9&id=2&token=${BOB}`)).status).toBe(200);
      expect([...cache.service.files.names()]).toEqual(['get.php?id=2']);
    },
  );

  test('prefetches the titles that somebody has open, and passes over the rest', async () => {
    const { origin, cache, get } = await setUp({ authorizeTtl: 3600 });
    const { files, titles } = cache.service;
    for (const [name, token] of [
      ['a.mp4', ANN],
      ['b.mp4', BOB],
    ] as const) {
      await get(`/api/seek?video=${name}&t=21`, cookie(token));
      await titles.open(name);
    }
    const { behave } = origin;
    origin.behave = (exchange) =>
      tokenOf(exchange.request) === ANN ? exchange.response.writeHead(403).end() : behave(exchange);
    const cachedOf = (name: string) => files.get(name)!.present.totalBytes;
    const before = cachedOf('b.mp4');
    await cache.warm();
    expect(cachedOf('b.mp4')).toBeGreaterThan(before + 100_000);
    expect(cachedOf('a.mp4')).toBeLessThan(cachedOf('b.mp4'));
    await get('/media/a.mp4', cookie(BOB), '0-9');
    await cache.warm();
    expect(cachedOf('a.mp4')).toBeGreaterThan(before + 100_000);
  });

  test('finds the subtitles beside a video with its login', async () => {
    const { origin, get } = await setUp();
    origin.files['a.en.srt'] = Buffer.from('1\n00:00:01,000 --> 00:00:02,000\nHello\n');
    const playlist = async () => String((await get('/hls/a.mp4/index.m3u8', cookie(ANN))).body);
    await expect.poll(playlist).toContain('TYPE=SUBTITLES');
    expect((await get('/media/a.en.srt')).status).toBe(302);
  });

  test('works through a parent', async () => {
    const { video, origin, cache: parent } = await setUp({ atRoot: true });
    const edge = await startCache({ origin: origin.url, authorize: 'origin', parent: parent.url });
    const { body } = await ask(edge.mediaUrl('a.mp4'), { headers: cookie(ANN) });
    expect(body.equals(video)).toBe(true);
    expect(parent.service.files.get('a.mp4')!.present.totalBytes).toBeGreaterThan(0);
  });

  test('is refused for a folder, which would admit everybody', async () => {
    await expect(startCache({ origin: tempDir(), authorize: 'origin' })).rejects.toThrow(
      'web server',
    );
  });
});

test('--authorize URL is asked as auth_request would, and the origin sees no login', async () => {
  const origin = await startOrigin({ 'a b.mp4': await film() });
  const site = await startOrigin({ auth: Buffer.from('x') });
  let status = 403;
  site.behave = ({ request, response }) =>
    response.writeHead(request.url === `/auth?token=${ANN}` ? 204 : status).end();
  const { url } = await startCache({ origin: origin.url, authorize: `${site.url}/auth` });
  for (const route of routesOf('a%20b.mp4'))
    expect((await ask(`${url}${route}token=${ANN}`, { headers: cookie(ANN) })).status).toBeLessThan(
      300,
    );
  expect(site.requests.map(({ headers }) => headers)).toMatchObject([
    { ...cookie(ANN), 'x-original-uri': `/media/a%20b.mp4?token=${ANN}` },
  ]);
  expect(JSON.stringify(origin.requests)).not.toContain(ANN);
  for (const route of routesOf('a%20b.mp4')) expect((await ask(url + route)).status).toBe(403);
  status = 500;
  expect((await ask(`${url}/media/a%20b.mp4?token=${BOB}`)).status).toBe(503);
});

test("the middleware's authorize guards every route, and an awaited yes is remembered", async () => {
  const origin = await startOrigin({ 'a.mp4': await film(), 'b.mp4': await film() });
  const authorize = vi.fn(async (request: express.Request, title: string) => {
    if (request.get('x-user') === 'broken') throw new Error(`No such session ${ANN}`);
    return request.get('x-user') === 'ann' && title === 'a.mp4';
  });
  const cache = await openCache({
    origin: origin.url,
    data: tempDir(),
    logLevel: 'silent',
    authorize,
  });
  const server = await listen(express().use('/v', cache.middleware), '127.0.0.1', 0);
  onTestFinished(() => server.close().then(cache.close));
  const as = (user: string, route: string) =>
    ask(`${server.url}/v${route}`, { headers: { ...cookie(ANN), 'x-user': user } });
  for (const route of routesOf('a.mp4')) expect((await as('ann', route)).status).toBeLessThan(300);
  expect(authorize).toHaveBeenCalledOnce();
  for (const route of routesOf('a.mp4')) expect((await as('bob', route)).status).toBe(403);
  for (const route of routesOf('b.mp4')) expect((await as('ann', route)).status).toBe(403);
  const failed = await as('broken', '/media/a.mp4');
  expect([failed.status, failed.body.includes(ANN)]).toEqual([503, false]);
});

test('what a signed link opens is private, though the origin says public', async () => {
  const origin = await startOrigin({ 'a.mp4': noise(9) });
  origin.headers['cache-control'] = 'public, s-maxage=600, max-age=60';
  const cache = await startCache({ origin: origin.url, linkSecret: 'secret' });
  const query = new URLSearchParams({ ...signLink('secret', 'a.mp4', Date.now() / 1000 + 99) });
  const { headers } = await ask(`${cache.mediaUrl('a.mp4')}?${query}`);
  expect(headers['cache-control']).toBe('private, max-age=60');
});

test('a preflight may name Authorization and CMCD, and only a named site may send cookies', async () => {
  const { cache } = await setUp({ cors: '*,https://a.example' });
  const asked = 'authorization,cmcd-object,cmcd-request';
  for (const route of routesOf('a.mp4').slice(0, -1)) {
    for (const [origin, mayLogIn] of [
      ['https://a.example', 'true'],
      ['https://b.example', undefined],
    ]) {
      const headers = { origin: origin!, 'access-control-request-headers': asked };
      const answer = await ask(cache.url + route, { method: 'OPTIONS', headers });
      expect([answer.status, answer.headers['access-control-allow-headers']]).toEqual([204, asked]);
      expect(answer.headers['access-control-allow-credentials']).toBe(mayLogIn);
    }
  }
});
