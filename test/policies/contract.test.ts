// What every policy must do on the core, whatever it chooses to keep.
import fc from 'fast-check';
import { randomLcg } from 'd3-random';
import { describe, expect, test } from 'vitest';
import { Cache, DEFAULT_SETTINGS } from '../../src/cache/cache.js';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import type { PastViewing, Video, Viewing } from '../../src/cache/video.js';
import type { ByteRange } from '../../src/frames/byte-range.js';
import type { SampleTable } from '../../src/frames/sample-table.js';
import { RangeSet } from '../../src/frames/range-set.js';
import { sliceIndex } from '../../src/frames/slice-index.js';
import { parsePolicy, POLICIES } from '../../src/policies/registry.js';
import { film, framesOf, newCore, sourceOf } from '../support/core.js';

const VARIANTS = [
  'papa:prefix-gops=1:segment-gops=3',
  'lazy:p1=2:p2=0:p3=0.5:kept-segments=1',
  'mirror:objects=conditions:segment=50kB:equal-segments=3',
  'uniform:segment=1kB',
  'lrlfu:segments=fixed:segment-blocks=64',
  'lrlfu:prefix-share=0',
  'lru-i:prefix-share=1',
  'cdc:slot-seconds=0.5',
  'cdc:variant=ls:slot-seconds=0.5',
  'cdc:variant=ls-:slot-seconds=0.5',
];

function withHeaderLast(index: SampleTable): SampleTable {
  const sizeBytes = index.sizeBytes + 90_000;
  return { ...index, sizeBytes, header: [{ start: index.sizeBytes, end: sizeBytes }] };
}

function storedBackwards(index: SampleTable): SampleTable {
  return { ...index, video: { ...index.video, offsets: index.video.offsets.toReversed() } };
}

const INDEXES = [
  film(20),
  film(9, 5),
  withHeaderLast(film(6, 1)),
  storedBackwards(framesOf([9000, 9000, 9000, 9000, 9000, 9000], 3, [3, 2, 1, 3, 2, 1])),
  framesOf([70_000], 1, [1]),
  sliceIndex(1_300_000),
  sliceIndex(1),
  sliceIndex(0),
];

const share = fc.integer({ min: 0, max: 100 }).map((percent) => percent / 100);
const stories = fc.record({
  capacityBytes: fc.constantFrom(0, 500, 60_000, 700_000, 3_000_000, 7_000_000, 20_000_000),
  steps: fc.array(
    fc.record({
      kind: fc.constantFrom(
        ...(['start', 'start', 'play', 'play', 'play', 'stop', 'offer'] as const),
        ...(['warm', 'restart', 'restore', 'pin'] as const),
      ),
      who: fc.nat(1000),
      from: fc.oneof(fc.constant(0), share),
      length: share,
      pauseMs: fc.constantFrom(0, 0, 300, 20_000, 4e6, 1e9, -2000),
    }),
    { minLength: 10, maxLength: 60 },
  ),
});
type Story = typeof stories extends fc.Arbitrary<infer Value> ? Value : never;

/** Plays a story, and checks the accounts after every step against a disk of its own. */
function play(policy: string, { capacityBytes, steps }: Story) {
  let nowMs = 1_700_000_000_000;
  const disk = new Map<Video, RangeSet>();
  const gone = new Set<Video>();
  const log: unknown[] = [];
  const cache = new Cache({
    settings: { ...DEFAULT_SETTINGS, capacityBytes },
    policy: parsePolicy(policy),
    nowMs: () => nowMs,
    random: randomLcg(0.5),
    onDrop: (video, range) => void disk.get(video)?.remove(range),
  });
  const add = (index: SampleTable, held: ByteRange[], past: PastViewing[], isPinned = false) => {
    const slot = { video: undefined as Video | undefined };
    const source = sourceOf(index);
    const live = () => {
      if (gone.has(slot.video!)) throw new Error('The policy still uses a forgotten video.');
      return source;
    };
    const checked = { ...source, map: () => live().map(), index: () => live().index() };
    const video = cache.add(checked, held, past, isPinned);
    disk.set(video, new RangeSet(video.held));
    return (slot.video = video);
  };
  const remove = (video: Video) => {
    cache.remove(video);
    disk.delete(video);
    gone.add(video);
    open = open.filter(({ viewing }) => viewing.video !== video);
  };
  const offer = (video: Video, range: ByteRange, viewing?: Viewing) => {
    cache.admit(video, range, viewing);
    for (const kept of video.held.within(range)) disk.get(video)!.add(kept);
  };
  const pin = (bytes: number) => add(sliceIndex(bytes), [{ start: 0, end: bytes }], [], true);

  const videos = INDEXES.map((index) => add(index, [], []));
  const pasts = INDEXES.map((): PastViewing[] => []);
  let open: { viewing: Viewing; at: number }[] = [];
  let pinned = pin(0);

  for (const { kind, who, from, length, pauseMs } of steps) {
    nowMs += pauseMs;
    cache.update();
    const number = who % videos.length;
    const video = videos[number]!;
    const start = Math.floor(from * video.sizeBytes);
    const range = { start, end: start + Math.floor(length * (video.sizeBytes - start)) };
    const viewer = open[who % open.length];
    if (kind === 'start') {
      const positionSeconds = from * video.durationSeconds;
      const { startSeconds } = cache.decideSeek(video, positionSeconds);
      expect(startSeconds).toBeLessThanOrEqual(positionSeconds);
      expect(positionSeconds - startSeconds).toBeLessThanOrEqual(5);
      open.push({
        viewing: cache.start(video, `${who}`, positionSeconds, startSeconds),
        at: start,
      });
      pasts[number]!.push({ atMs: nowMs, positionSeconds, watchedSeconds: 20 * length });
    } else if (kind === 'play' && viewer) {
      const { viewing } = viewer;
      const end = Math.min(viewing.video.sizeBytes, viewer.at + Math.ceil(length * 3e6));
      if (end > viewer.at) cache.read(viewing, { start: viewer.at, end });
      for (const chunkBytes = 30_011 * (1 + who); viewer.at < end;) {
        const next = Math.min(end, viewer.at + chunkBytes);
        offer(viewing.video, { start: viewer.at, end: next }, viewing);
        viewer.at = next;
      }
    } else if (kind === 'stop' && viewer) {
      open = open.filter((other) => other !== viewer);
      cache.stop(viewer.viewing, 20 * length);
      // A fetch can outlive its viewing.
      const { sizeBytes } = viewer.viewing.video;
      const late = { start: viewer.at, end: Math.min(sizeBytes, viewer.at + 5000) };
      offer(viewer.viewing.video, late, viewer.viewing);
    } else if (kind === 'offer') offer(video, range);
    else if (kind === 'warm') {
      for (const wish of cache.wanted(1e6)) {
        expect(gone.has(wish.video)).toBe(false);
        expect(wish.range.end).toBeLessThanOrEqual(wish.video.sizeBytes);
        offer(wish.video, wish.range);
      }
    } else if (kind === 'restart' || kind === 'restore') {
      const held = kind === 'restart' ? [...video.held] : [range, { start: 0, end: start >> 1 }];
      remove(video);
      videos[number] = add(INDEXES[number]!, held, pasts[number]!);
    } else if (kind === 'pin') {
      remove(pinned);
      pinned = pin(Math.floor((from * capacityBytes) / 2));
    }

    const { usedBytes, keptBytes, droppedBytes } = cache.totals;
    const held = [...disk.keys()].map((each) => [...each.held]);
    expect(held).toEqual([...disk.values()].map((ranges) => [...ranges]));
    expect(usedBytes).toBe([...disk.values()].reduce((sum, set) => sum + set.totalBytes, 0));
    expect(usedBytes).toBe(keptBytes - droppedBytes);
    expect(usedBytes).toBeLessThanOrEqual(capacityBytes);
    expect(held.flat().every(({ start, end }) => start % 1 === 0 && end % 1 === 0)).toBe(true);
    log.push(held);
  }
  remove(pinned);
  return { cache, log, videos, pin, remove, add, offer };
}

describe.each([...POLICIES.map(({ name }) => name), ...VARIANTS])('%s', (policy) => {
  test('holds its capacity, balances its accounts, repeats itself and can give up all it holds', () => {
    const property = fc.property(stories, (story) => {
      const first = play(policy, story);
      // A pinned file as large as the cache leaves the policy no room.
      first.pin(story.capacityBytes);
      expect(first.videos.flatMap((video) => [...video.held])).toEqual([]);

      const second = play(policy, story);
      expect(second.log).toEqual(first.log);
      second.videos.forEach(second.remove);
      expect(second.cache.totals.usedBytes).toBe(0);
      expect(second.cache.wanted(1e9)).toEqual([]);
      // Nothing that was forgotten may come up for eviction.
      const last = second.add(INDEXES[0]!, [{ start: 0, end: 4e6 }], []);
      second.pin(story.capacityBytes);
      expect(last.held.totalBytes).toBe(0);
    });
    fc.assert(property, { seed: 3, numRuns: 15 });
  });
});

describe.each(POLICIES.map(({ name }) => name))('%s with its defaults', (policy) => {
  const watch = (core: ReturnType<typeof newCore>, video: Video, from = 0) => {
    const viewing = core.cache.start(video, 's', (from / video.sizeBytes) * video.durationSeconds);
    for (let start = from; start < video.sizeBytes; start += 65_536) {
      const range = { start, end: Math.min(video.sizeBytes, start + 65_536) };
      core.cache.read(viewing, range);
      core.cache.admit(video, range, viewing);
    }
    core.clock.ms += 60_000;
    core.cache.stop(viewing, video.durationSeconds);
    core.warm();
  };

  test('ends up holding all of a popular video that fits, and keeps it over a restart', () => {
    const index = withHeaderLast(film(30));
    const core = newCore(policy, { capacityBytes: 2 * index.sizeBytes });
    const video = core.add(index);
    for (let i = 0; i < 6; i++) watch(core, video);
    expect(video.held.totalBytes).toBe(index.sizeBytes);

    const next = newCore(policy, { capacityBytes: 2 * index.sizeBytes });
    const past = [{ atMs: 0, positionSeconds: 0, watchedSeconds: 30 }];
    const again = next.add(index, TYPICAL_LINK, [...video.held], past);
    watch(next, again, 3e6);
    expect(next.cache.totals.droppedBytes).toBe(0);
  });

  test('stops prefetching in a cache that is too small', () => {
    const core = newCore(policy, { capacityBytes: 6e6 });
    const videos = [film(20), film(12), film(30)].map((index) => core.add(index));
    for (let i = 0; i < 9; i++) watch(core, videos[i % 3]!, (i % 2) * 2e6);
    expect(core.warm()).toBe(0);
    expect(core.cache.totals.usedBytes).toBeGreaterThan(0);
  });
});
