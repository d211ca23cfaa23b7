import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seededRandom } from '../../src/stats/random.js';
import { film, newCore } from '../support/core.js';
import { secondsAtByte } from '../../src/frames/seek-map.js';

/** A full cache that holds nothing after the first ten minutes of a ten-hour film. */
function setUp(capacityBytes = 20e6) {
  const core = newCore('seek-cost', { capacityBytes });
  const video = core.add(film(36_000));
  for (let seconds = 1; seconds < 600; seconds += 2) {
    const viewing = core.cache.start(video, `earlier ${seconds}`, seconds, seconds);
    core.cache.stop(viewing, 0);
  }
  core.warm();
  /** Seeks, and watches for long enough to get what is fetched for the next seek. */
  const seek = (session: string, seconds: number, meanwhile = () => {}) => {
    const decision = core.cache.decideSeek(video, seconds);
    const viewing = core.cache.start(video, session, seconds, decision.startSeconds);
    const fetched = core.cache.wantedNext(viewing);
    for (const { range } of fetched) core.cache.admit(video, range);
    meanwhile();
    core.cache.stop(viewing, 1);
    return { ...decision, fetched };
  };
  return { ...core, video, seek };
}

test.each([37, -45])('after one step of %i s, the same step starts from the cache', (step) => {
  const { seek } = setUp();
  const hits = [0, 1, 2, 3, 4].map((i) => seek('a', 9000.5 + i * step).isCached);
  expect(hits).toEqual([false, false, true, true, true]);
});

test('steps from where playback is are followed too, though starts are early', () => {
  const { seek } = setUp();
  let seconds = 9000.5;
  const starts = Array.from({ length: 30 }, () => {
    const { startSeconds, isCached } = seek('a', seconds);
    const isEarly = startSeconds < seconds;
    seconds = startSeconds + 1.3 + 30;
    return { isCached, isEarly };
  }).slice(2);
  expect(starts.filter(({ isEarly }) => isEarly).length).toBeGreaterThan(starts.length / 2);
  expect(starts.filter(({ isCached }) => !isCached)).toEqual([]);
});

test('where seeks go anywhere, guessing all but stops', () => {
  const { seek } = setUp();
  const random = seededRandom(1);
  const fetched = Array.from({ length: 200 }, () => seek('a', 1000 + 30_000 * random()).fetched);
  expect(fetched.slice(100).filter(({ length }) => length > 0).length).toBeLessThan(5);
});

test('where viewers search forward by uneven steps, the guesses lie ahead and some are right', () => {
  const { seek, video } = setUp();
  const random = seededRandom(1);
  let seconds = 1000;
  const seeks = Array.from({ length: 300 }, () => seek('a', (seconds += 20 + 10 * random()))).slice(
    100,
  );
  const leads = seeks.flatMap(({ fetched, startSeconds }) =>
    fetched.map(({ range }) => secondsAtByte(video.map(), range.start) - startSeconds),
  );
  expect(Math.min(...leads)).toBeGreaterThan(10);
  expect(Math.max(...leads)).toBeLessThan(40);
  expect(seeks.filter(({ isCached }) => isCached).length).toBeGreaterThan(seeks.length / 2);
});

test('nothing more is guessed for a seek once its viewer has moved on', () => {
  const { cache, video } = setUp();
  const [, second] = [9000, 9030].map((seconds) => cache.start(video, 'a', seconds, seconds));
  expect(cache.wantedNext(second!)).not.toEqual([]);
  cache.start(video, 'a', 20_000, 20_000);
  expect(cache.wantedNext(second!)).toEqual([]);
});

test('guesses never keep a cache from shrinking to nothing', () => {
  const steps = fc.array(fc.tuple(fc.nat(3), fc.constantFrom(10, 10, 60, -10)), { minLength: 8 });
  fc.assert(
    fc.property(steps, (all) => {
      const { cache, add } = newCore('seek-cost', { capacityBytes: 30e6 });
      const video = add(film(2000));
      const positions = [500, 500, 510, 900];
      for (const [viewer, step] of all) {
        const seconds = (positions[viewer]! += step);
        const viewing = cache.start(video, String(viewer), seconds, seconds);
        for (const { range } of cache.wantedNext(viewing)) cache.admit(video, range);
      }
      cache.setAside(30e6);
      expect(video.held.totalBytes).toBe(0);
    }),
    { seed: 1, numRuns: 40 },
  );
});
