import { Readable } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Lister } from '../../src/upstream/listing/lister.js';
import { bucketAt } from '../../src/upstream/s3-bucket.js';
import { S3Origin } from '../../src/upstream/s3-origin.js';
import { listen } from '../../src/http/listen.js';
import { startCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { KEYS, REGION, startStore } from './s3-store.js';
import { admin, film, statusOf } from './support.js';

test('a private bucket is read, listed page by page and warmed, and a wrong key is named', async () => {
  const names = ['007.mp4', 'a b+c.mp4', "it's (50%) & more!.mp4", 'sub/żółć=.mp4', 'z.mp4'];
  const files = names.map((name, i) => [`my talks/${name}`, noise(70_000, i)] as const);
  const clip = await film();
  const others = { 'my talks/film.mp4': clip, 'my talks 2/other.mp4': noise(10) };
  const store = await startStore({ ...Object.fromEntries(files), ...others });
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('AWS_ACCESS_KEY_ID', KEYS.accessKeyId)
    .stubEnv('AWS_SECRET_ACCESS_KEY', KEYS.secretAccessKey)
    .stubEnv('AWS_SESSION_TOKEN', KEYS.sessionToken);
  const settings = { origin: 's3://films/my talks', s3Endpoint: store.url, s3Region: REGION };
  const cache = await startCache({ ...settings, originHeader: 'X-Amz-Request-Payer: requester' });

  for (const [i, name] of names.entries()) {
    expect((await cache.read(name)).equals(noise(70_000, i)), name).toBe(true);
  }
  expect(await statusOf('GET', cache.mediaUrl('none.mp4'))).toBe(404);
  await admin(cache, 'purge', { all: true });
  const { videos } = await admin(cache, 'warm');
  expect(videos.map(({ name }: any) => name).sort()).toEqual([...names, 'film.mp4'].sort());
  expect(store.counts).toEqual({ pages: 3, refusals: 0 });
  expect((await cache.read('film.mp4', 900_000)).equals(clip.subarray(900_000))).toBe(true);

  const misspelt = await startCache({ ...settings, origin: 's3://flims' });
  await expect(misspelt.read('z.mp4')).rejects.toThrow(/^502.*NoSuchBucket/);

  vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'wrong');
  const locked = await startCache(settings);
  await expect(locked.read('z.mp4')).rejects.toThrow(/^403.*SignatureDoesNotMatch/);
  const { error } = await admin(locked, 'warm');
  expect(error).toContain('403 SignatureDoesNotMatch');
  expect(error).not.toContain(KEYS.accessKeyId);
});

test.each([
  ['s3://b/p/', {}, 'https://b.s3.us-east-1.amazonaws.com/'],
  ['s3://b.c/p', { AWS_REGION: 'eu-west-1' }, 'https://s3.eu-west-1.amazonaws.com/b.c/'],
  ['s3://b//p', { AWS_ENDPOINT_URL: 'http://store:9000/' }, 'http://store:9000/b/'],
])('the address of %s is worked out, with no request', async (address, env, href) => {
  const { url, prefix, keys } = bucketAt(address, {}, env);
  expect([url.href, prefix, await keys.current()]).toEqual([href, 'p/', undefined]);
});

/** A bucket whose store gives these answers in turn, and then the last one for ever. */
async function scriptedBucket(...answers: [status: number, body: string, headers?: object][]) {
  const store = await listen(
    (_request, response) => {
      const [status, body, headers] = answers.length > 1 ? answers.shift()! : answers[0]!;
      response.writeHead(status, { ...headers }).end(body);
    },
    '127.0.0.1',
    0,
  );
  const env = { AWS_ACCESS_KEY_ID: KEYS.accessKeyId, AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey };
  const bucket = bucketAt('s3://b', { s3Endpoint: store.url }, env);
  const origin = new S3Origin(bucket, { retryDelaysMs: [] });
  onTestFinished(() => origin.close().then(() => store.close()));
  const list = async () =>
    Readable.from(new Lister(origin).walk())
      .map(({ path }) => path)
      .toArray();
  return { list, read: () => origin.read('v.mp4', { start: 0, end: 1 }) };
}

test.each([
  [
    301,
    '<Code>PermanentRedirect</Code>',
    { 'x-amz-bucket-region': 'eu-2' },
    'Set --s3-region eu-2.',
  ],
  [
    400,
    '<Code>AuthorizationHeaderMalformed</Code><Region>eu-2</Region>',
    {},
    'Set --s3-region eu-2.',
  ],
  [400, '<Code>ExpiredToken</Code>', {}, '400 ExpiredToken.'],
  [403, '<Code>RequestTimeTooSkewed</Code>', { 'x-amz-bucket-region': 'eu-2' }, /Skewed\.$/],
])("a store's %i with %s is explained", async (status, fields, headers, cause) => {
  const { list, read } = await scriptedBucket([status, `<Error>${fields}</Error>`, headers]);
  await expect(read()).rejects.toThrow(cause);
  await expect(list()).rejects.toThrow(cause);
});

test('a listing outlasts a busy store and an empty page, and takes keys encoded or not', async () => {
  const page = (keys: string[], fields: string) =>
    `<ListBucketResult>${keys.map((key) => `<Contents><Key>${key}</Key></Contents>`).join('')}${fields}</ListBucketResult>`;
  const next = (token: string) =>
    `<IsTruncated>true</IsTruncated><NextContinuationToken>${token}</NextContinuationToken>`;
  const { list } = await scriptedBucket(
    [503, '<Error><Code>SlowDown</Code></Error>'],
    [200, page(['a+b%20&amp;&#39;.mp4', 'folder/', '007'], next('1'))],
    [200, page([], next('2'))],
    [200, page(['a+b%2B.mp4', 'bell%07.mp4'], '<EncodingType>url</EncodingType>')],
  );
  expect(await list()).toEqual(["a+b%20&'.mp4", '007', 'a b+.mp4']);
  await expect((await scriptedBucket([200, page([], next('1'))])).list()).rejects.toThrow(
    'how to go on',
  );
});

test('half a key pair, or a prefix that leaves the bucket, is refused', () => {
  expect(() => bucketAt('s3://b', {}, { AWS_ACCESS_KEY_ID: 'x' })).toThrow('Set both');
  expect(() => bucketAt('s3://b/../c', {}, {})).toThrow('like s3://bucket/prefix');
});

test('named origins have their own files, headers and measured links', async () => {
  const near = await startOrigin({ 'v.mp4': noise(1000, 1) });
  const far = await startOrigin({ 'v.mp4': noise(1000, 2) });
  const slow = await far.behind({ roundTripMs: 100, bytesPerSecond: 1e7 });
  const cache = await startCache({
    originHeader: 'X-Key: for-neither',
    origins: {
      near: { origin: near.url, originHeader: { 'X-Key': 'for-near' }, roundTrip: 7 },
      far: slow.url,
    },
  });
  expect(await cache.read('near/v.mp4')).toEqual(noise(1000, 1));
  expect(await cache.read('far/v.mp4')).toEqual(noise(1000, 2));
  expect(await statusOf('GET', cache.mediaUrl('v.mp4'))).toBe(404);
  const keys = [near, far].map(({ requests }) => requests[0]!.headers['x-key']);
  expect(keys).toEqual(['for-near', undefined]);
  const roundTripOf = (name: string) => cache.service.files.get(name)!.video.link.roundTripMs;
  expect(roundTripOf('near/v.mp4')).toBe(7);
  expect(roundTripOf('far/v.mp4')).toBeGreaterThanOrEqual(100);
});

test('headers follow no redirect to another host, and reach no log', async () => {
  const [first, second] = [await startOrigin({ v: noise(9) }), await startOrigin({ v: noise(9) })];
  first.behave = ({ response }) => response.writeHead(302, { location: `${second.url}/v` }).end();
  const headers = ['--origin-header', 'X-Key: hunter2, b', '--origin-header', 'Cookie: hunter2'];
  const flags = ['--port', '0', '--data', tempDir(), '--log-level', 'debug'];
  const cache = await startCli(['serve', '--origin', first.url, ...headers, ...flags]);
  expect(await statusOf('GET', `${cache.url}/media/v`)).toBe(200);
  expect(first.requests[0]!.headers).toMatchObject({ 'x-key': 'hunter2, b', cookie: 'hunter2' });
  expect(JSON.stringify(second.requests)).not.toContain('hunter2');

  first.files.broken = noise(9);
  first.behave = ({ response }) => response.writeHead(500).end();
  expect(await statusOf('GET', `${cache.url}/media/broken`)).toBe(502);
  await cache.stop();
  expect(cache.output.stderr).toContain('broken');
  expect(cache.output.stderr).not.toContain('hunter2');
});
