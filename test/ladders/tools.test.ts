import { expect, test } from 'vitest';
import { checkPlaylist } from '../../src/doctor/playlist-checks.js';
import { armsOf } from '../../src/replay/plan.js';
import { runJob } from '../../src/replay/experiment.js';
import { signLink } from '../../src/auth/signed-links.js';
import { noise } from '../support/server.js';
import { HIGH_BYTES, LOW_BYTES, madeUpLadder, mediaPlaylist, startLadder } from './support.js';

const MAIN = 'film/main.m3u8';

test.each([
  ['a.ts', [{ check: 'addresses', level: 'ok' }]],
  ['https://cdn.example/a.ts', [{ level: 'problem', message: /cdn.example.*past the cache/ }]],
  ['/vod/a.ts', [{ level: 'problem', flags: '--at-root' }]],
  ['a.ts?v=2', [{ level: 'ok' }]],
])('doctor judges the address %s in a media playlist', async (uri, expected) => {
  const main = madeUpLadder()[MAIN]!;
  const source = { sizeBytes: main.length, read: async () => main };
  const findings = [];
  for await (const one of checkPlaylist(source, async () => mediaPlaylist([uri])))
    findings.push(one);
  const matchers = expected.map((one) =>
    Object.fromEntries(
      Object.entries(one).map(([key, v]) => [
        key,
        v instanceof RegExp ? expect.stringMatching(v) : v,
      ]),
    ),
  );
  expect(findings).toMatchObject([
    { check: 'playlist' },
    { check: 'renditions', level: 'ok' },
    ...matchers,
  ]);
});

test('a title is warmed, listed and drawn as one thing', async () => {
  const adminToken = 'a-token-for-the-tests';
  const { admin, json, cachedBytes } = await startLadder(madeUpLadder(), { adminToken });
  expect(await admin('warm', { moments: [{ video: MAIN, seconds: 61 }] })).toMatchObject({
    videos: [{ name: MAIN, moments: [{ seconds: 61, cached: true }] }],
    failed: [],
  });
  expect([cachedBytes('film/low27.ts'), cachedBytes('film/high15.ts')]).toEqual([
    LOW_BYTES,
    HIGH_BYTES,
  ]);
  for (const order of ['name', 'popular'])
    expect((await json(`/api/videos?order=${order}`)).videos).toEqual([{ name: MAIN }]);
  expect((await json(`/api/timeline?video=${MAIN}`)).timeline).toMatchObject({
    durationSeconds: 120,
    prefixes: [[0, 120]],
    seeks: 3,
    renditions: [{ height: 180, cachedShare: 1 }, { height: 720 }],
  });
});

test('a link to the playlist opens its segments, and nothing else', async () => {
  const linkSecret = 'a-secret-that-is-long-enough';
  const { cache } = await startLadder(
    { ...madeUpLadder(), 'film/other.ts': noise(9) },
    { linkSecret },
  );
  const query = new URLSearchParams({
    ...signLink(linkSecret, MAIN, Math.floor(Date.now() / 1000) + 600),
  });
  const statuses = [];
  for (const name of [MAIN, 'film/high.m3u8', 'film/high3.ts', 'film/other.ts'])
    statuses.push((await fetch(`${cache.mediaUrl(name)}?${query}`)).status);
  expect(statuses).toEqual([200, 200, 200, 403]);
});

test('in the simulator, a low start trades most of the wait for seconds at a lower rendition', () => {
  const renditions = [37_500, 112_500, 250_000, 500_000];
  const run = (policy: string, more = {}) => {
    const given = { renditions, requests: 200, videoCount: 2, gap: 600, warmUp: 0.5, ...more };
    return runJob(armsOf({ given }), {
      arm: 0,
      policy,
      hasForesight: false,
      size: { share: 0.1 },
      seed: 1,
    }).measures;
  };
  const [low, dear, lru] = [run('seek-cost'), run('seek-cost', { lowPrice: 1e5 }), run('lru')];
  expect(low.meanWaitMs).toBeLessThan(lru.meanWaitMs / 5);
  expect(low.meanLowSeconds).toBeGreaterThan(1);
  const priced =
    low.meanWaitMs + low.meanStallMs + 200 * low.meanEarlySeconds + 100 * low.meanLowSeconds;
  expect(low.seekCostMs).toBeCloseTo(priced);
  expect(dear.meanLowSeconds).toBeLessThan(0.05);
  expect(lru.meanLowSeconds).toBe(0);
});
