import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { ADMIN_TOKEN, startCache } from '../support/server.js';
import { startIndexed, warm } from './support.js';

const run = promisify(execFile);
const NAMES = ['TV/S1/E1.mp4', 'TV/S1/E2.mkv', 'TV/S1/E3.mp4', 'TV/S2/E1.mp4'];
/** Longer than prefetch ever rests. */
const SETTLE_MS = 2500;

/** Four episodes of 6 MB, and a cache with prefetch on, as it is by default. */
async function setUp(given = {}) {
  const clip = { seconds: 60, videoKbps: 800 };
  const kinds = [
    clip,
    { ...clip, extension: 'mkv' },
    { ...clip, layout: 'moov-last' as const },
    { ...clip, variant: 1 },
  ];
  const paths = await Promise.all(kinds.map(makeClip));
  const origin = await startIndexed(
    Object.fromEntries(NAMES.map((name, at) => [name, readFileSync(paths[at]!)])),
  );
  const cache = await startCache({
    origin: origin.url,
    warmRate: undefined,
    roundTrip: 300,
    ...given,
  });
  const cli = (...args: string[]) =>
    runCli(['warm', '--server', cache.url, '--admin-token', ADMIN_TOKEN, ...args]);
  const isCached = async (name: string, start: number, end: number) => {
    const headers = {
      range: `bytes=${start}-${end - 1}`,
      'cache-control': 'only-if-cached',
      'cdn-loop': 'test',
    };
    return (await fetch(cache.mediaUrl(name), { headers })).ok;
  };
  return { origin, cache, cli, isCached };
}

test('after warm --openings a scan asks the origin nothing, and ffmpeg still gets whole files', async () => {
  const { origin, cache, cli } = await setUp();
  expect((await cli('--openings', '--dry-run')).stdout).toMatch(
    /E2.mkv: 0 B of 6.*would fetch up to about 10/s,
  );
  expect(origin.sentBytes).toBeLessThan(1000);
  expect((await cli('--openings')).stdout).toMatch(/^Fetching at most 1.8\d* GB/);
  expect(origin.sentBytes).toBeLessThan(4 * 800_000);
  origin.requests = [];
  for (const name of NAMES) {
    const { stdout } = await run('ffprobe', ['-v', 'error', '-show_streams', cache.mediaUrl(name)]);
    expect(stdout).toContain('codec_name=h264');
  }
  await sleep(SETTLE_MS);
  expect(origin.requests).toEqual([]);
  const copied = await run('ffmpeg', [
    '-v',
    'error',
    '-i',
    cache.mediaUrl(NAMES[0]!),
    ...'-an -c copy -f framecrc -'.split(' '),
  ]);
  expect(copied.stdout.match(/^0,/gm)).toHaveLength(1500);
});

test.each([
  ['its default', {}, 2_000_000],
  ['--budget', { budgetBytes: 1_000_000 }, 1_000_000],
  ['--budget with --openings', { budgetBytes: 600_000, openings: true }, 600_000],
])(
  'a warming keeps within %s, and prefetch does not carry on after it',
  async (name, body, bytes) => {
    // The default budget leaves out the one read that each low rendition takes.
    const lowRenditions = name === 'its default' ? 'off' : 'on';
    const { origin, cache } = await setUp({ cacheSize: '8MB', lowRenditions });
    expect(await warm(cache, body)).toMatchObject({ budgetBytes: bytes, failed: [] });
    await sleep(SETTLE_MS);
    expect(origin.sentBytes).toBeGreaterThan(bytes / 2);
    expect(origin.sentBytes).toBeLessThan(1.05 * bytes);
  },
);

test('a thumbnail starts no prefetch, and a viewer does', async () => {
  const { origin, cache } = await setUp();
  expect((await fetch(`${cache.url}/api/timeline/poster?video=${NAMES[0]}`)).status).toBe(200);
  await sleep(SETTLE_MS);
  expect(origin.sentBytes).toBeLessThan(300_000);
  await cache.seek(NAMES[0]!, 30);
  await expect.poll(() => origin.sentBytes).toBeGreaterThan(1_500_000);
});

test('near the end of an episode the next is opened, also in the next season', async () => {
  const { origin, cache, isCached } = await setUp();
  await cache.read('TV/S1/E3.mp4', 0, 1_000_000);
  await sleep(SETTLE_MS);
  expect(origin.requests.map(({ name }) => name)).not.toContain('TV/S2/E1.mp4');
  await cache.read('TV/S1/E3.mp4', 1_000_000);
  await expect.poll(() => isCached('TV/S2/E1.mp4', 0, 500_000)).toBe(true);
  expect(await isCached('TV/S1/E2.mkv', 0, 1)).toBe(false);
});

test('the place where a viewer stopped is fetched for their return', async () => {
  // lru prefetches nothing by itself.
  const { cache, isCached } = await setUp({ policy: 'lru' });
  await cache.read(NAMES[0]!, 0, 600_000);
  for (let second = 6; second < 13; second++) {
    await sleep(1700);
    await cache.read(NAMES[0]!, second * 100_000, (second + 1) * 100_000);
  }
  const isReady = () => isCached(NAMES[0]!, 1_300_000, 1_600_000);
  expect(await isReady()).toBe(false);
  await expect.poll(isReady, { interval: 500 }).toBe(true);
});
