// The addresses that a site's pages already hold.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import express from 'express';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { openCache } from '../../src/index.js';
import { joinName, keyQueryOf, splitName } from '../../src/upstream/names.js';
import { listen } from '../../src/http/listen.js';
import { film, send } from '../operation/support.js';
import { runCli } from '../support/cli.js';
import { ADMIN_TOKEN, NEAR, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const PAGE = '<!DOCTYPE html><title>Course</title>';

/** Pages, a form, and videos that their query chooses. */
async function startSite() {
  const folder = tempDir();
  const videos = [await film(), noise(5000, 1), noise(5000, 2), noise(5000, 3), noise(5000, 4)];
  videos.forEach((video, i) => writeFileSync(join(folder, `${i}.mp4`), video));
  const seen: express.Request[] = [];
  const app = express()
    .use((request, _response, next) => void (seen.push(request), next()))
    .all(['/get.php', '/talks/a.mp4', '/get.php/a.jpg'], ({ query }, response) => {
      const options = { root: folder, maxAge: '1h', lastModified: false };
      response.set('ETag', `"${query.id}"`).sendFile(`${query.id ?? 0}.mp4`, options);
    })
    .get(['/', '/course', '/course.html', '/healthz', '/api/stats'], (request, response) => {
      response.cookie('a', '1').cookie('b', '2').set({ 'X-Frame-Options': 'DENY' });
      response.set('Cache-Control', 'max-age=600').send(PAGE + (request.get('cookie') ?? ''));
    })
    .get('/app.js', (_request, response) => {
      response.type('js').set('Content-Encoding', 'gzip').send(gzipSync('let a'));
    })
    .post('/login', express.text({ type: '*/*' }), (request, response) => {
      response.cookie('user', request.body).redirect(303, `${server.url}/course?welcome`);
    });
  const server = await listen(app, '127.0.0.1', 0);
  onTestFinished(() => server.close());
  return { url: server.url, videos, seen, urls: () => seen.map((request) => request.originalUrl) };
}

test('a name gives back its path and its query, and a query has one spelling', () => {
  const bytes = fc.string({ unit: fc.constantFrom(...'ab.?=&%2F+/ é~') });
  fc.assert(
    fc.property(bytes, bytes, (start, given) => {
      const path = `${start}x`;
      const query = keyQueryOf(path, given);
      expect(splitName(joinName(path, query))).toEqual({ path, query });
      expect(keyQueryOf(path, query)).toBe(query);
    }),
    { seed: 1, numRuns: 2000 },
  );
});

describe('a query', () => {
  test("chooses a script's file, on every route", async () => {
    const site = await startSite();
    const { url, service } = await startCache({ origin: site.url, ...NEAR });
    for (const id of [1, 2, 3, 4, 1]) {
      const { body } = await ask(`${url}/media/get.php?id=${id}&CMCD=bl%3D${Math.random()}`);
      expect(body).toEqual(site.videos[id]);
    }
    expect(site.urls()).toEqual([1, 2, 3, 4].map((id) => `/get.php?id=${id}`));
    for (const route of [
      '/hls/get.php/index.m3u8?id=0&parts=off',
      '/api/seek?video=get.php&t=9&id=0&session=x',
      '/api/seek?video=get.php%3Fid%3D0&t=9',
      '/api/seek?video=get.php&t=9&query=id%3D0',
    ])
      expect((await ask(url + route)).status, route).toBe(200);
    expect([...service.files.names()]).toEqual([0, 1, 2, 3, 4].map((id) => `get.php?id=${id}`));
  });

  test("reaches the origin as it is spelt, and is part of a video's name by --query-key", async () => {
    const site = await startSite();
    const keyed = await startCache({ origin: site.url, queryKey: 'id,lang', ...NEAR });
    for (const id of [1, 2]) {
      for (const query of [`lang=a+b&id=${id}&utm=1`, `utm=2&%69d=${id}&lang=a%20b`]) {
        const { body } = await ask(`${keyed.url}/media/talks/a.mp4?${query}`);
        expect(body.equals(site.videos[id]!)).toBe(true);
        expect(site.urls()).toContain(`/talks/a.mp4?${query}`);
      }
    }
    const names = [1, 2].map((id) => `talks/a.mp4?id=${id}&lang=a%20b`);
    expect([...keyed.service.files.names()]).toEqual(names);
    const plain = await startCache({ origin: site.url, queryKey: 'none' });
    const { body } = await ask(`${plain.url}/media/talks/a.mp4?id=1`);
    expect(body.equals(site.videos[0]!)).toBe(true);
  });
});

describe('--at-root', () => {
  test("caches the site's videos at their own addresses, with its own routes beside them", async () => {
    const site = await startSite();
    const { url } = await startCache({ origin: site.url, atRoot: true, ...NEAR });
    for (const [path, id] of [
      ['/talks/a.mp4', 0],
      ['/get.php?id=2', 2],
    ] as const) {
      expect((await ask(url + path)).body.equals(site.videos[id]!)).toBe(true);
      const again = await ask(url + path);
      expect(again.headers['cache-status']).toBe('seekcache; hit');
    }
    for (const route of [
      'healthz',
      'seekcache.js',
      '',
      'hls/talks/a.mp4/index.m3u8',
      'media/talks/a.mp4',
      'api/seek?video=talks/a.mp4&t=9',
    ])
      expect((await ask(`${url}/_seekcache/${route}`)).status, route).toBe(200);
    expect((await ask(`${url}/_seekcache/nothing`)).status).toBe(404);
    expect(site.urls().join()).not.toContain('_seekcache');
    expect(String((await ask(`${url}/healthz`)).body)).toBe(PAGE);
    const purged = await runCli([
      'purge',
      'get.php?id=2',
      '--server',
      url,
      '--admin-token',
      ADMIN_TOKEN,
    ]);
    expect(purged.stdout).toContain('Purged get.php?id=2');
  });

  test('passes pages, forms and errors through with their headers, and keeps none', async () => {
    const site = await startSite();
    const { url, service } = await startCache({ origin: site.url, atRoot: true });
    for (const [i, path] of ['/', '/course', '/course', '/course.html'].entries()) {
      const { headers, body } = await ask(url + path, { headers: { cookie: `n=${i}` } });
      expect(String(body)).toBe(`${PAGE}n=${i}`);
      expect(headers).toMatchObject({ 'x-frame-options': 'DENY', 'cache-control': 'max-age=600' });
      expect(headers['set-cookie']).toHaveLength(2);
      expect(headers).not.toHaveProperty('content-security-policy');
      expect(headers).not.toHaveProperty('access-control-allow-origin');
    }
    expect(site.seen).toHaveLength(4);
    expect(site.seen[0]!.headers['x-forwarded-host']).toBe(new URL(url).host);
    expect((await ask(`${url}/app.js`)).body).toEqual(gzipSync('let a'));
    const login = await send('POST', `${url}/login`, { 'content-type': 'text/plain' }, 'ann');
    expect(login).toMatchObject({
      status: 303,
      headers: { location: '/course?welcome', 'set-cookie': ['user=ann; Path=/'] },
    });
    const missing = await ask(`${url}/caf%E9`);
    expect([missing.status, String(missing.body)]).toEqual([
      404,
      expect.stringContaining('Cannot GET'),
    ]);
    expect(service.files.size).toBe(0);
  });

  test('lets no video past the gate by another address, and lends a page no key', async () => {
    const site = await startSite();
    const given = { linkSecret: 'secret', originHeader: 'X-Key: 1' };
    const { url } = await startCache({ origin: site.url, atRoot: true, ...given });
    for (const [method, path] of [
      ['GET', '/get.php'],
      ['POST', '/get.php'],
      ['POST', '/talks/a.mp4'],
      ['GET', '/get.php/a.jpg'],
    ])
      expect((await send(method!, url + path)).status, `${method} ${path}`).toBe(403);
    expect((await ask(`${url}/course`)).status).toBe(200);
    expect(site.seen.filter((request) => request.get('x-key'))).toEqual([]);
  });

  test("stays below the origin's own path, and works for a folder and as middleware", async () => {
    const site = await startSite();
    const below = await startCache({ origin: `${site.url}/talks`, atRoot: true });
    expect((await ask(`${below.url}/..%2fcourse`)).status).toBe(400);
    expect(site.seen).toEqual([]);
    const folder = tempDir();
    writeFileSync(join(folder, 'a.vtt'), 'text');
    const cache = await openCache({
      origin: folder,
      atRoot: true,
      data: tempDir(),
      logLevel: 'silent',
    });
    const server = await listen(express().use('/v', cache.middleware), '127.0.0.1', 0);
    onTestFinished(() => server.close().then(cache.close));
    expect(String((await ask(`${server.url}/v/a.vtt?x=1`)).body)).toBe('text');
    expect((await ask(`${server.url}/v/_seekcache/healthz`)).status).toBe(200);
  });
});

test('below /media a page passes through too, without cookies and in a sandbox', async () => {
  const site = await startSite();
  const { url, service } = await startCache({ origins: `uni=${site.url}` });
  for (const path of ['course', 'course.html']) {
    const { headers, body } = await ask(`${url}/media/uni/${path}`, { headers: { cookie: 'n=1' } });
    expect(String(body)).toBe(PAGE);
    expect(headers).toMatchObject({
      'x-frame-options': 'DENY',
      'content-security-policy': 'sandbox',
    });
  }
  expect(service.files.size).toBe(0);
});
