import { expect, onTestFinished, test, vi } from 'vitest';
import { giveWay, mustGiveWay } from '../../src/common/fair-share.js';

test('work in bulk lets the event loop turn, and each worker gets its turn', async () => {
  const log: string[] = [];
  const work = async (name: string) => {
    for (let step = 0; step < 5; step++) {
      await giveWay();
      for (const endMs = performance.now() + 3; performance.now() < endMs;);
      log.push(name);
    }
  };
  setImmediate(() => log.push('request'));
  await Promise.all([work('a'), work('b')]);
  expect(log.indexOf('request')).toBeLessThanOrEqual(2);
  expect(log.indexOf('b')).toBeLessThan(log.lastIndexOf('a'));
  expect(log).toHaveLength(11);
});

test('a crowd that waits goes on in the order in which it came', async () => {
  const order: number[] = [];
  await giveWay();
  for (const endMs = performance.now() + 3; performance.now() < endMs;);
  const numbers = [...Array(100).keys()];
  await Promise.all(numbers.map((number) => giveWay().then(() => order.push(number))));
  expect(order).toEqual(numbers);
});

test('once work has had to wait long, nobody gives way for a while', async () => {
  let nowMs = performance.now();
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => nowMs);
  onTestFinished(() => clock.mockRestore());
  await giveWay();
  nowMs += 3;
  const crowd = Array.from({ length: 100 }, giveWay);
  nowMs += 200;
  await Promise.all(crowd);
  nowMs += 50;
  expect(mustGiveWay()).toBe(false);

  nowMs += 3000;
  mustGiveWay();
  nowMs += 3;
  expect(mustGiveWay()).toBe(true);
});
