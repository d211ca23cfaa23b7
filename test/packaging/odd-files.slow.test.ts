import { expect, test } from 'vitest';
import { describeInBrowser } from '../support/browser.js';
import { openGops, paused, recording } from './odd-files.js';
import { FORMATS, open } from './players.js';
import { serve } from './support.js';

const playerFor = async (format: (typeof FORMATS)[number], path: Promise<string>) =>
  open(format, (await serve(await path)).urlOf(format));

describeInBrowser('stock players', () => {
  test.each(FORMATS)('%s: a pause in the pictures leaves the length as it is', async (format) => {
    const player = await playerFor(format, paused());
    await player.page.evaluate('video.currentTime = 12');
    await player.playUntil(16);
    expect(await player.page.evaluate('video.duration')).toBeCloseTo(30, 0);
  });

  test.each(FORMATS)('%s: plays the sound that outlasts the pictures', async (format) => {
    const player = await playerFor(format, recording(5, 20));
    await player.page.evaluate('video.currentTime = 12');
    await player.playUntil(15);
  });

  test.each(FORMATS)('%s: plays on from a seek into open GOPs', async (format) => {
    const player = await playerFor(format, openGops());
    await player.page.evaluate('video.currentTime = 20');
    await player.playUntil(22);
  });

  test('hls: plays MP3', async () => {
    const player = await playerFor('hls', recording(6, 6, '-c:a libmp3lame'));
    await player.playUntil(2);
    expect(await player.page.evaluate('video.webkitAudioDecodedByteCount')).toBeGreaterThan(0);
  });
});
