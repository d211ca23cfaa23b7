import { expect, test } from 'vitest';
import { borrow, giveBack, share } from '../../src/storage/buffer-pool.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';

test('memory is lent to one user at a time, however often it is given back', () => {
  const first = borrow(1000);
  giveBack(first);
  giveBack(first);
  expect(borrow(2000).buffer).toBe(first.buffer);
  expect(borrow(2000).buffer).not.toBe(first.buffer);
  const foreign = Buffer.allocUnsafeSlow(65_536);
  giveBack(foreign);
  expect(borrow(65_536).buffer).not.toBe(foreign.buffer);
});

test('a crowd that reads from disk through reused memory gets exact bytes', async () => {
  const file = noise(12e6);
  const origin = await startOrigin({ 'a.bin': file });
  const cache = await startCache({ origin: origin.url, memory: '1MiB' });
  await cache.read('a.bin', 0, file.length);
  await cache.service.store.flush();
  const starts = Array.from({ length: 150 }, (_, i) => i * 61_007);
  const answers = await Promise.all(
    starts.map((start) => cache.read('a.bin', start, start + 1.5e6)),
  );
  expect(
    starts.filter((start, i) => !answers[i]!.equals(file.subarray(start, start + 1.5e6))),
  ).toEqual([]);
});

test('shared memory is lent again only when its last loan has ended', () => {
  const whole = borrow(300_000);
  const part = share(whole, 10, 20);
  giveBack(whole);
  giveBack(part.subarray(1));
  expect(borrow(300_000).buffer).not.toBe(whole.buffer);
  giveBack(part);
  expect(borrow(300_000).buffer).toBe(whole.buffer);
});

test('a crowd whose fills overlap, in a cache that keeps evicting, gets exact bytes', async () => {
  const file = noise(24e6);
  const origin = await startOrigin({ 'a.bin': file });
  const cache = await startCache({ origin: origin.url, cacheSize: '8MB' });
  const wrong: number[] = [];
  const view = async (viewer: number) => {
    for (let turn = 0; turn < 6; turn++) {
      const start = (viewer * 310_007 + turn * 3_700_001) % 22e6;
      const answer = await cache.read('a.bin', start, start + 900_000);
      if (!answer.equals(file.subarray(start, start + 900_000))) wrong.push(start);
    }
  };
  await Promise.all(Array.from({ length: 40 }, (_, viewer) => view(viewer)));
  expect(wrong).toEqual([]);
});
