// What every policy must do in the real server.
import { readFileSync } from 'node:fs';
import { randomInt, randomLcg } from 'd3-random';
import { expect, test } from 'vitest';
import { POLICIES } from '../../src/policies/registry.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { NEAR, noise, startCache } from '../support/server.js';

const long = readFileSync(await makeClip({ seconds: 40, videoKbps: 800 }));
const files: Record<string, Buffer> = {
  'first.mp4': readFileSync(await makeClip()),
  'last.mp4': readFileSync(await makeClip({ layout: 'moov-last', videoKbps: 800 })),
  'plain.bin': noise(700_001),
};
const names = Object.keys(files);

test.each(POLICIES.map(({ name }) => name))(
  '%s gives exact bytes within its capacity, before and after a restart',
  async (policy) => {
    const origin = await startOrigin(files);
    const below = (limit: number) => randomInt.source(random)(limit)();
    const random = randomLcg(0.25);
    const cacheSize = 800_000;
    let data: string | undefined;
    let hitBytes = 0;
    for (let run = 0; run < 2; run++) {
      const cache = await startCache({ origin: origin.url, policy, cacheSize, data });
      data = cache.settings.data;
      for (let i = 0; i < 18; i++) {
        const name = names[i % names.length]!;
        const file = files[name]!;
        const start = i % 2 ? below(file.length) : 0;
        const end = start + 1 + below(file.length - start);
        if (i % 4 === 0 && name.endsWith('.mp4')) await cache.seek(name, below(10));
        expect((await cache.read(name, start, end)).equals(file.subarray(start, end))).toBe(true);

        const { usedBytes, keptBytes, droppedBytes } = cache.service.cache.totals;
        expect(usedBytes).toBeLessThanOrEqual(cacheSize);
        expect(usedBytes).toBe(keptBytes - droppedBytes);
      }
      await cache.warm();
      expect(cache.service.cache.totals.usedBytes).toBeLessThanOrEqual(cacheSize);
      hitBytes += cache.service.metrics.counts.hitBytes;
      await cache.close();
    }
    expect(hitBytes).toBeGreaterThan(0);
  },
);

// Slots are 0.5 s (50 kB), and the follower is 10 slots behind. Another file is read between their
// steps, so that the cache turns over faster than the follower catches up.
test.each([
  ['ls+', 1, 1.1],
  ['ls-', 1.6, 2.1],
])('under cdc %s, two viewers cost from %d to %d streams', async (variant, least, most) => {
  const stepBytes = 100_000;
  const origin = await startOrigin({ 'a.mp4': long, 'other.bin': noise(12e6) });
  const policy = `cdc:variant=${variant}:slot-seconds=0.5`;
  const cache = await startCache({ origin: origin.url, policy, cacheSize: 1_600_000, ...NEAR });
  await cache.service.titles.openIndexed('a.mp4');
  await cache.service.titles.open('other.bin');
  const read = async (agent: string, step: number) => {
    const [start, end] = [step * stepBytes, Math.min(long.length, (step + 1) * stepBytes)];
    if (start < 0 || start >= end) return;
    const headers = { 'user-agent': agent, range: `bytes=${start}-${end - 1}` };
    const response = await fetch(cache.mediaUrl('a.mp4'), { headers });
    expect(Buffer.from(await response.arrayBuffer()).equals(long.subarray(start, end))).toBe(true);
  };
  for (let step = 0; step < long.length / stepBytes + 5; step++) {
    await read('leader', step);
    await read('follower', step - 5);
    await cache.read('other.bin', step * 250_000, (step + 1) * 250_000);
  }
  const streams =
    origin.requests
      .filter(({ name }) => name === 'a.mp4')
      .reduce((sum, { start, end }) => sum + Math.min(end, long.length) - start, 0) / long.length;
  expect(streams).toBeGreaterThanOrEqual(least);
  expect(streams).toBeLessThanOrEqual(most);
});
