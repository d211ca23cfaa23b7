import { expect, test } from 'vitest';
import { HIGH_BYTES, madeUpLadder, startLadder } from './support.js';

const TITLE = 'film/main.m3u8';
const PLAYER = `&session=s&bandwidth=${2 * HIGH_BYTES}`;

test('a ladder lists cached runs up to where the next segment would be late', async () => {
  const { cache, json, seek } = await startLadder(madeUpLadder());
  await cache.service.titles.open(TITLE);
  for (const name of ['high10', 'high11', 'low10', 'low11', 'low12'])
    await cache.read(`film/${name}.ts`);
  // The next takes 0.3 s and 100 kB at 50 kB/s, and is due 0.5 s before it plays at 48 s.
  await expect
    .poll(() => json(`/api/cached?video=${TITLE}${PLAYER}`))
    .toEqual({ spans: [[40, expect.closeTo(45.2, 1)]] });
  expect(await seek(TITLE, 47.9, PLAYER)).toHaveProperty('rendition');
  expect(await seek(TITLE, 47.9, `${PLAYER}&begun=1`)).not.toHaveProperty('rendition');
  // A player whose list was stale is corrected.
  expect(await seek(TITLE, 49, `${PLAYER}&begun=1`)).toHaveProperty('rendition');
});

test('a hint fetches the segment of the rendition that its player must keep', async () => {
  const { cache, cachedBytes } = await startLadder(madeUpLadder(), {
    warmRate: '80Mbit',
    policy: 'lru',
  });
  await cache.service.titles.open(TITLE);
  await fetch(`${cache.url}/api/hint?video=${TITLE}&t=81&session=s&bandwidth=10000&rendition=keep`);
  await expect.poll(() => cachedBytes('film/low20.ts')).toBeGreaterThan(0);
  expect(cachedBytes('film/high20.ts')).toBe(0);
});
