import { copyFileSync, readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { packagePath } from '../../src/common/package-path.js';
import { startOrigin } from '../support/origin.js';
import { NEAR, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const STEPS = ['background', 'ahead', 'firstTime', 'newViewings'];

/** Has the cache shed this step and those before it, whatever the machine is doing. */
function overloadUpTo({ service }: Awaited<ReturnType<typeof startCache>>, last?: string) {
  const sheds = (step: string) => STEPS.indexOf(step) <= STEPS.indexOf(last!);
  return vi.spyOn(service.overload, 'sheds').mockImplementation(sheds);
}

test('memory that fills sheds each step in its turn', async () => {
  const { overload } = (await startCache({ origin: packagePath('media') })).service;
  const shed = () => STEPS.filter((step) => overload.sheds(step as 'ahead'));
  await expect.poll(shed).toEqual([]);
  for (const [i, megabytes] of [85, 95, 110, 220].entries()) {
    overload.heldBytes = 1e6 * megabytes;
    expect(shed()).toEqual(STEPS.slice(0, i + 1));
  }
});

test('a reader far ahead of playback waits until there is time', async () => {
  const data = noise(30_000_000);
  const cache = await startCache({ origin: (await startOrigin({ 'a.mp4': data })).url, ...NEAR });
  const sheds = overloadUpTo(cache, 'ahead');
  const reading = cache.read('a.mp4', 0);
  const rests = () => sheds.mock.calls.filter(([step]) => step === 'ahead').length;
  await expect.poll(() => cache.service.metrics.counts.missBytes).toBeGreaterThan(0);
  await expect.poll(rests).toBeGreaterThan(rests() + 3);
  expect(cache.service.metrics.counts.missBytes).toBeLessThan(data.length / 2);
  overloadUpTo(cache);
  expect((await reading).equals(data)).toBe(true);
});

test('films wait for a busy crowd before they are indexed, and seeks do not wait for them', async () => {
  const folder = tempDir();
  const names = Array.from({ length: 8 }, (_, i) => `${i}.mp4`);
  for (const name of names) {
    copyFileSync(packagePath('media/news.mp4'), join(folder, name));
    truncateSync(join(folder, name), 300e6);
  }
  const cache = await startCache({ origin: folder });
  const { service, url, read } = cache;
  overloadUpTo(cache, 'background');
  const indexed = () => names.filter((name) => service.files.get(name)!.isIndexed);
  for (const name of names) await read(name, 0, 1000);
  const answer = await fetch(`${url}/api/seek?video=7.mp4&t=33.3`);
  expect(await answer.json()).toMatchObject({ start: 33.3, cached: false });
  expect(indexed()).toEqual([]);
  await service.titles.openIndexed('6.mp4');
  expect(indexed()).toEqual(['6.mp4']);
  overloadUpTo(cache);
  await expect.poll(indexed).toEqual(names);
});

test('under overload, a full cache keeps bytes once they are asked for again', async () => {
  const data = noise(4_000_000);
  const cache = await startCache({ origin: (await startOrigin({ 'a.mp4': data })).url, ...NEAR });
  const [file] = (await cache.service.titles.open('a.mp4')).renditions;
  const range = { start: 2_200_000, end: 2_600_000 };
  overloadUpTo(cache, 'firstTime');
  vi.spyOn(cache.service.cache, 'freeBytes', 'get').mockReturnValue(0);
  for (const keptBytes of [0, 400_000]) {
    const body = await cache.read('a.mp4', range.start, range.end);
    expect(body.equals(data.subarray(range.start, range.end))).toBe(true);
    expect(file.present.bytesWithin(range)).toBe(keptBytes);
  }
});

test('at the worst, new viewings get a quick 503 and those under way go on', async () => {
  const cache = await startCache({ origin: packagePath('media') });
  const as = (agent: string, range: string) =>
    ask(cache.mediaUrl('news.mp4'), { range, headers: { 'user-agent': agent } });
  overloadUpTo(cache);
  await as('early', '0-999');
  overloadUpTo(cache, 'newViewings');
  const late = await as('late', '0-999');
  expect(late.status).toBe(503);
  expect(Number(late.headers['retry-after'])).toBeGreaterThan(0);
  const film = readFileSync(packagePath('media/news.mp4'));
  expect((await as('early', '500000-500999')).body).toEqual(film.subarray(500_000, 501_000));
  overloadUpTo(cache);
  expect((await as('late', '0-999')).status).toBe(206);
});

test('a client that stops reading gives up its look-ahead when memory is short, and can read on', async () => {
  const data = noise(20_000_000);
  const origin = await startOrigin({ 'a.mp4': data });
  const { service } = await startCache({ origin: origin.url, cacheSize: '1MB', ...NEAR });
  const [file] = (await service.titles.open('a.mp4')).renditions;
  const stalled = service.readers.read(file, { start: 5_000_000, end: 8_000_000 });
  const chunks = [(await stalled.next()).value as Buffer];
  const isHeld = () => [...file.fills].some(({ start }) => start >= 5_000_000);
  expect(isHeld()).toBe(true);
  stalled.shed();
  expect(isHeld()).toBe(false);
  for await (const chunk of stalled) chunks.push(chunk);
  expect(Buffer.concat(chunks).equals(data.subarray(5_000_000, 8_000_000))).toBe(true);
});

test('a stream whose film would queue behind eight others is refused at once, and opens later', async () => {
  const folder = tempDir();
  for (let i = 0; i < 9; i++) {
    copyFileSync(packagePath('media/news.mp4'), join(folder, `${i}.mp4`));
    truncateSync(join(folder, `${i}.mp4`), 300e6);
  }
  const { service, url } = await startCache({ origin: folder });
  let release!: () => void;
  const held = new Promise<void>((resolve) => (release = resolve));
  const begun = vi.spyOn(service.history, 'prepare').mockReturnValue(held);
  const open = (i: number) => ask(`${url}/hls/${i}.mp4/index.m3u8`);
  const waiting = Array.from({ length: 8 }, (_, i) => open(i));
  await expect.poll(() => begun.mock.calls.length).toBe(8);
  const refused = await open(8);
  expect([refused.status, Number(refused.headers['retry-after']) >= 2]).toEqual([503, true]);
  waiting.push(open(0));
  release();
  expect((await Promise.all(waiting)).map(({ status }) => status)).toEqual(Array(9).fill(200));
  expect((await open(8)).status).toBe(200);
});
