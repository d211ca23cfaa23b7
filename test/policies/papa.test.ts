import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Video } from '../../src/cache/video.js';
import { film, framesOf, newCore } from '../support/core.js';

const PAPER = { blockBytes: 1, prefixGops: 1, segmentGops: 2 };

function frameRange(video: Video, frame: number) {
  const { offsets, sizes } = video.index().video;
  return { start: offsets[frame]!, end: offsets[frame]! + sizes[frame]! };
}

const heldFrames = (video: Video) =>
  [...video.index().video.sizes.keys()].filter((frame) => video.held.has(frameRange(video, frame)));

// Two segments of two 2-frame GOPs. The first is asked for three times, the second once.
//   frame    0    1   2    3  |  4    5    6    7
//   size     40   10  40   10 |  50   20   30   10
//   WD       -    -   24   6  |  -    -    20   7     (distortions 8, 2 and 20, 7)
//   WWT × R  120  30  -    -  |  50   20   -    -
// So the order of leaving is 3, 7, 6, 2, and then 5, 1, 4, 0.
test.each([
  [210, [0, 1, 2, 3, 4, 5, 6, 7]],
  [209, [0, 1, 2, 4, 5, 6, 7]],
  [199, [0, 1, 2, 4, 5, 6]],
  [189, [0, 1, 2, 4, 5]],
  [159, [0, 1, 4, 5]],
  [119, [0, 1, 4]],
  [99, [0, 4]],
  [89, [0]],
  [39, []],
])('the worked example in %i bytes keeps frames %j', (capacityBytes, kept) => {
  const core = newCore('papa', { ...PAPER, capacityBytes });
  const video = core.add(
    framesOf([40, 10, 40, 10, 50, 20, 30, 10], 2, [9, 9, 8, 2, 30, 30, 20, 7]),
  );
  core.seek(video, 1, 3);
  core.seek(video, 6);
  core.cache.admit(video, { start: 0, end: 210 });
  expect(heldFrames(video)).toEqual(kept);
});

test('it keeps the same frames as a naive Algorithm 1', () => {
  const frame = fc.tuple(fc.integer({ min: 1, max: 60 }), fc.integer({ min: 1, max: 1000 }));
  const library = fc.array(fc.array(frame, { minLength: 12, maxLength: 18 }), {
    minLength: 3,
    maxLength: 3,
  });
  const step = fc.record({
    video: fc.nat(2),
    frame: fc.nat(11),
    length: fc.nat(8),
    pauseMinutes: fc.nat(15),
  });
  const steps = fc.array(step, { minLength: 30, maxLength: 60 });
  fc.assert(
    fc.property(
      library,
      steps,
      fc.integer({ min: 50, max: 900 }),
      (files, script, capacityBytes) => {
        const rates = [1009, 2003, 4001];
        // Made distinct, since the paper does not say how to break a tie.
        const frames = files.flatMap((file, video) =>
          file.map(([size, distortion], number) => ({
            video,
            number,
            size: size * 59 + video * 18 + number,
            distortion: distortion * 59 + video * 18 + number,
            segment: Math.floor(number / 6),
            isSuffix: number % 6 >= 3,
          })),
        );
        const core = newCore('papa:window-hours=1', {
          ...PAPER,
          capacityBytes: capacityBytes * 59,
        });
        const videos = rates.map((bytesPerSecond, video) => {
          const own = frames.filter((f) => f.video === video);
          const index = framesOf(
            own.map((f) => f.size),
            3,
            own.map((f) => f.distortion),
          );
          return core.add(index, { roundTripMs: 0, bytesPerSecond });
        });
        const cached = new Set<(typeof frames)[number]>();
        const requests: { video: number; segment: number; ms: number }[] = [];
        for (const { video, frame: first, length, pauseMinutes } of script) {
          const ms = (core.clock.ms += pauseMinutes * 60_000);
          core.seek(videos[video]!, first);
          requests.push({ video, segment: Math.floor(first / 6), ms });
          const fetched = frames.filter(
            (f) => f.video === video && f.number >= first && f.number <= first + length,
          );
          const { start } = frameRange(videos[video]!, first);
          core.cache.admit(videos[video]!, {
            start,
            end: frameRange(videos[video]!, fetched.at(-1)!.number).end,
          });

          for (const f of fetched) cached.add(f);
          const popularity = (f: (typeof frames)[number]) =>
            requests.filter(
              (r) => r.video === f.video && r.segment === f.segment && r.ms > ms - 3_600_000,
            ).length;
          const worth = (f: (typeof frames)[number]) =>
            f.isSuffix ? f.distortion : f.size / rates[f.video]!;
          while ([...cached].reduce((sum, f) => sum + f.size, 0) > capacityBytes * 59) {
            const suffixes = [...cached].filter((f) => f.isSuffix);
            const candidates = suffixes.length > 0 ? suffixes : [...cached];
            candidates.sort(
              (a, b) => popularity(a) * worth(a) - popularity(b) * worth(b) || worth(a) - worth(b),
            );
            cached.delete(candidates[0]!);
          }
          expect(videos.map(heldFrames)).toEqual(
            rates.map((_, v) =>
              frames.filter((f) => f.video === v && cached.has(f)).map((f) => f.number),
            ),
          );
        }
      },
    ),
    { seed: 2, numRuns: 40 },
  );
});

test('a seek starts where its segment does, unless that is earlier than allowed', () => {
  const core = newCore('papa', { capacityBytes: 1e6, segmentGops: 4 });
  const video = core.add(film(60));
  expect(core.cache.decideSeek(video, 11).startSeconds).toBeCloseTo(8, 2);
  expect(core.cache.decideSeek(video, 15).startSeconds).toBeGreaterThanOrEqual(10);
});

test('the update prefetches the most requested prefixes, and then stops', () => {
  const core = newCore('papa', { capacityBytes: 600_000 });
  const video = core.add(film(600));
  core.seek(video, 101, 30);
  core.seek(video, 301, 20);
  core.seek(video, 501);
  core.warm();
  const isCached = (seconds: number) => core.cache.decideSeek(video, seconds).isCached;
  expect([101, 301, 501].map(isCached)).toEqual([true, true, false]);
  expect(core.cache.wanted(1e6)).toEqual([]);
});

test.each([
  ['papa', [0, 1, 2, 3, 4, 5]],
  ['papa:popularity=frames', [0, 1, 4, 5, 6, 7]],
])('%s, when viewers start in one segment and mostly read the next, keeps %j', (policy, kept) => {
  const core = newCore(policy, { ...PAPER, capacityBytes: 60 });
  const video = core.add(framesOf(Array(8).fill(10), 2, Array(8).fill(5)));
  const viewing = core.cache.start(video, 's', 1, 1);
  for (let i = 0; i < 5; i++) core.cache.read(viewing, { start: 40, end: 80 });
  core.cache.admit(video, { start: 0, end: 80 });
  expect(heldFrames(video)).toEqual(kept);
});
