import { expect, test } from 'vitest';
import { giveWay } from '../../src/common/fair-share.js';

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
