// Each preset shows its paper's finding. Large ones are run smaller, at the same load on the cache.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { simulate } from '../../src/index.js';
import type { ResultRow } from '../../src/replay/results.js';
import { runCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';

type Row = { readonly [Name in keyof ResultRow]: NonNullable<ResultRow[Name]> };

/** Rows come by variant, then by policy, then by cache size. */
async function rowsOf(flags: string): Promise<Row[]> {
  const args = ['simulate', '--json', '--preset', ...flags.split(' ')];
  const { code, stdout, stderr } = await runCli(args);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout).runs;
}

test('papa: nobody waits once the prefixes fit, and 1:1 beats both baselines', async () => {
  const rows = await rowsOf('papa --cache 20%,40% --requests 300');
  const waits = (policy: string) =>
    rows.filter((row) => row.policy === policy).map((row) => row.meanWaitMs);
  // Prefixes are a third of the library at 1:3, and a fifth at 1:5.
  expect(waits('papa')[0]).toBeGreaterThan(50);
  expect(waits('papa')[1]).toBe(0);
  expect(waits('papa:segment-gops=5')).toEqual([0, 0]);
  for (const size of [0, 1]) {
    expect(waits('papa:segment-gops=1')[size]).toBeLessThan(0.7 * waits('egop-zipf')[size]!);
    expect(waits('egop-zipf')[size]).toBeLessThan(waits('egop-even')[size]!);
  }
});

test("papa: with no cache, the wait is one GOP's transfer at the video's own rate", async () => {
  const [row] = await rowsOf('papa --policy papa --cache 0% --requests 100');
  expect(row!.meanWaitMs / 1000).toBeCloseTo(1, 1);
});

test("lrlfu: the full run has the thesis's byte hit ratio", async () => {
  const [row] = await rowsOf('lrlfu --policy lrlfu');
  expect(row!.seeks).toBe(100_000);
  expect(Math.abs(row!.byteHitRatio - 0.51)).toBeLessThan(0.015);
});

test('lrlfu: it beats lru-i on every measure, and fixed segments are replaced less', async () => {
  const [pyramid, fixed, lruI, lruIFixed] = await rowsOf('lrlfu --requests 20000');
  for (const [ours, theirs] of [
    [pyramid!, lruI!],
    [fixed!, lruIFixed!],
  ] as const) {
    expect(ours.byteHitRatio).toBeGreaterThan(theirs.byteHitRatio);
    expect(ours.delayedStartRatio).toBeLessThan(theirs.delayedStartRatio);
    expect(ours.replacements).toBeLessThan(theirs.replacements);
  }
  expect(fixed!.replacements).toBeLessThan(0.8 * pyramid!.replacements);
  expect(fixed!.delayedStartRatio).toBeCloseTo(pyramid!.delayedStartRatio, 2);
});

test('lrlfu-tree: it beats lone proxies, and siblings spare most delayed starts', async () => {
  const small = '--video-count 200 --gap 600 --drift 1 --warm-up 50% --requests';
  const [lone] = await rowsOf(`lrlfu --policy lrlfu ${small} 5000`);
  const [alike, alikeHelped, unlike, unlikeHelped] = await rowsOf(`lrlfu-tree ${small} 15000`);
  expect(alike!.byteHitRatio).toBeGreaterThan(unlike!.byteHitRatio);
  expect(unlike!.byteHitRatio).toBeGreaterThan(lone!.byteHitRatio);
  expect(alikeHelped!.delayedStartRatio).toBeLessThan(0.5 * alike!.delayedStartRatio);
  // Communities with different tastes hold different prefixes, so they have more to offer.
  expect(unlikeHelped!.delayedStartRatio).toBeLessThan(alikeHelped!.delayedStartRatio);
});

test.each([
  'lazy-vod --cache 20%',
  'lazy-part --cache 30%',
  // At the paper's own rate nearly every cached video is playing, so no policy can choose.
  'lazy-web --cache 20% --gap 60',
])('%s: lazy buys byte hits with delayed starts', async (flags) => {
  const [lazy, exponential] = await rowsOf(`${flags} --policy lazy,exponential`);
  expect(lazy!.byteHitRatio).toBeGreaterThan(exponential!.byteHitRatio + 0.03);
  expect(lazy!.delayedStartRatio).toBeGreaterThan(5 * exponential!.delayedStartRatio);
});

test('mirror: it gives up room in smaller steps, for the byte hits of plain doubling', async () => {
  const [mirror, , doubling, whole] = await rowsOf('mirror --cache 10%');
  expect(mirror!.replacements).toBeGreaterThan(1.5 * doubling!.replacements);
  expect(mirror!.byteHitRatio).toBeCloseTo(doubling!.byteHitRatio, 2);
  // Only the first request for each of the 300 videos, in 1,000, finds no start cached.
  expect(mirror!.delayedStartRatio).toBe(0.3);
  expect(whole!.delayedStartRatio).toBeGreaterThan(0.5);
});

test.each([
  'cdc --cache 10% --video-count 10 --gap 31 --requests 116',
  'cdc-single --cache 20% --seeds 5',
])('%s: LS+ blocks less than LS, and fetches less than LS-', async (flags) => {
  const [withoutLinks, fixedLinks, plus] = await rowsOf(flags);
  expect(plus!.blockedRatio).toBeLessThan(fixedLinks!.blockedRatio - 0.3);
  expect(plus!.originBytes).toBeLessThan(0.95 * withoutLinks!.originBytes);
  // LS fetches least of all, because it serves fewest.
  expect(fixedLinks!.originBytes).toBeLessThan(plus!.originBytes);
});

test.each([
  ['lru', 'The tree needs a policy with caches A and B'],
  ['lrlfu:prefix-share=0.5', 'This experiment sets prefix-share'],
])('lrlfu-tree refuses %s', async (policy, message) => {
  const flags = '--preset lrlfu-tree --requests 10 --video-count 5 --policy';
  const { code, stderr } = await runCli(['simulate', ...flags.split(' '), policy]);
  expect(code).not.toBe(0);
  expect(stderr).toContain(message);
});

test('papa: real clips also come over links of their own rates', async () => {
  const options = { preset: 'papa', policy: 'papa', cache: '0%', requests: 200 };
  const { runs, method } = await simulate({ ...options, videos: packagePath('media') });
  // Their GOPs last one second too.
  expect(Math.abs(runs[0]!.meanWaitMs - 1000)).toBeLessThan(100);
  expect(method).toContain("the video's own mean rate");
});

test.each(['papa', 'lazy-web', 'mirror', 'lrlfu', 'lrlfu-tree', 'cdc'])(
  '%s either uses a flag or refuses it',
  async (preset) => {
    const few = preset === 'papa' ? { policy: 'papa' } : { videoCount: 5, duration: 600 };
    const base = { preset, ...few, requests: 40, cache: '20%', threads: 1 };
    const changes = {
      ...{ roundTrip: 50, originRate: '1Mbit', warmRate: '1Mbit', socketBuffer: '1kB' },
      ...{ lowPrice: 5, ladderSegment: 2, segmentGops: 7, prefixGops: 2, readAhead: 30 },
      ...{ bitRate: '300kbit', gop: 5, zipf: 3, watch: 1, partial: 1, jumps: 5, fromStart: 0.5 },
    };
    const usual = JSON.stringify((await simulate(base)).runs);
    const ignored = [];
    for (const [name, value] of Object.entries(changes)) {
      const outcome = await simulate({ ...base, [name]: value }).then(
        ({ runs }) => JSON.stringify(runs),
        ({ message }) => expect(message).toContain('cannot be used with'),
      );
      if (outcome === usual) ignored.push(name);
    }
    expect(ignored).toEqual([]);
  },
);

test('a sweep varies one thing, refuses the flag for it, and has figures of its own', async () => {
  const figures = tempDir();
  const base = { preset: 'lrlfu', policy: 'lrlfu,lru', requests: 150, duration: 600, threads: 1 };
  const few = { ...base, videoCount: 30, sweep: 'prefix' };
  const { runs } = await simulate({ ...few, cache: '20%', figures });
  const delayed = (policy: string) =>
    runs.filter((run) => run.policy === policy).map((run) => run.delayedStartRatio);
  // More room for prefixes delays fewer starts, and means nothing to a policy without it.
  expect(delayed('lrlfu').at(-1)).toBeLessThan(delayed('lrlfu')[0]!);
  expect(new Set(delayed('lru')).size).toBe(1);
  expect(
    readdirSync(figures)
      .join(' ')
      .match(/2\.\d+/g),
  ).toEqual(['2.12', '2.6', '2.8']);
  await expect(simulate({ ...few, sweep: 'videos' })).rejects.toThrow('--video-count cannot be');
  await expect(simulate({ ...few, sweep: 'nope' })).rejects.toThrow('It has: segment, videos');
});

test('a community with a flatter taste gets fewer hits from the tree', async () => {
  const few = { videoCount: 100, duration: 600, requests: 1500, threads: 1 };
  const { runs } = await simulate({ preset: 'lrlfu-tree', sweep: 'skews', ...few });
  const [first, second, third] = ['I', 'II', 'III'].map((name) =>
    runs.find(({ variant }) => variant === `H=0, community ${name}`)!,
  );
  expect(first!.seeks + second!.seeks + third!.seeks).toBe(1500);
  expect(first!.byteHitRatio).toBeGreaterThan(second!.byteHitRatio!);
  expect(second!.byteHitRatio).toBeGreaterThan(third!.byteHitRatio!);
});

test('a figure in parts has one scheme in each, with a line for each size', async () => {
  const figures = tempDir();
  const few = { requests: 10, cache: '10%,50%', threads: 1 };
  await simulate({ preset: 'cdc-single', sweep: 'gap-sizes', ...few, figures });
  const names = readdirSync(figures);
  expect(names).toHaveLength(9);
  const lines = readFileSync(join(figures, names[0]!), 'utf8').match(/LS[-+]?, [\d.]+%/g);
  expect(lines).toEqual(['LS-, 10%', 'LS-, 50%']);
});

test('lazy segmentation counts the videos that a cache holds something of', async () => {
  const few = { videoCount: 10, duration: 120, requests: 200, gap: 200, threads: 1 };
  const { runs } = await simulate({
    preset: 'lazy-web',
    policy: 'whole-file',
    cache: '35%',
    ...few,
  });
  // Three whole videos fit, and the first few requests fill the cache.
  expect(runs[0]!.cachedVideos).toBeGreaterThan(2.5);
  expect(runs[0]!.cachedVideos).toBeLessThanOrEqual(3);
});

test("figures have the paper's numbers, labels and points, and a line for any other policy", async () => {
  const figures = join(tempDir(), 'figures');
  const policy = ['papa', 'papa:segment-gops=5', 'egop-zipf', 'lru'];
  await simulate({ preset: 'papa', policy, requests: 20, cache: '0%,40%', figures, threads: 1 });
  const labelsIn = (name: string) =>
    readFileSync(join(figures, name), 'utf8')
      .match(/(?<=>)(Figure|PAPA|EGOP|lru)[^<]*/g)!
      .sort();
  expect(readdirSync(figures).map(labelsIn)).toEqual([
    ['EGOP_Zipf', 'Figure 4', 'PAPA 1:3', 'PAPA 1:3, published', 'lru'],
    ['Figure 5', 'PAPA 1:3', 'PAPA 1:3, published', 'PAPA 1:5', 'PAPA 1:5, published', 'lru'],
  ]);
});
