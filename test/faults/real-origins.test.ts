// Origins as they are behind load balancers, proxies and object stores.
import dns from 'node:dns';
import { request } from 'node:http';
import type { Socket } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { racingAddresses } from '../../src/upstream/race-addresses.js';
import { bucketAt } from '../../src/upstream/s3-bucket.js';
import { listen } from '../../src/http/listen.js';
import { startOrigin, type Exchange } from '../support/origin.js';
import { ALWAYS_CHECKED, NEAR, noise, startCache } from '../support/server.js';

const VIDEO = noise(3_000_000, 1);
const PAGE = '<!DOCTYPE html><title>Log in</title>';

async function setUp(given = {}) {
  const origin = await startOrigin({ 'a.mp4': VIDEO, 'b.mp4': VIDEO });
  return { origin, cache: await startCache({ origin: origin.url, ...NEAR, ...given }) };
}

function stubEnv(variables: Record<string, string>) {
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
}

describe('an answer that is not the video', () => {
  let serial = 0;
  const html = () => ({ 'content-type': 'text/html', etag: `W/"${serial++}"` });
  test.each<[string, (exchange: Exchange) => unknown]>([
    ['a page', ({ response }) => response.writeHead(200, html()).end(PAGE + ' '.repeat(serial))],
    [
      'a page with a length',
      ({ response }) => response.setHeaders(new Map(Object.entries(html()))).end(PAGE),
    ],
    [
      'a page typed as video',
      ({ response, headers }) => response.writeHead(200, headers).end(PAGE),
    ],
    ['JSON', ({ response }) => response.end('{"error":"expired"}')],
    ['plain text', ({ response }) => response.setHeader('content-type', 'text/plain').end('Oops')],
    ['an empty page', ({ response }) => response.setHeader('content-type', 'text/html').end()],
    [
      'a redirect to a login page',
      ({ name, response, headers, answer }) => {
        if (name !== 'login') return response.writeHead(302, { location: '/login' }).end();
        Object.assign(headers, html());
        return answer();
      },
    ],
  ])('never replaces it: %s', async (_name, behave) => {
    const { origin, cache } = await setUp(ALWAYS_CHECKED);
    origin.files.login = Buffer.from(PAGE);
    await cache.read('a.mp4', 0, 1_000_000);
    const file = cache.service.files.get('a.mp4')!;
    origin.behave = behave;
    for (const range of ['0-99', '2900000-']) {
      const { status, body } = await ask(cache.mediaUrl('a.mp4'), { range });
      expect(status >= 300 || body.equals(VIDEO.subarray(0, 100))).toBe(true);
    }
    expect(file.isDiscarded).toBe(false);
    expect(file.present.bytesWithin({ start: 0, end: 1_000_000 })).toBe(1_000_000);
  });

  test('is not cached in its place, while a video typed as a page is served', async () => {
    const { origin, cache } = await setUp();
    origin.headers['content-type'] = 'text/html';
    origin.files['c.mp4'] = Buffer.from(PAGE);
    await expect(cache.read('c.mp4')).rejects.toThrow(/^502.*a page in place of c.mp4/);
    expect(await cache.read('a.mp4', 2_000_000, 2_000_100)).toEqual(VIDEO.subarray(2e6, 2e6 + 100));
  });
});

describe('an origin that asks for a pause', () => {
  test.each([
    [429, { 'retry-after': '300' }],
    [
      503,
      { 'retry-after': 'Mon, 01 Jan 2001 00:05:00 GMT', date: 'Mon, 01 Jan 2001 00:00:00 GMT' },
    ],
  ])('gets it from every reader, and cached bytes go out (%i)', async (status, headers) => {
    const { origin, cache } = await setUp({ revalidate: 0, stale: 0 });
    await cache.read('a.mp4');
    await cache.service.titles.open('a.mp4');
    origin.behave = ({ response }) => response.writeHead(status, headers).end();
    await expect(cache.read('b.mp4')).rejects.toThrow(/^503.*pause/);
    const asked = origin.requests.length;
    const refused = await fetch(cache.mediaUrl('c.mp4'));
    expect(refused.status).toBe(503);
    expect(Number(refused.headers.get('retry-after'))).toBeGreaterThan(150);
    expect((await cache.read('a.mp4')).equals(VIDEO)).toBe(true);
    expect(origin.requests.length).toBe(asked);
  });

  test("is waited for if it is short, as after S3's SlowDown", async () => {
    const { origin, cache } = await setUp();
    const times: number[] = [];
    origin.behave = ({ response, answer }) =>
      times.push(performance.now()) > 1
        ? answer()
        : response.writeHead(503, { 'x-amz-request-id': '1' }).end('<Code>SlowDown</Code>');
    expect(await cache.read('a.mp4', 0, 10)).toEqual(VIDEO.subarray(0, 10));
    expect(times[1]! - times[0]!).toBeGreaterThan(450);
  });
});

test('a short-lived address is used until it fails, and may be raw UTF-8', async () => {
  const { origin, cache } = await setUp({ cacheSize: '100kB' });
  const store = await startOrigin({ 'vidéo.mp4': VIDEO });
  let token = 1;
  origin.behave = ({ response }) => {
    const location = Buffer.from(`${store.url}/vidéo.mp4?token=${token}`).toString('latin1');
    response.writeHead(302, { location }).end();
  };
  store.behave = ({ request, response, answer }) =>
    request.url!.endsWith(`=${token}`) ? answer() : response.writeHead(403).end();
  expect((await cache.read('a.mp4')).equals(VIDEO)).toBe(true);
  await cache.service.titles.open('a.mp4');
  expect(origin.requests).toHaveLength(1);
  token++;
  expect((await cache.read('a.mp4')).equals(VIDEO)).toBe(true);
  expect(origin.requests.length).toBeLessThan(5);
  expect(store.requests.length).toBeGreaterThan(6);
});

test.each([
  ['short and chunked', 3, false],
  ['long and chunked', 20_000, false],
  ['with a length', 3, true],
])('a generated playlist is fetched once and sent whole: %s', async (_name, lines, hasLength) => {
  const { origin, cache } = await setUp();
  origin.files['live.m3u8'] = Buffer.from('x');
  const playlistOf = (n: number) => `#EXTM3U\n${`# ${'x'.repeat(7 * n)}\n`.repeat(lines)}`;
  origin.behave = ({ response }) => {
    response.setHeader('cache-control', 'no-store');
    if (!hasLength) response.flushHeaders();
    response.end(playlistOf(origin.requests.length));
  };
  for (const n of [1, 2]) expect(String(await cache.read('live.m3u8'))).toBe(playlistOf(n));
  expect(origin.requests).toHaveLength(2);
});

test.each([
  ['viewer:20%zebra', 'viewer:20%zebra'],
  [':token', ':token'],
  ['z%C3%B3:a%40b', 'zó:a@b'],
])('the login %s in an address is sent', async (written, meant) => {
  const origin = await startOrigin({ 'a.mp4': noise(9) });
  await (await startCache({ origin: origin.url.replace('//', `//${written}@`) })).read('a.mp4');
  const basic = Buffer.from(meant).toString('base64');
  expect(origin.requests[0]!.headers.authorization).toBe(`Basic ${basic}`);
});

test('HTTP_PROXY is followed, but for hosts in NO_PROXY', async () => {
  const origin = await startOrigin({ 'a.mp4': noise(9) });
  const logins: unknown[] = [];
  const proxy = await listen(
    ({ url, headers }, response) => {
      logins.push(headers['proxy-authorization']);
      request(url!, { headers, agent: false }, (answer) => {
        answer.pipe(response.writeHead(answer.statusCode!, answer.headers));
      }).end();
    },
    '127.0.0.1',
    0,
  );
  onTestFinished(() => proxy.close());
  const read = async () => (await startCache({ origin: origin.url })).read('a.mp4');
  stubEnv({
    http_proxy: '',
    no_proxy: 'example.org',
    HTTP_PROXY: proxy.url.replace('http://', 'me:pw@'),
  });
  expect(await read()).toEqual(noise(9));
  stubEnv({ no_proxy: 'example.org, 127.0.0.1' });
  expect(await read()).toEqual(noise(9));
  expect(logins).toEqual([`Basic ${btoa('me:pw')}`]);
  stubEnv({ HTTP_PROXY: 'ftp://me:pw@127.0.0.1' });
  await expect(read()).rejects.toThrow(/^Write HTTP_PROXY like/);
});

test('a slow connection is not given up when the next address is tried', async () => {
  const found = ['::1', '127.0.0.1'].map((address, i) => ({ address, family: i ? 4 : 6 }));
  vi.spyOn(dns, 'lookup').mockImplementation(((...call: any[]) => call[2](null, found)) as any);
  onTestFinished(() => void vi.restoreAllMocks());
  const attempts = new Map<string, (...result: any[]) => void>();
  const connect = racingAddresses(({ hostname }, done) => void attempts.set(hostname, done));
  const done = vi.fn();
  connect({ hostname: 'far.test', host: 'far.test', protocol: 'http:', port: '80' }, done);
  await expect.poll(() => attempts.size).toBe(2);
  attempts.get('127.0.0.1')!(new Error('refused'), null);
  const socket = {} as Socket;
  attempts.get('::1')!(null, socket);
  expect(done.mock.calls).toEqual([[null, socket]]);
});

describe('a private bucket', () => {
  async function setUpBucket() {
    stubEnv({ AWS_ACCESS_KEY_ID: 'key', AWS_SECRET_ACCESS_KEY: 'secret' });
    const store = await startOrigin({ 'films/a.mp4': VIDEO });
    return { store, cache: await startCache({ origin: 's3://films', s3Endpoint: store.url }) };
  }

  test('is read with a clock that is 20 minutes off', async () => {
    const { store, cache } = await setUpBucket();
    let refusals = 0;
    store.behave = ({ request, response, answer }) => {
      const now = new Date(Date.now() + 20 * 60_000);
      const signed = String(request.headers['x-amz-date']).replace(
        /(....)(..)(.....)(..)/,
        '$1-$2-$3:$4:',
      );
      if (Math.abs(Date.parse(signed) - now.getTime()) < 15 * 60_000) return answer();
      refusals++;
      response.writeHead(403, { date: now.toUTCString() }).end('<Code>RequestTimeTooSkewed</Code>');
    };
    expect((await cache.read('a.mp4')).equals(VIDEO)).toBe(true);
    expect(refusals).toBe(1);
  });

  test('is cached though it says private, max-age=0', async () => {
    const { store, cache } = await setUpBucket();
    store.headers['cache-control'] = 'private, max-age=0';
    await cache.read('a.mp4');
    const again = await fetch(cache.mediaUrl('a.mp4'), { headers: { range: 'bytes=0-9' } });
    expect(again.headers.get('cache-status')).toBe('seekcache; hit');
  });

  test('can have its name in the host', () => {
    const at = (s3Endpoint: string) =>
      bucketAt('s3://b/p', { s3Endpoint, s3Addressing: 'virtual' }, {});
    expect(at('https://store.test:9000').url.href).toBe('https://b.store.test:9000/');
    expect(() => at('http://127.0.0.1:9000')).toThrow('needs an endpoint with a name');
  });
});
