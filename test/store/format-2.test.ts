// Release 690d38c wrote format-2/data. Never make it anew: every later version must open it.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startSite } from '../identity/site.js';
import { serve, serveCommand, streamUrl } from '../identity/support.js';
import { see, Viewer } from '../identity/viewer.js';
import { tempDir } from '../support/temp-dir.js';

const fixture = (name: string) => join(import.meta.dirname, 'format-2', name);

/** What viewers asked for, and a digest of what they got. Two addresses hold a token, `SECRET…`. */
const watched: Record<string, string> = JSON.parse(readFileSync(fixture('addresses.json'), 'utf8'));

async function copyWithOriginDown() {
  const site = await startSite({});
  site.isDown = true;
  const data = tempDir();
  cpSync(fixture('data'), data, { recursive: true });
  return { origin: site.url, data };
}

async function expectAllServed(media: string) {
  const seen: Record<string, string> = {};
  for (const address of Object.keys(watched)) seen[address] = await see(media + address);
  expect(seen).toEqual(watched);
}

test('a data folder of format 2 keeps its bytes, indexes, pin and popularity', async () => {
  const settings = await copyWithOriginDown();
  // The second start opens what the first has migrated.
  for (let start = 0; start < 2; start++) {
    const { media, own, admin, close } = await serve(settings);
    const json = (route: string) => new Viewer().json(own + route);
    expect((await json('/api/videos?order=popular')).videos[0].name).toBe('talks/intro.mp4');
    const { timeline } = await json('/api/timeline?video=talks/intro.mp4');
    expect(timeline).toMatchObject({ frames: 40, cachedFrames: 40 });
    expect(timeline.seeks).toBeGreaterThanOrEqual(3);
    expect((await admin('pins')).videos).toEqual([
      { name: 'pinned.mp4', sizeBytes: 6895, cachedBytes: 6895 },
    ]);

    await expectAllServed(media);
    for (const video of ['talks/intro.mp4', 'oak/main.m3u8']) {
      expect(await json(`/api/seek?video=${video}&t=2.5`), video).toMatchObject({ cached: true });
    }
    const stream = await new Viewer().play(streamUrl(own, '/talks/intro.mp4'));
    expect(stream).toEqual(Array(5).fill(expect.stringContaining('bytes')));
    expect(await json('/api/stats')).toMatchObject({ damagedBlocks: 0, originBytes: 0 });
    await close();
  }
});

test('the tokens in its names are not shown again, and are still needed', async () => {
  const { origin, data } = await copyWithOriginDown();
  const cache = await serveCommand(origin, data);
  await expectAllServed(cache.media);
  for (const address of ['/get.php?id=2', '/get.php?id=2&token=guess', '/dl/guess/talk.mp4']) {
    expect(await see(cache.media + address), address).toMatch(/^status [45]/);
  }

  const shown: Record<string, string> = {};
  for (const route of ['/api/videos', '/api/videos?order=popular', '/api/stats', '/metrics']) {
    shown[route] = (await new Viewer().get(cache.own + route)).body.toString();
  }
  expect(shown['/api/videos']).toContain('talks/intro.mp4');
  // A search must not confirm a token letter by letter.
  const found = await new Viewer().json(`${cache.own}/api/videos?search=SECRE`);
  expect.soft(found).toMatchObject({ videos: [], total: 0 });
  await cache.stop();
  shown.log = cache.output.stdout + cache.output.stderr;
  expect(Object.keys(shown).filter((place) => shown[place]!.includes('SECRET'))).toEqual([]);
});
