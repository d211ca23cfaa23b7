import { copyFileSync, readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { secondsAtByte } from '../../src/frames/seek-map.js';
import { packagePath } from '../../src/common/package-path.js';
import { startOrigin } from '../support/origin.js';
import { NEAR, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

test('in a busy crowd, a reader far ahead of playback waits until there is time', async () => {
  const { service } = await startCache({ origin: packagePath('media') });
  const file = await service.titles.openIndexed('news.mp4');
  vi.spyOn(service.backpressure, 'isDense', 'get').mockReturnValue(true);
  const busy = vi.spyOn(service.backpressure, 'isBusy', 'get').mockReturnValue(true);
  const chunks: Buffer[] = [];
  const reading = (async () => {
    for await (const chunk of service.readers.read(file, { start: 0, end: file.sizeBytes }))
      chunks.push(chunk);
  })();
  await expect.poll(() => busy.mock.calls.length).toBeGreaterThan(1);
  const sentSeconds = secondsAtByte(file.video.map(), Buffer.concat(chunks).length);
  expect(sentSeconds).toBeGreaterThan(3);
  expect(sentSeconds).toBeLessThan(60);
  busy.mockReturnValue(false);
  await reading;
  expect(Buffer.concat(chunks).equals(readFileSync(packagePath('media/news.mp4')))).toBe(true);
  expect(service.backpressure.largeChunks).toBe(0);
});

test('so does a reader of a file without an index, by the pace of its slices', async () => {
  const data = noise(9_000_000);
  const { service } = await startCache({ origin: (await startOrigin({ 'a.bin': data })).url });
  const [file] = (await service.titles.open('a.bin')).renditions;
  vi.spyOn(service.backpressure, 'isDense', 'get').mockReturnValue(true);
  const busy = vi.spyOn(service.backpressure, 'isBusy', 'get').mockReturnValue(true);
  const chunks: Buffer[] = [];
  const reading = (async () => {
    for await (const chunk of service.readers.read(file, { start: 0, end: data.length }))
      chunks.push(chunk);
  })();
  await expect.poll(() => busy.mock.calls.length).toBeGreaterThan(1);
  expect(Buffer.concat(chunks).length).toBeLessThan(data.length / 2);
  busy.mockReturnValue(false);
  await reading;
  expect(Buffer.concat(chunks).equals(data)).toBe(true);
});

test('films wait for a busy crowd before they are indexed, and seeks do not wait for them', async () => {
  const folder = tempDir();
  const names = Array.from({ length: 8 }, (_, i) => `${i}.mp4`);
  for (const name of names) {
    copyFileSync(packagePath('media/news.mp4'), join(folder, name));
    truncateSync(join(folder, name), 300e6);
  }
  const { service, url, read } = await startCache({ origin: folder });
  vi.spyOn(service.backpressure, 'isDense', 'get').mockReturnValue(true);
  const busy = vi.spyOn(service.backpressure, 'isBusy', 'get').mockReturnValue(true);
  const indexed = () => names.filter((name) => service.files.get(name)!.isIndexed);
  for (const name of names) await read(name, 0, 1000);
  const answer = await fetch(`${url}/api/seek?video=7.mp4&t=33.3`);
  expect(await answer.json()).toMatchObject({ start: 33.3, cached: false });
  expect(indexed()).toEqual([]);
  await service.titles.openIndexed('6.mp4');
  expect(indexed()).toEqual(['6.mp4']);
  busy.mockReturnValue(false);
  await expect.poll(indexed).toEqual(names);
});

test('a crowd does not wait for a disk that is behind, and what it misses is not kept', async () => {
  const data = noise(3_000_000);
  const origin = await startOrigin({ 'a.bin': data });
  const { service, read } = await startCache({ origin: origin.url });
  const file = (await service.titles.open('a.bin')).renditions[0];
  await expect.poll(() => service.fetcher.runningCount).toBe(0);
  const keptBytes = file.present.totalBytes;
  vi.spyOn(service.backpressure, 'isDense', 'get').mockReturnValue(true);
  const room = vi.spyOn(service.store, 'hasRoom', 'get').mockReturnValue(false);
  expect((await read('a.bin', 1_500_000)).equals(data.subarray(1_500_000))).toBe(true);
  expect(file.present.totalBytes).toBe(keptBytes);
  room.mockRestore();
  expect((await read('a.bin', 1_500_000)).equals(data.subarray(1_500_000))).toBe(true);
  expect(file.present.has({ start: 1_500_000, end: data.length })).toBe(true);
});

test('clients that stop reading give up their look-ahead when memory is short, and can read on', async () => {
  const data = noise(20_000_000);
  const origin = await startOrigin({ 'a.bin': data });
  const { service } = await startCache({ origin: origin.url, cacheSize: '1MB', ...NEAR });
  const file = (await service.titles.open('a.bin')).renditions[0];
  const readFrom = (start: number) => service.readers.read(file, { start, end: start + 3_000_000 });
  const stalled = readFrom(5_000_000);
  const chunks = [(await stalled.next()).value as Buffer];
  const isHeld = () => [...file.fetches].some((fetch) => fetch.covers(5_200_000));
  const another = async () => {
    const reading = readFrom(10_000_000);
    await reading.next();
    await reading.return(undefined);
    return isHeld();
  };
  expect(await another()).toBe(true);
  service.fetcher.heldBytes += 1e9;
  await expect.poll(another).toBe(false);
  service.fetcher.heldBytes -= 1e9;
  for await (const chunk of stalled) chunks.push(chunk);
  expect(Buffer.concat(chunks).equals(data.subarray(5_000_000, 8_000_000))).toBe(true);
});

test('a large crowd takes its memory from the memory tier', async () => {
  const { service, read } = await startCache({ origin: packagePath('media') });
  await service.titles.openIndexed('news.mp4');
  await read('news.mp4');
  await service.store.flush();
  await read('news.mp4');
  expect(service.store.memoryBytes).toBeGreaterThan(1e6);
  service.backpressure.size += 1000;
  await read('news.mp4', 0, 1000);
  expect(service.store.memoryBytes).toBe(0);
});
