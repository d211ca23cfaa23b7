import { expect, test } from 'vitest';
import { momentsAt, readMoments } from '../../src/inputs/moments.js';
import { runCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { ALWAYS_CHECKED, AS_ADMIN, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { admin, fileWith, film } from './support.js';

const far = { roundTrip: 300, originRate: '8Mbit' };

test('purge takes videos, a folder or all, and never guesses', async () => {
  const names = ['a/1', 'a/2', 'ab/1', 'c'];
  const origin = await startOrigin(Object.fromEntries(names.map((name) => [name, noise(1000)])));
  const cache = await startCache({ origin: origin.url });
  for (const name of names) await cache.read(name);
  const purged = async (request: object) =>
    (await admin(cache, 'purge', request)).videos.map(({ name }: any) => name);
  for (const wrong of [{}, { video: 'c' }, { folder: '' }, { videos: ['../c'] }, { all: 'no' }]) {
    expect((await admin(cache, 'purge', wrong)).status).toBe(400);
  }
  expect(await purged({ folder: 'a/' })).toEqual(['a/1', 'a/2']);
  origin.files.c = noise(1000, 2);
  expect(await purged({ videos: ['c', 'unknown'] })).toEqual(['c']);
  expect(await cache.read('c')).toEqual(noise(1000, 2));
  expect(await purged({ all: true })).toEqual(['ab/1', 'c']);
  expect(await cache.stats()).toMatchObject({ usedBytes: 0, videos: 0 });
});

test('a pin holds through other traffic, a restart and a new version, if it fits', async () => {
  const origin = await startOrigin({ a: noise(600_000), b: noise(400_000), c: noise(3e6) });
  const settings = { origin: origin.url, cacheSize: 1e6, data: tempDir(), policy: 'lru' };
  const first = await startCache(settings);
  const whole = [{ name: 'a', sizeBytes: 600_000, cachedBytes: 600_000 }];
  expect((await admin(first, 'pin', { videos: ['a'] })).videos).toEqual(whole);
  expect(await admin(first, 'pin', { videos: ['b'] })).toMatchObject({ status: 413 });
  await first.close();

  const cache = await startCache({ ...settings, ...ALWAYS_CHECKED });
  await cache.read('c');
  expect(await (await fetch(`${cache.url}/api/admin/pins`, { headers: AS_ADMIN })).json()).toEqual({
    videos: whole,
  });
  origin.files.a = noise(600_000, 2);
  await cache.read('a');
  await cache.read('c');
  expect((await admin(cache, 'unpin', { videos: ['a'] })).videos).toEqual(whole);
  await cache.read('c');
  expect(cache.service.files.get('a')!.present.totalBytes).toBe(0);
});

test('pins that a smaller cache cannot fill do not hold up warming', async () => {
  const origin = await startOrigin({ a: noise(600_000), 'f.mp4': await film() });
  const cache = await startCache({
    origin: origin.url,
    cacheSize: 1e6,
    revalidate: 0,
    stale: 0,
    ...far,
  });
  await admin(cache, 'pin', { videos: ['a'] });
  origin.files.a = noise(2e6);
  await cache.read('a', 0, 10);
  const { videos } = await admin(cache, 'warm', { moments: [{ video: 'f.mp4', seconds: 30 }] });
  expect(videos[0].moments).toEqual([{ seconds: 30, cached: true }]);
});

test.each(['seek-cost', 'papa', 'lru:slice=32KiB'])(
  'warming a small %s cache readies known moments',
  async (policy) => {
    const origin = await startOrigin({ 'f.mp4': await film() });
    const cache = await startCache({ origin: origin.url, cacheSize: 500_000, policy, ...far });
    const moments = [13, 33].map((seconds) => ({ video: 'f.mp4', seconds }));
    const report = await admin(cache, 'warm', { videos: ['gone.mp4'], moments });
    expect(report.failed).toEqual([
      { name: 'gone.mp4', error: 'The origin has no file gone.mp4.' },
    ]);
    expect(report.fetchedBytes).toBe(origin.sentBytes);
    for (const { seconds } of moments)
      expect((await cache.seek('f.mp4', seconds)).cached).toBe(true);
  },
);

test('warm says why it has nothing to do, or cannot use a moment', async () => {
  const cache = await startCache({ origin: (await startOrigin({ 'f.mp4': await film() })).url });
  expect((await admin(cache, 'warm')).error).toContain('Name the videos');
  const { failed } = await admin(cache, 'warm', { moments: [{ video: 'f.mp4', seconds: 99 }] });
  expect(failed[0].error).toContain('it has no 99 s');
});

test('the commands work on a data folder, and then on the server that has it', async () => {
  const origin = await startOrigin({ 'f.mp4': await film() });
  const data = tempDir();
  const flags = [
    '--origin',
    origin.url,
    '--data',
    data,
    '--cache-size',
    '500kB',
    '--round-trip',
    '300',
    '--origin-rate',
    '8Mbit',
  ];
  const moments = fileWith('f.moments.json', '{ "moments": [{ "seconds": 33, "label": "Goal" }] }');
  const alone = await runCli(['warm', '--moments', moments, '--json', ...flags]);
  expect(JSON.parse(alone.stdout).videos[0].moments).toEqual([{ seconds: 33, cached: true }]);

  const cache = await startCache({
    origin: origin.url,
    data,
    cacheSize: 5e5,
    adminToken: 'token',
    ...far,
  });
  expect((await cache.seek('f.mp4', 33)).cached).toBe(true);
  const refused = await runCli(['purge', '--all', '--server', cache.url]);
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringContaining('SEEKCACHE_ADMIN_TOKEN'),
  ]);
  const { port } = new URL(cache.url);
  const purged = await runCli(['purge', 'f.mp4', '--port', port, ...flags], {
    SEEKCACHE_ADMIN_TOKEN: 'token',
  });
  expect(purged.stdout).toMatch(/^Purged f.mp4/);
  expect((await cache.stats()).usedBytes).toBe(0);
});

test('the library page takes moments without labels, as warm does', async () => {
  const file = Buffer.from('{"moments":[{"seconds":9,"label":null},{"seconds":3}]}');
  const { url } = await startCache({ origin: (await startOrigin({ 'f.moments.json': file })).url });
  const moments = [3, 9].map((seconds) => ({ seconds, label: '' }));
  expect(await (await fetch(`${url}/api/moments?video=f.mp4`)).json()).toMatchObject({ moments });
});

test('moments come from flags, CSV and JSON', () => {
  const expected = [31.5, 3695].map((seconds) => ({ video: 'a/f.mov', seconds }));
  expect(momentsAt('31.5, 1:01:35', ['a/f.mov'])).toEqual(expected);
  const csv = fileWith(
    'm.csv',
    '\ufeffVideo;Seconds;Label\r\na/f.mov;31,5;x\r\n\r\na/f.mov;1:01:35;y',
  );
  expect(readMoments(csv, [])).toEqual(expected);
  expect(readMoments(fileWith('m.csv', 'seconds\n31.5\n3695'), ['a/f.mov'])).toEqual(expected);
  const json = fileWith('f.moments.json', '{"moments":[{"seconds":31.5},{"seconds":3695}]}');
  expect(readMoments(json, ['g.mp4', 'a/f.mov'])).toEqual(expected);

  expect(() => readMoments(json, ['g.mp4', 'h.mp4'])).toThrow('more than one');
  expect(() => readMoments(fileWith('m.csv', 'seconds\n1\n-1'), ['f'])).toThrow('line 3');
  expect(() => momentsAt('1:75', ['f'])).toThrow('not a time');
});
