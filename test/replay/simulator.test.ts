import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { Policy, PolicyFactory } from '../../src/cache/policy.js';
import { parsePolicy, POLICIES } from '../../src/policies/registry.js';
import { runExperiment } from '../../src/replay/experiment.js';
import { lrlfuTree } from '../../src/replay/presets/lrlfu-tree.js';
import { PAPER_MODEL, SERVER_MODEL, type SiteModel } from '../../src/replay/sim/model.js';
import { simulate } from '../../src/replay/sim/simulate.js';
import { syntheticIndexes, TYPICAL_ENCODING } from '../../src/replay/workload/synthetic-library.js';
import { libraryBytes, type Seek } from '../../src/replay/workload/workload.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfWorkload } from '../../src/replay/workload/zipf.js';

// Every frame is 10,000 bytes and lasts 40 ms, and the link carries one in 10 ms after a 300 ms
// round trip. A first picture needs its own frame and 0.4 s more: 11 frames.
const flat = (name: string, headerBytes = 0) => ({
  name,
  index: syntheticIndexes({ ...TYPICAL_ENCODING, keyframeWeight: 1, headerBytes })(100),
});
const [a, b] = [flat('a'), flat('b')];
const COLD_MS = 300 + 110;
const MODEL = {
  ...SERVER_MODEL,
  blockBytes: 1,
  socketBufferBytes: 0,
  prefetchBytesPerSecond: 0,
  pace: 0,
};

let sessions = 0;
const seek = (timeSeconds: number, more: Partial<Seek> = {}): Seek => ({
  ...{ timeSeconds, session: `${sessions++}`, video: a, positionSeconds: 10, watchSeconds: 2 },
  ...more,
});

function run(
  seeks: Seek[],
  model: Partial<SiteModel> = {},
  policy: string | PolicyFactory = 'lru',
  capacityBytes = 1e9,
) {
  return simulate({
    workload: { videos: [...new Set(seeks.map(({ video }) => video))], seeks },
    model: { ...MODEL, ...model },
    policy: typeof policy === 'string' ? parsePolicy(policy) : policy,
    capacityBytes,
    seed: 1,
  });
}

/** Keeps all that it is offered. */
const keeping =
  (more: Partial<Policy> = {}): PolicyFactory =>
  (context) => ({
    add() {},
    forget() {},
    evict() {},
    admit: (video, range) => void context.keep(video, range),
    ...more,
  });

describe('the link', () => {
  test('a cold seek waits for a round trip and its first frames, and a repeat for nothing', () => {
    const result = run([seek(0), seek(60)]);
    expect(result.p95WaitMs).toBeCloseTo(COLD_MS);
    expect(result).toMatchObject({ p50WaitMs: 0, delayedStartRatio: 0.5, meanStallMs: 0 });
    expect(result.byteHitRatio).toBe(0.5);
  });

  test('a seek into a GOP also waits for the frames since the keyframe', () => {
    expect(run([seek(0, { positionSeconds: 11 })]).meanWaitMs).toBeCloseTo(COLD_MS + 250);
  });

  test('two transfers share the rate', () => {
    expect(run([seek(0), seek(0, { video: b })]).meanWaitMs).toBeCloseTo(300 + 220);
  });

  test('two viewers of one spot share the transfer', () => {
    const pair = run([seek(0), seek(0)]);
    expect(pair.meanWaitMs).toBeCloseTo(COLD_MS);
    expect(pair.originBytes).toBe(run([seek(0)]).originBytes);
  });

  test('a link at half the bit rate stalls for about as long as is watched', () => {
    const link = { roundTripMs: 0, bytesPerSecond: 125_000 };
    const result = run([seek(0, { watchSeconds: 4 })], { link });
    expect(result.meanWaitMs).toBeCloseTo(880);
    // It starts with 0.2 s more in hand than playing needs, which takes 400 ms to fetch.
    expect(result.meanStallMs).toBeCloseTo(4000 - 400, 0);
    expect(result.stalledRatio).toBe(1);
  });

  test('the peak is the busiest ten seconds', () => {
    const link = { roundTripMs: 0, bytesPerSecond: 125_000 };
    expect(run([seek(0, { watchSeconds: 30 })], { link }).peakBytesPerSecond).toBe(125_000);
  });

  test('a header is read when a viewer opens a video, and not at the next seek', () => {
    const video = flat('headed', 200_000);
    const seeks = [10, 50].map((positionSeconds, i) =>
      seek(60 * i, { video, positionSeconds, session: 'one' }),
    );
    const result = run(seeks, { startsIndexed: true }, 'lru', 0);
    expect(result.p50WaitMs).toBeCloseTo(COLD_MS);
    expect(result.p95WaitMs).toBeCloseTo(300 + 200 + COLD_MS);
  });

  test("a video's first viewer waits for it to be indexed, in two reads", () => {
    const result = run([seek(0, { video: flat('headed', 200_000) })]);
    expect(result.meanWaitMs).toBeCloseTo(2 * 300 + 200 + COLD_MS);
  });

  test.each([
    // The 12th frame is needed after 240 ms of playback, and comes after 310 ms.
    [11, 70],
    [13, 0],
  ])('a cached prefix of %i frames starts at once and stalls for %i ms', (frames, stallMs) => {
    const prefix = { start: 2_500_000, end: 2_500_000 + 10_000 * frames };
    const policy: PolicyFactory = (context) => ({
      ...keeping()(context),
      admit: (video) => void context.keep(video, prefix),
    });
    const result = run([seek(0), seek(60)], { warmUpShare: 0.5 }, policy);
    expect(result).toMatchObject({ seeks: 1, meanWaitMs: 0 });
    expect(result.meanStallMs).toBeCloseTo(stallMs, 0);
  });
});

describe('viewers', () => {
  test('one who starts early watches on to the same end, and seeks again only then', () => {
    const log: number[] = [];
    const policy = keeping({
      chooseStart: (_video, seconds) => seconds - 1,
      onStart: ({ atMs }) => void log.push(atMs),
      onStop: (_viewing, watchedSeconds) => void log.push(watchedSeconds),
    });
    const given = { session: 'one', positionSeconds: 11 };
    const result = run([seek(0, given), seek(2, given)], {}, policy);
    expect(log.map((value) => Math.round(value))).toEqual([0, 3, COLD_MS + 2999, 3]);
    expect(result.seekCostMs).toBeCloseTo(COLD_MS / 2 + 200, 0);
  });

  test('what fits in the socket is read, though nobody watches it', () => {
    const readBytes = (socketBufferBytes: number) =>
      run([seek(0, { watchSeconds: 20 })], { socketBufferBytes }).readBytes!;
    expect(readBytes(1e6) - readBytes(0)).toBe(1e6);
  });

  test('one who watches nothing still waits for a picture', () => {
    expect(run([seek(0, { watchSeconds: 0 })]).meanWaitMs).toBeCloseTo(COLD_MS);
  });

  test('the very end of a video can be sought', () => {
    const result = run([seek(0, { positionSeconds: 100, watchSeconds: 0 })]);
    expect(result.meanWaitMs).toBeCloseTo(300 + 500);
  });
});

describe('prefetch', () => {
  const wanting = (context: Parameters<PolicyFactory>[0]): Policy => {
    const videos: Parameters<Policy['add']>[0][] = [];
    return keeping({
      add: (video) => void videos.push(video),
      wanted: (budgetBytes) =>
        videos.flatMap((video) =>
          video.held
            .gaps({ start: 0, end: video.sizeBytes })
            .slice(0, 1)
            .map(({ start, end }) => ({
              video,
              range: { start, end: Math.min(end, start + budgetBytes) },
            })),
        ),
    })(context);
  };
  const budget = { prefetchBytesPerSecond: 100_000 };

  test('keeps to its budget, and counts as origin traffic', () => {
    const result = run([seek(0), seek(60)], budget, wanting);
    expect(result.prefetchBytes).toBeGreaterThan(50 * 100_000);
    expect(result.prefetchBytes).toBeLessThan(63 * 100_000);
    expect(result.originBytes! - result.prefetchBytes!).toBeGreaterThan(1_000_000);
  });

  test('gives the whole link to a viewer', () => {
    for (const timeSeconds of [30, 30.3, 30.6, 30.9]) {
      const seeks = [seek(0), seek(timeSeconds, { video: b })];
      const result = run(seeks, { prefetchBytesPerSecond: 500_000 }, wanting);
      expect(result.p95WaitMs).toBeCloseTo(COLD_MS);
    }
  });

  test('an idle decade takes few steps', () => {
    let updates = 0;
    const policy: PolicyFactory = (context) => ({ ...wanting(context), update: () => updates++ });
    const result = run([seek(0), seek(3e8, { positionSeconds: 90 })], budget, policy);
    expect(result.p50WaitMs).toBe(0);
    expect(updates).toBeLessThan(200);
  });
});

describe('instant delivery', () => {
  test('reads exactly what is watched', () => {
    const result = run([seek(0), seek(60, { watchSeconds: 8 })], PAPER_MODEL);
    expect(result).toMatchObject({ readBytes: 2_500_000, byteHitRatio: 0.2, originBytes: 2e6 });
  });

  test('a blocked viewer reads nothing, and nobody is blocked over a link', () => {
    const seeks = [seek(0), seek(60, { video: b })];
    const policy = keeping({ isBlocked: ({ name }) => name === 'b' });
    const result = run(seeks, PAPER_MODEL, policy);
    expect(result).toMatchObject({ seeks: 2, blockedRatio: 0.5, readBytes: 500_000 });
    expect(run(seeks, {}, policy).blockedRatio).toBe(0);
  });
});

describe('experiments', () => {
  const zipf = { ...DEFAULT_ZIPF, requests: 60, videoCount: 3, watchSeconds: 2 };
  const small = { ...zipf, minDurationSeconds: 20, maxDurationSeconds: 40 };
  const workload = (seed: number) =>
    zipfWorkload(zipfLibrary(small, TYPICAL_ENCODING, seed), small, seed);
  const base = { arms: [{ model: SERVER_MODEL, workload }], sizes: [{ share: 0.3 }], seeds: [1] };

  test('any policy, link and size ends, with the same result each time', () => {
    const given = fc.record({
      policy: fc.constantFrom(...POLICIES.map(({ name }) => name)),
      seed: fc.nat(1000),
      share: fc.constantFrom(0, 0.02, 0.3, 1),
      roundTripMs: fc.constantFrom(0, 300, 5000),
      bytesPerSecond: fc.constantFrom(20_000, 1e6, 1e9),
      readAheadSeconds: fc.constantFrom(0, 4),
    });
    const property = fc.property(given, ({ policy, seed, share, readAheadSeconds, ...link }) => {
      const { seeks, videos } = workload(seed);
      const model = { ...SERVER_MODEL, link, readAheadSeconds, prefetchBytesPerSecond: undefined };
      const capacityBytes = Math.round(share * libraryBytes({ videos }));
      const once = () => run(seeks.slice(0, 20), model, policy, capacityBytes);
      const result = once();
      expect(result.seeks).toBe(20);
      expect(Object.values(result).every((value) => value >= 0 && value < Infinity)).toBe(true);
      expect(once()).toEqual(result);
    });
    fc.assert(property, { seed: 1, numRuns: 25 });
  });

  test('several seeds give their mean and an interval around it', async () => {
    const costOf = async (seeds: number[]) =>
      (await runExperiment({ ...base, policies: ['lru'], seeds })).runs[0]!;
    const [one, two, both] = await Promise.all([[1], [2], [1, 2]].map(costOf));
    expect(both.seekCostMs).toBeCloseTo((one.seekCostMs + two.seekCostMs) / 2);
    // Student's t for one degree of freedom is 12.706.
    const margin = (12.706 * Math.abs(one.seekCostMs - two.seekCostMs)) / 2;
    expect(both.intervals!.seekCostMs!.high).toBeCloseTo(both.seekCostMs + margin, 0);
  });

  test('foresight lowers the cost, and is left out where it means nothing', async () => {
    const { runs } = await runExperiment({
      ...base,
      policies: ['seek-cost', 'lru'],
      hasForesight: true,
    });
    expect(runs.map(({ variant }) => variant)).toEqual([undefined, 'foresight', undefined]);
    expect(runs[1]!.seekCostMs).toBeLessThan(runs[0]!.seekCostMs);
  });

  test('finds the smallest cache for a goal, or says that there is none', async () => {
    // Two whole videos in turn: LRU starts nothing at once until it has room for both.
    const seeks = Array.from({ length: 10 }, (_, i) =>
      seek(200 * i, { video: i % 2 ? a : b, positionSeconds: 0, watchSeconds: 100 }),
    );
    const videos = [a, b, flat('c'), flat('d')];
    const arms = [{ model: PAPER_MODEL, workload: () => ({ videos, seeks }) }];
    const find = async (instantGoal: number) =>
      (await runExperiment({ ...base, arms, policies: ['lru'], instantGoal })).smallestCaches![0]!;
    const { cacheShare } = await find(0.8);
    expect(cacheShare).toBeGreaterThanOrEqual(0.5);
    expect(cacheShare).toBeLessThan(0.511);
    expect(await find(0.9)).toMatchObject({ cacheShare: null, instantRatio: 0.8 });

    // So more than half of the library buys nothing.
    const sizes = [0.1, 0.3, 0.55, 0.8, 1].map((share) => ({ share }));
    const sweep = { ...base, arms, sizes, policies: ['whole-file'], wantsSizing: true };
    const { chosen, ordinary, uncached } = (await runExperiment(sweep)).sizing!;
    expect([chosen.cacheShare, uncached.byteHitRatio]).toEqual([0.55, 0]);
    expect(ordinary).toMatchObject({ policy: 'lru', cacheBytes: chosen.cacheBytes });
  });

  test("in the tree, a sibling's prefix spares a delayed start", () => {
    const whole = { positionSeconds: 0, watchSeconds: 100 };
    const seeks = [0, 1, 2].map((community) => seek(200 * community, { ...whole, community }));
    const [alone, helped] = lrlfuTree.variants!.map((variant) =>
      variant.simulate!(
        {
          workload: { videos: [a], seeks },
          ...{ model: PAPER_MODEL, policy: parsePolicy('lrlfu'), capacityBytes: 1e9, seed: 1 },
        },
        'lrlfu',
      ),
    );
    expect(alone!.delayedStartRatio).toBe(1);
    expect(helped!.delayedStartRatio).toBeCloseTo(1 / 3);
    // Two of the three viewers get a prefix, a tenth of the video, from a sibling.
    expect(helped!.byteHitRatio! - alone!.byteHitRatio!).toBeCloseTo(0.2 / 3);
  });
});
