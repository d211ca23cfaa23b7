import * as fs from 'node:fs';
import { join } from 'node:path';
import { openSqlite } from '../../src/common/sqlite.js';
import { expect, test } from 'vitest';
import { seededRandom } from '../../src/stats/random.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const clip = fs.readFileSync(join(import.meta.dirname, 'format-1/clip.mp4'));

/** A copy of a folder that format 1 wrote. Never make it anew: every later version must open it. */
function formatOne(name = 'data') {
  const data = tempDir();
  fs.cpSync(join(import.meta.dirname, 'format-1', name), data, { recursive: true });
  return data;
}

function contentsOf(folder: string) {
  const names = (fs.readdirSync(folder, { recursive: true }) as string[]).sort();
  const isFile = (name: string) => fs.statSync(join(folder, name)).isFile();
  return names.map((name) => [name, isFile(name) && fs.readFileSync(join(folder, name), 'hex')]);
}

test('a data folder of format 1 opens whole, with no origin to fall back on', async () => {
  // It keeps its port, which another server could otherwise take.
  const origin = await startOrigin({ 'talks/clip.mp4': noise(1), 'plain.bin': noise(1) });
  origin.behave = ({ response }) => response.destroy();
  const cache = await startCache({ origin: origin.url, data: formatOne() });
  expect((await cache.read('talks/clip.mp4')).equals(clip)).toBe(true);
  expect(cache.service.files.get('talks/clip.mp4')!.video.index().gopStarts).toHaveLength(4);
  const viewings = cache.service.history.of('talks/clip.mp4');
  expect(viewings.map(({ positionSeconds }) => positionSeconds)).toContain(2.5);

  // This one has no index, and only a few runs of it are cached, one across two blocks.
  const plain = noise(2_000_000);
  for (const [start, end] of [
    [500_000, 500_100],
    [1_048_000, 1_049_000],
  ]) {
    expect(await cache.read('plain.bin', start, end)).toEqual(plain.subarray(start, end));
  }
  expect(await cache.stats()).toMatchObject({ videos: 2, damagedBlocks: 0, originBytes: 0 });
});

test('a data folder that the first release wrote keeps its bytes, index, pin and popularity', async () => {
  const origin = await startOrigin({ 'talk.mp4': noise(1), 'pinned.mp4': noise(1) });
  origin.behave = ({ response }) => response.destroy();
  const data = formatOne('released');
  // The second start opens what the first has migrated.
  for (let start = 0; start < 2; start++) {
    const cache = await startCache({ origin: origin.url, data });
    const { files, history } = cache.service;
    for (const name of ['talk.mp4', 'pinned.mp4']) {
      const positions = history.of(name).map(({ positionSeconds }) => positionSeconds);
      expect(positions).toEqual(expect.arrayContaining([1.5, 2.5]));
      expect((await cache.read(name)).equals(clip)).toBe(true);
      expect(await cache.seek(name, 3.5)).toMatchObject({ cached: true });
    }
    expect([...files.pinned].map(({ name }) => name)).toEqual(['pinned.mp4']);
    expect((await fetch(`${cache.url}/hls/talk.mp4/index.m3u8`)).status).toBe(200);
    expect(await cache.stats()).toMatchObject({ videos: 2, damagedBlocks: 0, originBytes: 0 });
    await cache.close();
  }
});

test.each([
  ['cache/cache.sqlite', 'ALTER TABLE blocks DROP COLUMN runs'],
  ['cache/cache.sqlite', 'CREATE TABLE totals (other)'],
])('an SQL mistake in opening %s is a refusal that loses nothing: %s', async (name, sql) => {
  const data = formatOne();
  openSqlite(join(data, name)).exec(sql).close();
  const isCache = ([path]: unknown[]) => String(path).startsWith('cache');
  const before = contentsOf(data).filter(isCache);
  await expect(startCache({ origin: tempDir(), data })).rejects.toThrow(/It is left as it is/);
  expect(contentsOf(data).filter(isCache)).toEqual(before);
});

test.each(['cache/cache.sqlite', 'popularity.sqlite'])(
  '%s from a newer version is refused, and nothing is touched',
  async (name) => {
    const data = formatOne();
    openSqlite(join(data, name)).exec('PRAGMA user_version = 99').close();
    const before = contentsOf(data);
    await expect(startCache({ origin: tempDir(), data })).rejects.toThrow(
      /format 99, from a newer seekcache/,
    );
    expect(contentsOf(data)).toEqual(before);
  },
);

test('with any bits flipped in its databases, a folder gives the right bytes or is refused', async () => {
  const origin = await startOrigin({ 'talks/clip.mp4': clip, 'plain.bin': noise(2_000_000) });
  const random = seededRandom(1);
  for (let round = 0; round < 12; round++) {
    const data = formatOne();
    for (const path of [join(data, 'cache/cache.sqlite'), join(data, 'popularity.sqlite')]) {
      const bytes = fs.readFileSync(path);
      // Most of a page is unused. Bytes 60 to 63 are the format's version.
      const used = [...bytes.keys()].filter((at) => bytes[at] && (at < 60 || at > 63));
      bytes[used[Math.floor(random() * used.length)]!]! ^= 1 << Math.floor(random() * 8);
      fs.writeFileSync(path, bytes);
    }
    // An altered schema cannot be told from a mistake in a migration.
    const cache = await startCache({ origin: origin.url, data }).catch((error) => {
      expect(error.message).toMatch(/no such (column|table).* It is left as it is/);
    });
    if (!cache) continue;
    expect((await cache.read('talks/clip.mp4')).equals(clip), `round ${round}`).toBe(true);
    const bytes = await cache.read('plain.bin', 1_047_000, 1_050_000);
    expect(bytes.equals(origin.files['plain.bin']!.subarray(1_047_000, 1_050_000))).toBe(true);
    expect((await cache.seek('talks/clip.mp4', 2.5)).start).toBeLessThanOrEqual(2.5);
    await cache.close();
  }
});
