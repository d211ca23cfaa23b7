// What /api/seek says is cached is cached.
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { makeClip } from '../support/clips.js';
import { startSite } from './site.js';
import { pathsIn, serve } from './support.js';
import { digest, range, see, Viewer } from './viewer.js';

/** The byte range of each keyframe, in an MP4 that has its index first and one track. */
function keyframesOf(mp4: Buffer) {
  const table = (name: string, skip: number) => {
    const at = mp4.indexOf(name) + skip;
    return Array.from({ length: mp4.readUInt32BE(at) }, (_, i) => mp4.readUInt32BE(at + 4 + 4 * i));
  };
  const starts = [table('stco', 8)[0]!];
  for (const size of table('stsz', 12)) starts.push(starts.at(-1)! + size);
  return table('stss', 8).map((number) => [starts[number - 1]!, starts[number]!] as const);
}

test('when media cannot be written, no seek is called cached that cannot be served', async () => {
  const body = readFileSync(await makeClip({ seconds: 20, audio: false, videoKbps: 2000 }));
  const site = await startSite({ '/talk.mp4': body });
  const { media, own, data } = await serve({ origin: site.url, warmRate: 0 });
  // Nothing can be made below a plain file, even by root.
  const folders = pathsIn(join(data, 'cache')).filter((path) => statSync(path).isDirectory());
  expect(folders).not.toEqual([]);
  for (const folder of folders.sort().reverse()) {
    rmSync(folder, { recursive: true });
    writeFileSync(folder, '');
  }
  const viewer = new Viewer();
  const seek = (seconds: number) => viewer.json(`${own}/api/seek?video=talk.mp4&t=${seconds}`);
  expect(await seek(0)).toMatchObject({ start: 0 });
  expect(await viewer.see(`${media}/talk.mp4`)).toBe(digest(body));

  // The writes fail behind the response.
  await sleep(500);
  site.isDown = true;
  const keyframes = keyframesOf(body);
  const answers = await Promise.all([2, 7, 12, 17].map(seek));
  const promised = answers
    .filter(({ cached }) => cached)
    .map(({ start }) => keyframes[Math.round(start)]!);
  const seen = await Promise.all(
    promised.map((bytes) => see(`${media}/talk.mp4`, range(...bytes))),
  );
  expect.soft(seen).toEqual(promised.map((bytes) => digest(body.subarray(...bytes))));
  const usedBytes = async () => (await viewer.json(`${own}/api/stats`)).usedBytes;
  await expect.poll(usedBytes, { timeout: 5000 }).toBeLessThan(body.length);
});

test('under papa, a seek to any prefix that is held is called cached', async () => {
  // At lower rates, rounding to whole blocks hides a prefix that is a little short.
  const clip = { seconds: 300, gopSeconds: 2, width: 96, height: 54, videoKbps: 800 };
  const body = readFileSync(await makeClip(clip));
  const site = await startSite({ '/talk.mp4': body });
  const cacheSize = Math.round(0.65 * body.length);
  const settings = {
    origin: site.url,
    policy: 'papa',
    cacheSize,
    warmRate: 0,
    originRate: '800Mbit',
    roundTrip: 10,
  };
  const { media, own } = await serve(settings);
  const viewer = new Viewer();
  const seek = (t: number) => viewer.json(`${own}/api/seek?video=talk.mp4&t=${t}&buffered=1`);
  const held = async (): Promise<number[]> => {
    const { timeline } = await viewer.json(`${own}/api/timeline?video=talk.mp4`);
    const starts = timeline.prefixes.map(([start]: number[]) => start);
    return timeline.segmentStarts.filter((start: number) => starts.includes(start));
  };
  // This has the film indexed before it is read.
  await seek(0);
  expect(await viewer.see(`${media}/talk.mp4`)).toBe(digest(body));
  await expect.poll(async () => (await held()).length).toBeGreaterThan(20);

  const denied: number[] = [];
  for (const start of await held()) {
    // Seeks move popularity, so a prefix may have left meanwhile.
    if (!(await seek(start)).cached && (await held()).includes(start)) denied.push(start);
  }
  expect(denied).toEqual([]);
});
