import { createRequire } from 'node:module';
import { expect, test } from 'vitest';
import { PLAYERS, type PlayerProfile } from '../../src/cache/players.js';
import { prefixAt } from '../../src/cache/seek.js';
import { serve } from '../packaging/support.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { makeClip } from '../support/clips.js';

const require = createRequire(import.meta.url);
const FAR = { roundTrip: 300, originRate: '8Mbit', originTimeout: 3600 };
const film = await makeClip({ seconds: 60, gopSeconds: 2, fps: 25, videoKbps: 2000 });

const STOCK = {
  'hls.js': {
    format: 'hls',
    path: 'hls.js/dist/hls.min.js',
    start: 'p = new Hls({ maxMaxBufferLength: 4 }); p.loadSource(url); p.attachMedia(video)',
  },
  Shaka: {
    format: 'dash',
    path: 'shaka-player/dist/shaka-player.compiled.js',
    start: `p = new shaka.Player(); p.configure('streaming.bufferingGoal', 2);
      p.attach(video).then(() => p.load(url))`,
  },
} as const;

/** How much plays after a seek, of a prefix made for this profile, while the origin is silent. */
async function playedSeconds(name: keyof typeof STOCK, profile: PlayerProfile) {
  const { format, path, start } = STOCK[name];
  const { origin, cache, urlOf } = await serve(film, FAR);
  const file = await cache.service.titles.openIndexed('a.mp4');
  for (const range of prefixAt(file.video, 40, 32_768, profile))
    await cache.read('a.mp4', range.start, range.end);
  const page = await newPage();
  await page.goto(`${cache.url}/healthz`);
  await page.setContent('<video id="video" muted></video>');
  await page.addScriptTag({ path: require.resolve(path) });
  await page.evaluate(`url = '${urlOf(format)}'; ${start}; 0`);
  await page.waitForFunction('video.readyState >= 3');
  await expect.poll(() => cache.service.fills.runningCount).toBe(0);
  const release = origin.hold();
  await page.evaluate('video.currentTime = 40.001; void video.play()');
  await page.waitForFunction('!video.seeking && video.currentTime > 40.01 && video.readyState < 3');
  const played = (await page.evaluate<number>('video.currentTime')) - 40;
  release();
  return { played, players: (await cache.stats()).players };
}

describeInBrowser("on seekcache's own streams", () => {
  test.each(['hls.js', 'Shaka'] as const)(
    '%s plays a prefix for over a round trip',
    async (name) => {
      const { played, players } = await playedSeconds(name, PLAYERS.parts);
      expect(played).toBeGreaterThan(0.45);
      expect(players.parts).toBeGreaterThan(0);
    },
  );
});
