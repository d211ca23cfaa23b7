import { expect, test } from 'vitest';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import { film, newCore } from '../support/core.js';
import { heldSeconds, stretches, worked } from './worked.js';

// Blocks of 1 s and prefixes of 4 blocks, so pyramid segments 3, 4, 5, 6 end at 8, 16, 32, 64 s.
const BLOCKS = 'block-seconds=1:prefix-blocks=4';

/** Cache A has room for four prefixes, and Cache B for `secondsInB`. */
function setUp(policy: string, secondsInB: number) {
  const share = 16 / (16 + secondsInB);
  const core = worked(`${policy}:${BLOCKS}:prefix-share=${share}`, 1000 * (16 + secondsInB));
  const [a, b, c, d, e] = [0, 1, 2, 3, 4].map(() => core.video(60));
  return { ...core, a: a!, b: b!, c: c!, d: d!, e: e! };
}

test.each([
  ['lrlfu', [4, 8, 16, 32, 60]],
  ['lru-i', [4, 8, 16, 32, 60]],
  ['lrlfu:segments=fixed:segment-blocks=20', [4, 24, 44, 60, 60]],
  ['exponential', [4, 60, 60, 60, 60]],
  ['uniform:segment=10kB', [4, 60, 60, 60, 60]],
])('%s holds %j seconds after each whole viewing', (policy, expected) => {
  const { watch, a } = setUp(policy, 100);
  expect(expected.map((_, i) => (watch(i, a), heldSeconds(a)[0]))).toEqual(expected);
});

test.each([
  ['exponential', 32],
  ['uniform:segment=10kB', 24],
])('%s stops at the segment where a returning viewer stops', (policy, seconds) => {
  const { watch, a } = setUp(policy, 100);
  watch(0, a, 20);
  watch(1, a, 5, 50);
  watch(2, a, 20);
  expect(stretches(a)).toEqual([[0, seconds]]);
});

// At 100 s, a is worth 3 ÷ 70 and b 1 ÷ 60. By recency alone a is the oldest, and it takes its
// later segments with it.
test.each([
  ['lrlfu', [16, 0, 4, 4, 4]],
  ['lru-i', [0, 4, 4, 4, 4]],
])('%s makes room for a fifth prefix, leaving %j', (policy, expected) => {
  const { watch, a, b, c, d, e } = setUp(policy, 100);
  [a, a, a, b, c, d].forEach((video, i) => watch(10 + 10 * i, video));
  watch(100, e);
  expect(heldSeconds(a, b, c, d, e)).toEqual(expected);
});

// a fills Cache B with segments 3 and 4, by three requests that end at 20 s. b asks twice.
test.each([
  // a is worth 3 ÷ 80. b's value is from before its second request: 1 ÷ 30, or 1 ÷ 20.
  ['lrlfu', 70, [16, 4]],
  ['lrlfu', 80, [8, 8]],
  // a's last segment is worth 1 ÷ (80 × 4), and b's next one 1 ÷ (110 × 3), or 1 ÷ (100 × 3).
  ['lru-i', -10, [16, 4]],
  ['lru-i', 0, [8, 8]],
])('%s with an earlier request at %i s leaves %j', (policy, firstSeconds, expected) => {
  const { watch, a, b } = setUp(policy, 12);
  const requests = [0, 10, 20].map((at) => ({ at, video: a }));
  requests.push({ at: firstSeconds, video: b }, { at: 100, video: b });
  for (const { at, video } of requests.sort((x, y) => x.at - y.at)) watch(at, video);
  expect(heldSeconds(a, b)).toEqual(expected);
});

test.each([
  ['yes', 8, [0, 4, 4, 4, 4]],
  ['no', 16, [4, 4, 4, 4, 4]],
])('with reserve=%s a lone video grows to %i s, and five leave %j', (reserve, alone, expected) => {
  const { watch, a, b, c, d, e } = setUp(`exponential:reserve=${reserve}`, 4);
  for (const at of [0, 1]) watch(at, a);
  expect(heldSeconds(a)).toEqual([alone]);
  [b, c, d, e].forEach((video, i) => watch(10 + i, video));
  expect(heldSeconds(a, b, c, d, e)).toEqual(expected);
});

test('a video that is playing loses nothing', () => {
  const { watch, open, a, b, c, d, e } = setUp('lru-i', 100);
  open(a);
  [b, c, d, e].forEach((video, i) => watch(10 + i, video));
  expect(heldSeconds(a, b, c, d, e)).toEqual([4, 0, 4, 4, 4]);
});

test('a proxy with no Cache A keeps later segments only, from the second request on', () => {
  const core = worked(`lrlfu:${BLOCKS}:prefix-share=0`, 12_000);
  const video = core.video(60);
  const held = [0, 1, 2, 3].map((at) => (core.watch(at, video), stretches(video)));
  expect(held).toEqual([[], [[4, 8]], [[4, 16]], [[4, 16]]]);
});

test('a prefix includes an index at the end of the file, whatever the viewer reads', () => {
  const frames = film(600);
  const tail = { start: frames.sizeBytes, end: frames.sizeBytes + 50_000 };
  const core = newCore('lrlfu', { capacityBytes: 1e9, blockBytes: 1 });
  const video = core.add({ ...frames, sizeBytes: tail.end, header: [tail] });
  core.seek(video, 300);
  core.warm();
  // 32 blocks of 1.8 s at 250 kB/s, after the 65,536 bytes before the first frame.
  expect([...video.held]).toEqual([{ start: 0, end: 14_465_536 }, tail]);
});

test('bytes from another policy stay until there is a use for their room', () => {
  const core = worked(`lrlfu:${BLOCKS}:prefix-share=0.5`, 40_000);
  const index = core.video(60).index();
  const held = [
    { start: 0, end: 4000 },
    { start: 24_000, end: 60_000 },
  ];
  const restored = core.add(index, TYPICAL_LINK, held);
  expect(heldSeconds(restored)).toEqual([40]);
  core.watch(1, core.video(60));
  expect(stretches(restored)).toEqual([[0, 4]]);
});
