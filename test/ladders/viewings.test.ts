// What the cache counts of the viewers of a ladder is what it counts of those of a file.
import { expect, test } from 'vitest';
import { startSite } from '../identity/site.js';
import { playlist, segment, serve } from '../identity/support.js';

async function setUp() {
  const names = Array.from({ length: 60 }, (_, i) => `${i}.ts`);
  const segments = Object.fromEntries(names.map((name, i) => [`/oak/${name}`, segment(i)]));
  const site = await startSite({ '/oak/index.m3u8': playlist(names), ...segments });
  const { media, own } = await serve({ origin: site.url, warmRate: 0 });
  await (await fetch(`${media}/oak/index.m3u8`)).text();
  await (await fetch(`${own}/api/timeline?video=oak/index.m3u8&wait=index`)).text();
  const statsAfter = async (number: number, headers = {}) => {
    await (await fetch(`${media}/oak/${number}.ts`, { headers })).arrayBuffer();
    return (await fetch(`${own}/api/stats`)).json() as any;
  };
  return { statsAfter };
}

test('CMCD tells viewers apart, and seeks from reads that go on', async () => {
  const { statsAfter } = await setUp();
  const viewingsAfter = async (number: number, sid: string, keys: string) =>
    (await statsAfter(number, { 'cmcd-session': `sid="${sid}"`, 'cmcd-request': keys })).viewings;
  expect(await viewingsAfter(10, 'a', 'bl=0,su')).toBe(1);
  expect(await viewingsAfter(11, 'b', 'bl=0,su')).toBe(2);
  expect(await viewingsAfter(11, 'a', 'bl=4000')).toBe(2);
  expect(await viewingsAfter(30, 'a', 'bl=19000')).toBe(2);
  expect(await viewingsAfter(11, 'a', 'bl=0,su')).toBe(3);
});

test("the dashboard's comparison with an ordinary cache counts its seeks", async () => {
  const { statsAfter } = await setUp();
  for (const number of [10, 40]) await statsAfter(number, { 'user-agent': 'first' });
  const { comparison } = await statsAfter(10, { 'user-agent': 'second' });
  expect(comparison).toMatchObject({ seeks: 3, atOnce: 1, ordinaryAtOnce: 1 });
});
