import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DEFAULT_SETTINGS } from '../../src/cache/cache.js';
import { Layout } from '../../src/cache/layout.js';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import { prefixUntilSeconds } from '../../src/cache/playback.js';
import { exactMap } from '../../src/frames/table-map.js';
import { indexFile } from '../../src/ingest/index-file.js';
import { film, newCore } from '../support/core.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';

const prefixFrames = (layout: Layout) => layout.suffixFrame[1]! - layout.firstFrame(1);

test('by default a segment is as many GOPs as fit in the early-start limit', () => {
  const starts = (maxEarlySeconds: number, gopSeconds: number) => [
    ...new Layout(film(20, gopSeconds), { maxEarlySeconds, blockBytes: 1 }, TYPICAL_LINK)
      .startSeconds,
  ];
  expect(starts(5, 1)).toEqual([0, 5, 10, 15, 20]);
  expect(starts(5, 2)).toEqual([0, 4, 8, 12, 16, 20]);
  expect(starts(5, 10)).toEqual([0, 10, 20]);
});

test('a prefix lasts the round trip and 0.2 s, which can be less than a GOP', () => {
  const over = (roundTripMs: number) =>
    prefixFrames(new Layout(film(60), DEFAULT_SETTINGS, { roundTripMs, bytesPerSecond: 1e8 }));
  // Frames 0 to 12 are due by 0.5 s, and 0 to 30 by 1.2 s.
  expect([over(300), over(1000)]).toEqual([13, 31]);
});

test('a prefix is long enough to start from, however near the origin', () => {
  const link = { roundTripMs: 0, bytesPerSecond: 1e8 };
  expect(prefixUntilSeconds(exactMap(film(60)), 10, link)).toBeCloseTo(10.4);
});

test('a prefix holds four frames beyond the round trip when frames are few', () => {
  const slides = film(60, 2, 5);
  const link = { roundTripMs: 600, bytesPerSecond: 1e8 };
  expect(prefixUntilSeconds(exactMap(slides), 10, link)).toBeCloseTo(10 + 0.6 + 4 / 5);
});

test('a link that is barely faster than the video needs a longer prefix', () => {
  const at = (bytesPerSecond: number) =>
    prefixFrames(new Layout(film(60), DEFAULT_SETTINGS, { roundTripMs: 300, bytesPerSecond }));
  expect(at(200_000)).toBeGreaterThan(at(1_000_000) + 10);
});

test('N and M give whole GOPs', () => {
  const rule = { maxEarlySeconds: 5, blockBytes: 1, prefixGops: 1, segmentGops: 3 };
  const layout = new Layout(film(60), rule, TYPICAL_LINK);
  expect([layout.segmentCount, prefixFrames(layout)]).toEqual([10, 50]);
  expect(layout.prefixBytes).toBe(10 * 500_000);
});

describe.skipIf(!hasSharedData)('on public files', () => {
  const names = hasSharedData ? readdirSync(sharedData('media')) : [];
  test('frames tile every file, and every seek starts within the limit', async () => {
    let checked = 0;
    for (const name of names.filter((file) => /\.(mp4|mov)$/.test(file))) {
      const data = readFileSync(sharedData('media', name));
      const read = async ({ start, end }: any) => data.subarray(start, end);
      const index = await indexFile({ sizeBytes: data.length, read }).catch(() => undefined);
      if (!index) continue;
      checked++;
      const layout = new Layout(index, DEFAULT_SETTINGS, TYPICAL_LINK);
      const pieces = [...layout.outside];
      for (let segment = 0; segment < layout.segmentCount; segment++) {
        for (
          let frame = layout.firstFrame(segment);
          frame < layout.firstFrame(segment + 1);
          frame++
        ) {
          pieces.push(layout.frameRange(segment, frame));
        }
      }
      const tiles = pieces.filter((p) => p.end > p.start).sort((a, b) => a.start - b.start);
      expect([0, ...tiles.map((p) => p.end)], name).toEqual([
        ...tiles.map((p) => p.start),
        data.length,
      ]);

      for (const policy of ['papa', 'seek-cost']) {
        const core = newCore(policy, {
          capacityBytes: Math.ceil(data.length / 2),
          maxEarlySeconds: 2,
        });
        const video = core.add(index);
        core.seek(video, index.durationSeconds / 2);
        core.warm();
        const early = Array.from({ length: 60 }, (_, i) => {
          const seconds = (i * index.durationSeconds) / 50;
          return seconds - core.cache.decideSeek(video, seconds).startSeconds;
        });
        expect(
          early.filter((seconds) => !(seconds >= 0 && seconds <= 2)),
          name,
        ).toEqual([]);
      }
    }
    expect(checked).toBeGreaterThan(30);
  });
});

test('a seek past the keyframe of an open GOP goes back to a clean start, if one is in reach', () => {
  const closed = film(20, 10);
  const syncSamples = Uint32Array.from({ length: 20 }, (_, second) => 25 * second);
  const core = newCore('lru', { capacityBytes: 1e6 });
  const video = core.add({ ...closed, video: { ...closed.video, syncSamples } });
  const starts = [0.5, 4.5, 8, 12].map((t) => core.cache.decideSeek(video, t).startSeconds);
  expect(starts).toEqual([0.5, 0, 8, 10.001]);
});
