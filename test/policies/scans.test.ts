import { expect, test } from 'vitest';
import { seededRandom } from '../../src/stats/random.js';
import { film, newCore, sourceOf } from '../support/core.js';

const index = film(120);

function library() {
  const core = newCore('seek-cost', { capacityBytes: 3e6 });
  const videos = Array.from({ length: 60 }, (_, i) =>
    core.cache.add(sourceOf(index, undefined, `${i}.mp4`)),
  );
  const visit = (client: string, number: number, seconds: number, asksStart = false) => {
    const startSeconds = asksStart ? seconds : undefined;
    core.cache.stop(core.cache.start(videos[number]!, client, seconds, startSeconds), 0);
    core.clock.ms += 1000;
  };
  const hasCounted = (number: number) =>
    (core.cache.learnt(videos[number]) as any).heat.totals.seeks > 0;
  return { core, videos, visit, hasCounted };
}

test("a thumbnailer's pass over the library leaves the viewers' spots cached", () => {
  const { core, videos, visit } = library();
  const spots = [31, 61, 91];
  for (const seconds of spots) core.seek(videos[59]!, seconds, 5);
  const areCached = () => spots.map((at) => core.cache.decideSeek(videos[59]!, at).isCached);
  core.warm();
  expect(areCached()).toEqual([true, true, true]);
  for (let number = 0; number < 59; number++)
    for (let seconds = 0; seconds < 120; seconds += 4) visit('thumbnailer', number, seconds);
  core.warm();
  expect(areCached()).toEqual([true, true, true]);
});

test('a client counts again after a pause, and always if it asks where to start', () => {
  const { core, visit, hasCounted } = library();
  for (let number = 0; number < 10; number++) visit('crawler', number, 0);
  for (let number = 10; number < 20; number++) visit('player', number, 0, true);
  core.clock.ms += 3_600_000;
  visit('crawler', 20, 0);
  expect([0, 9, 19, 20].map(hasCounted)).toEqual([true, false, true, true]);
});

test('a crowd behind one address counts', () => {
  const { visit, hasCounted } = library();
  const random = seededRandom(1);
  for (let i = 0; i < 40; i++) visit('proxy', Math.floor(50 * random() ** 2), 10);
  for (let number = 50; number < 60; number++) visit('proxy', number, 10);
  expect(hasCounted(59)).toBe(true);
});
