import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import * as seekcache from '../../src/index.js';
import { packagePath } from '../../src/common/package-path.js';
import { listen } from '../../src/http/listen.js';
import { tempDir } from '../support/temp-dir.js';

test('the exports are these and no more', () => {
  expect(Object.keys(seekcache).sort()).toEqual(['SeekcacheError', 'openCache', 'simulate']);
});

test('the middleware example serves its own page, and the cache below a prefix', async () => {
  const args = [packagePath('docs/examples/middleware.js'), packagePath('media'), '0'];
  const child = spawn(process.execPath, args, { cwd: tempDir() });
  onTestFinished(() => void child.kill('SIGKILL'));
  const url = String((await once(child.stdout, 'data'))[0]).trim();
  const range = await fetch(`${url}/videos/media/news.mp4`, {
    headers: { range: 'bytes=100-199' },
  });
  expect(Buffer.from(await range.arrayBuffer())).toEqual(
    readFileSync(packagePath('media/news.mp4')).subarray(100, 200),
  );
  const { start } = await (await fetch(`${url}/videos/api/seek?video=news.mp4&t=60.5`)).json();
  expect(start).toBeGreaterThanOrEqual(55.5);
  expect((await fetch(`${url}/videos/seekcache.js`)).status).toBe(200);
  expect(await (await fetch(url)).text()).toContain('below /videos/media/');
  child.kill('SIGTERM');
  expect(await once(child, 'exit')).toEqual([0, null]);
});

test('the policy example compares its policy with built-in ones', async () => {
  const trace = join(tempDir(), 'seeks.csv');
  const rows = Array.from({ length: 200 }, (_, i) => `${60 * i},${i},talk,${(i % 7) * 80 + 1},20`);
  writeFileSync(trace, `time,session,video,position,watch\n${rows.join('\n')}`);
  const { stdout } = await promisify(execFile)(process.execPath, [
    packagePath('docs/examples/policy.js'),
    trace,
  ]);
  const [, fifo, ours] = /^fifo: (\d+) ms\nlru: \d+ ms\nseek-cost: (\d+) ms\n$/.exec(stdout)!;
  // The seven spots come round in a cycle that is too long for the cache, which defeats FIFO.
  expect(Number(ours)).toBeLessThan(Number(fifo) / 2);
});

test("a policy of one's own decides in the server, within the early-start limit", async () => {
  const nothing = () => {};
  const policy = () => ({
    add: nothing,
    forget: nothing,
    admit: nothing,
    evict: nothing,
    chooseStart: () => 0,
  });
  const options = { origin: packagePath('media'), data: tempDir(), logLevel: 'silent' };
  const cache = await seekcache.openCache({ ...options, policy, maxEarly: 3 });
  const server = await listen(express().use(cache.middleware), '127.0.0.1', 0);
  onTestFinished(() => server.close().then(cache.close));
  expect(
    (await (await fetch(`${server.url}/api/seek?video=news.mp4&t=60.5`)).json()).start,
  ).toBeCloseTo(57.5);
  expect((await (await fetch(`${server.url}/api/stats`)).json()).usedBytes).toBe(0);
});

test('mistakes are named, and leave the data folder free', async () => {
  const options = { origin: packagePath('media'), data: tempDir(), logLevel: 'silent' };
  await expect(seekcache.openCache({ ...options, cacheSize: 'lots' })).rejects.toThrow(
    /cache-size/,
  );
  await expect(seekcache.openCache({ ...options, policy: () => ({}) as any })).rejects.toThrow(
    /add\(\)/,
  );
  await (await seekcache.openCache(options)).close();
  expect(() => seekcache.simulate({ cacheShare: 10 })).toThrow(/cacheShare/);
});

test('the library purges, pins, warms and blocks, and gives its totals', async () => {
  const options = { origin: packagePath('media'), data: tempDir(), logLevel: 'silent' };
  const cache = await seekcache.openCache({ ...options, warmRate: 0 });
  const server = await listen(express().use(cache.middleware), '127.0.0.1', 0);
  onTestFinished(() => server.close().then(cache.close));
  const [pinned] = (await cache.pin('news.mp4')).videos;
  expect(cache.stats().usedBytes).toBe(pinned!.sizeBytes);
  expect((await cache.purge({ all: true })).videos).toEqual([pinned]);
  expect((await cache.warm(['none.mp4'])).failed).toMatchObject([{ name: 'none.mp4' }]);
  await cache.block('news.mp4');
  expect((await fetch(`${server.url}/media/news.mp4`)).status).toBe(451);
  await expect(cache.purge({})).rejects.toMatchObject({ code: 'bad-input' });
});
