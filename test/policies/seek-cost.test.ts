import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { estimateStart } from '../../src/cache/seek.js';
import type { Video } from '../../src/cache/video.js';
import { sampleAt } from '../../src/frames/sample-table.js';
import { parsePolicy } from '../../src/policies/registry.js';
import { SERVER_MODEL } from '../../src/replay/sim/model.js';
import { simulate } from '../../src/replay/sim/simulate.js';
import { TYPICAL_ENCODING } from '../../src/replay/workload/synthetic-library.js';
import { libraryBytes } from '../../src/replay/workload/workload.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfWorkload } from '../../src/replay/workload/zipf.js';
import { film, newCore } from '../support/core.js';
import { packagePath } from '../../src/common/package-path.js';
import { shorten } from '../../src/replay/workload/shorten.js';
import { describedVideos, readTrace, traceWorkload } from '../../src/replay/workload/trace.js';
import { seededRandom } from '../../src/stats/random.js';

const LECTURES = packagePath('../shared/data/traces/lecture-sessions.csv');
// The film takes 250 kB a second, and a prefix about as much.
const PREFIX_BYTES = 262_144;

const byteAt = (video: Video, seconds: number) =>
  video.index().video.offsets[sampleAt(video.index().video, seconds)]!;
const heldBetween = (video: Video, from: number, to: number) =>
  video.held.bytesWithin({ start: byteAt(video, from), end: byteAt(video, to) });

test('an unwatched video gets its header, its opening and evenly spread prefixes', () => {
  const core = newCore('seek-cost', { capacityBytes: 30e6 });
  const video = core.add(film(1200));
  core.warm();
  expect(video.held.has({ start: 0, end: 65_536 })).toBe(true);
  expect(core.cache.decideSeek(video, 0)).toMatchObject({ startSeconds: 0, isCached: true });
  // The best prefixes are no larger than need be, and none is wasted beside another.
  const runs = [...video.held].slice(1);
  expect(runs.length).toBeGreaterThan(100);
  expect(Math.max(...runs.map(({ start, end }) => end - start))).toBeLessThan(1.3 * PREFIX_BYTES);
  for (let from = 0; from < 1200; from += 300) {
    expect(heldBetween(video, from, from + 300)).toBeGreaterThan(30e6 / 8);
  }
});

test('the hottest spot starts exactly, and a lesser one from the keyframe just before it', () => {
  const core = newCore('seek-cost', { capacityBytes: 1_050_000 });
  const video = core.add(film(3600));
  core.seek(video, 1001.5, 100);
  core.seek(video, 2001.5, 10);
  core.warm();
  const hottest = core.cache.decideSeek(video, 1001.5);
  expect(hottest).toMatchObject({ isCached: true, stallMs: 0 });
  expect(hottest.startSeconds).toBeCloseTo(1001.5, 0);
  const lesser = core.cache.decideSeek(video, 2001.5);
  expect(lesser.isCached).toBe(true);
  expect(lesser.startSeconds).toBeLessThan(2000.5);
  expect(lesser.startSeconds).toBeGreaterThanOrEqual(2000);
});

test('seeks near a point make prefixes denser there than in cold stretches', () => {
  const core = newCore('seek-cost', { capacityBytes: 20e6 });
  const video = core.add(film(3600));
  for (let i = 0; i < 40; i++) core.seek(video, 1000 + ((i * 37) % 100));
  core.warm();
  expect(heldBetween(video, 1000, 1100)).toBeGreaterThan(5 * heldBetween(video, 2000, 2100));
});

test('what people did long ago gives way to what they do now', () => {
  const core = newCore('seek-cost', { capacityBytes: 700_000 });
  const video = core.add(film(3600));
  for (const seconds of [500, 600, 700]) core.seek(video, seconds, 50);
  core.warm();
  expect(core.cache.decideSeek(video, 3000).isCached).toBe(false);
  // Long enough to make the weights start again from 1, twice over.
  for (let year = 0; year < 8; year++) {
    core.clock.ms += 365 * 86_400_000;
    core.seek(video, 3000);
  }
  core.warm();
  expect(core.cache.decideSeek(video, 3000).isCached).toBe(true);
});

test.each([50, 300, 1000])('no prefix is partial or stalls behind a %i ms round trip', (ms) => {
  const core = newCore('seek-cost', { capacityBytes: 6e6 });
  const video = core.add(film(300), { roundTripMs: ms, bytesPerSecond: 1e6 });
  for (let i = 0; i < 30; i++) core.seek(video, (i * 53) % 300);
  core.cache.admit(video, { start: 0, end: video.sizeBytes });
  const starts = Array.from({ length: 150 }, (_, gop) => estimateStart(video, 2 * gop, 32_768));
  expect(starts.filter((start) => start.isCached).length).toBeGreaterThan(8);
  expect(starts.filter((start) => start.isCached && start.stallMs > 0)).toEqual([]);
});

test('room that seeks do not need goes to the bytes most watched', () => {
  const core = newCore('seek-cost', { capacityBytes: 20e6 });
  const video = core.add(film(10_000));
  const watch = (from: number, to: number) => {
    const viewing = core.cache.start(video, 's', from, from);
    const range = { start: byteAt(video, from), end: byteAt(video, to) };
    core.cache.read(viewing, range);
    core.cache.admit(video, range, viewing);
    core.cache.stop(viewing, to - from);
  };
  const straightThrough = core.cache.start(video, 'other', 200, 200);
  for (let i = 0; i < 150; i++) {
    watch(100, 140);
    const range = { start: byteAt(video, 200 + 60 * i), end: byteAt(video, 260 + 60 * i) };
    core.cache.read(straightThrough, range);
    core.cache.admit(video, range, straightThrough);
  }
  // The last extent reaches past what was watched.
  expect(heldBetween(video, 100, 139)).toBe(byteAt(video, 139) - byteAt(video, 100));
});

test('it starts early only when that costs less than waiting', () => {
  const startWith = (msPerEarlySecond: number) => {
    const core = newCore('seek-cost', { capacityBytes: 1e6, msPerEarlySecond });
    const prefix = { start: 24_900_000, end: 25_400_000 };
    return core.cache.decideSeek(core.add(film(600), undefined, [prefix]), 103).startSeconds;
  };
  expect(startWith(50)).toBeLessThan(101);
  expect(startWith(2000)).toBe(103);
});

test('players that cannot start early get their whole GOP', () => {
  const core = newCore('seek-cost', { capacityBytes: 1_200_000 });
  const video = core.add(film(600));
  for (let i = 0; i < 20; i++) core.cache.start(video, 's', 301);
  core.warm();
  expect([300.1, 301.9].map((t) => estimateStart(video, t, 32_768).waitMs)).toEqual([0, 0]);
});

test('a restart with the same past wants the same spots', () => {
  const past = Array.from({ length: 20 }, () => ({
    atMs: 0,
    positionSeconds: 400,
    watchedSeconds: 3,
  }));
  const core = newCore('seek-cost', { capacityBytes: 700_000 });
  const video = core.add(film(600), undefined, [], past);
  core.warm();
  expect(core.cache.decideSeek(video, 400).isCached).toBe(true);
});

test('warming fetches little more than the cache holds', () => {
  const core = newCore('seek-cost', { capacityBytes: 40e6 });
  const videos = [core.add(film(1800)), core.add(film(1800))];
  for (let i = 0; i < 200; i++) core.seek(videos[i % 5 ? 0 : 1]!, (i * i * 7) % 1800);
  expect(core.warm()).toBeLessThan(1.15 * 40e6);
  expect(core.cache.totals.usedBytes).toBeGreaterThan(0.95 * 40e6);
  expect(videos[0]!.held.totalBytes).toBeGreaterThan(2 * videos[1]!.held.totalBytes);
});

/** Each viewer watches 12 s of a new stretch, goes back 8 s, and may or may not read that again. */
function rewind(readsAgain: boolean) {
  const core = newCore('seek-cost', { capacityBytes: 20e6 });
  const video = core.add(film(36_000));
  for (let i = 0; i < 100; i++) core.seek(video, 1 + 6 * i);
  core.warm();
  const watch = (session: string, from: number, seconds: number) => {
    const viewing = core.cache.start(video, session, from, from);
    for (let at = from; at < from + seconds; at++) {
      const range = { start: byteAt(video, at) - 32_768, end: byteAt(video, at + 1) };
      core.cache.read(viewing, range);
      core.cache.admit(video, range, viewing);
    }
    core.cache.stop(viewing, seconds);
  };
  return Array.from({ length: 80 }, (_, i) => {
    const from = 1000 + 400 * i;
    watch(`viewer ${i}`, from, 12);
    const keptBytes = heldBetween(video, from + 4, from + 12);
    const { isCached } = core.cache.decideSeek(video, from + 4);
    watch(`viewer ${i}`, from + 4, readsAgain ? 2 : 0);
    return { isCached, isWhole: keptBytes === byteAt(video, from + 12) - byteAt(video, from + 4) };
  });
}

test('what was just fetched stays, once viewers are seen to come back for it', () => {
  expect(
    rewind(true)
      .slice(20)
      .map(({ isCached }) => isCached),
  ).not.toContain(false);
});

test('no room goes to seeks that the player answers from its own buffer', () => {
  expect(
    rewind(false)
      .slice(20)
      .map(({ isWhole }) => isWhole),
  ).not.toContain(true);
});

test('among short clips, where viewers stay in the one just fetched, it beats lru', () => {
  const options = { ...DEFAULT_ZIPF, videoCount: 100, requests: 400 };
  const clips = { ...options, minDurationSeconds: 4, maxDurationSeconds: 4 };
  const workload = zipfWorkload(zipfLibrary(clips, TYPICAL_ENCODING, 1), clips, 1);
  const [ours, lru] = ['seek-cost', 'lru'].map((name) => {
    const run = { workload, model: SERVER_MODEL, policy: parsePolicy(name), seed: 1 };
    return simulate({ ...run, capacityBytes: 0.1 * libraryBytes(workload) }).seekCostMs;
  });
  expect(ours).toBeLessThan(lru!);
});

test('a title that is being watched this week keeps more than one that was as popular before', () => {
  const core = newCore('seek-cost', { capacityBytes: 60e6 });
  const videos = Array.from({ length: 6 }, () => core.add(film(600)));
  const random = seededRandom(1);
  for (const video of videos) {
    for (let i = 0; i < 60; i++) {
      const from = 1 + 590 * random();
      const viewing = core.cache.start(video, `${video.id} ${i}`, from, from);
      const range = { start: byteAt(video, from - 1), end: byteAt(video, from + 4) };
      core.cache.read(viewing, range);
      core.cache.admit(video, range, viewing);
      core.cache.stop(viewing, 4);
    }
  }
  expect(videos[5]!.held.totalBytes).toBeGreaterThan(3 * videos[0]!.held.totalBytes);
});

describe.skipIf(!existsSync(LECTURES))('on the first real lecture sessions', () => {
  const measure = (name: string, maxEarlySeconds: number) => {
    const trace = readTrace(LECTURES);
    const all = traceWorkload(
      trace,
      describedVideos(trace, TYPICAL_ENCODING, () => {}),
      LECTURES,
    );
    const workload = shorten(all, { requests: 700, maxWatchSeconds: 60 });
    const model = { ...SERVER_MODEL, maxEarlySeconds, warmUpShare: 0.3 };
    return simulate({ workload, model, policy: parsePolicy(name), seed: 1, capacityBytes: 5e8 });
  };

  test('seeks cost 1.3 times less than under lru, and no more if all are exact', () => {
    const [lru, ours, exact] = [
      measure('lru', 5),
      measure('seek-cost', 5),
      measure('seek-cost', 0),
    ];
    expect(lru.seekCostMs / ours.seekCostMs).toBeGreaterThan(1.3);
    expect(ours.originBytes! / lru.originBytes!).toBeLessThan(1.15);
    expect(exact.seekCostMs / lru.seekCostMs).toBeLessThan(1.03);
  });
});

test('openings that are expected outlast whole episodes that are watched once', () => {
  const index = film(300);
  const core = newCore('seek-cost', { capacityBytes: 1.5 * index.sizeBytes });
  const videos = Array.from({ length: 20 }, () => core.add(index));
  const opening = { start: 0, end: byteAt(videos[0]!, 5) };
  for (const video of videos) {
    core.cache.expect(video, 0, 5);
    core.cache.admit(video, opening);
  }
  for (const video of videos.slice(0, 6)) {
    const viewing = core.cache.start(video, 'me', 0, 0);
    for (let start = 0; start < video.sizeBytes; start += 1e6) {
      const range = { start, end: Math.min(video.sizeBytes, start + 1e6) };
      core.cache.read(viewing, range);
      core.cache.admit(video, range, viewing);
    }
    core.cache.stop(viewing, 300);
  }
  expect(videos.filter(({ held }) => held.has(opening)).length).toBe(20);
});
