import { expect, test } from 'vitest';
import { describeInBrowser, newPage } from '../support/browser.js';
import { makeClip } from '../support/clips.js';
import { learnSpots } from '../web/learn-spots.js';
import { FORMATS, open } from './players.js';
import { makeChangingClip, makeLateClip, serve, serveCutOff } from './support.js';

const FAR = { roundTrip: 300, originRate: '8Mbit', originTimeout: 3600 };
const film = await makeClip({ seconds: 120, gopSeconds: 4, fps: 25, videoKbps: 400 });

describeInBrowser('stock players', () => {
  test.each(FORMATS)(
    '%s: a seek shows its picture from a cached prefix, with the origin silent',
    async (format) => {
      const { origin, cache, urlOf } = await serve(film, { ...FAR, cacheSize: '500kB' });
      const spots = [80, 41.2];
      const file = await learnSpots(cache, 'a.mp4', new Array(20).fill(spots).flat());
      const player = await open(format, urlOf(format));
      const { video, gopStarts } = file.video.index();
      for (const seconds of spots) {
        const release = origin.hold();
        const gop = Math.floor(seconds / 4);
        const [start, end] = [gop, gop + 1].map((number) => video.offsets[gopStarts[number]!]!);
        expect(file.present.has({ start: start!, end: end! })).toBe(false);
        const seek = await player.seek(seconds);
        expect(seek.start).toBeGreaterThanOrEqual(4 * gop);
        expect(Math.abs(seek.shown - seek.start)).toBeLessThan(0.041);
        release();
        await player.playUntil(4 * gop + 4.5);
      }
    },
  );

  test.each(FORMATS)('%s: plays on through a change of codec configuration', async (format) => {
    const player = await open(format, (await serve(await makeChangingClip())).urlOf(format));
    // The picture can lag behind the clock.
    await player.playUntil(3.5, 'video.videoWidth !== 160');
    expect(await player.page.evaluate('video.videoWidth')).toBe(320);
  });

  test.each(
    FORMATS.flatMap((format) => [[format, 'sound'] as const, [format, 'pictures'] as const]),
  )('%s: with late %s, starts at the first picture and plays the last', async (format, late) => {
    const player = await open(format, (await serve(await makeLateClip(late))).urlOf(format));
    const start = await player.page.evaluate('video.currentTime');
    expect(start).toBeCloseTo(late === 'sound' ? 0 : 1.6, 0);
    const target = late === 'sound' ? 9 : 11;
    await player.page.evaluate(`video.currentTime = ${target}`);
    await player.playUntil(target + 0.4);
  });

  test.each(FORMATS)('%s: plays through an outage', async (format) => {
    const { urlOf } = await serveCutOff(
      await makeClip({ seconds: 12, gopSeconds: 2, videoKbps: 400 }),
    );
    const player = await open(format, urlOf(format));
    await player.page.evaluate('video.onseeking = () => (window.hasSkipped = true)');
    await player.playUntil(9);
    expect(await player.page.evaluate('window.hasSkipped')).toBeUndefined();
  });

  test('a video element shows a preview', async () => {
    const { cache } = await serve(await makeClip());
    await cache.service.titles.openIndexed('a.mp4');
    await cache.read('a.mp4');
    const page = await newPage();
    await page.goto(`${cache.url}/healthz`);
    await page.setContent('<video id="still" src="/api/preview?video=a.mp4&t=4"></video>');
    await page.waitForFunction('still.readyState >= 2 || still.error');
    expect(await page.evaluate('[still.error?.message, still.videoWidth]')).toEqual([
      undefined,
      160,
    ]);
  });
});
