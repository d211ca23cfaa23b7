import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/http/listen.js';
import { describeInBoth, type Tab } from '../web/either-browser.js';
import { CLOCK, makeFilm, startSite } from './support.js';

interface Shown {
  seconds: number;
  height: number;
  /** What the picture's own clock says. */
  clock: number;
  atMs: number;
}

const ASKED = `performance.getEntriesByType('resource').map(({ name }) => name).join()`;

/** A page on another site, which notes every picture that is shown and every event. */
async function openPage(tab: Tab, cacheUrl: string, src: string, before = '') {
  const html = `<video muted crossorigin src="${src}"></video><script type="module">
    import { attach } from '${cacheUrl}/seekcache.js';
    ${before}
    const video = document.querySelector('video');
    const canvas = new OffscreenCanvas(1, 1).getContext('2d', { willReadFrequently: true });
    Object.assign(window, { video, shown: [], events: [] });
    const look = (atMs, { mediaTime: seconds, height }) => {
      canvas.drawImage(video, 8, 8, 8, 8, 0, 0, 1, 1);
      const luma = 16 + (canvas.getImageData(0, 0, 1, 1).data[1] * 219) / 255;
      shown.push({ seconds, height, atMs, clock: (luma - ${CLOCK.black}) / ${CLOCK.perSecond} });
      video.requestVideoFrameCallback(look);
    };
    video.requestVideoFrameCallback(look);
    window.player = attach(video, { stream: true, timeoutMs: 20000 });
    for (const type of ['seeking', 'waiting', 'error', 'ended'])
      video.addEventListener(type, () => events.push(type));
    window.started = video.play().then(() => 'playing', String);
  </script>`;
  const site = await listen(
    express().use((_request, response) => void response.send(html)),
    '127.0.0.1',
    0,
  );
  onTestFinished(() => site.close());
  await tab.goto(site.url);
  expect(await tab.run('started')).toBe('playing');
  const until = (condition: string) =>
    expect.poll(() => tab.run(condition), { interval: 100 }).toBe(true);
  return { until };
}

async function warmedSite(extension = 'mp4') {
  const name = `talk.${extension}`;
  const site = await startSite({ [name]: await makeFilm(60, 10, extension) }, { cacheSize: '2MB' });
  expect((await site.admin('warm', { videos: [name] })).videos[0].low).toEqual({ share: 1 });
  site.slow();
  return { ...site, src: site.cache.mediaUrl(name) };
}

describeInBoth('the stream player', (open) => {
  test.each(['mp4', 'mkv'])(
    'starts a seek in an %s exactly, on the low rendition, and is back within the GOP',
    async (extension) => {
      const [tab, { cache, src }] = await Promise.all([open(), warmedSite(extension)]);
      const { until } = await openPage(tab, cache.url, src);
      const width = await tab.run('video.offsetWidth');
      const result = await tab.run('shown.length = 0, player.seek(32.5)');
      expect(result).toMatchObject({ start: 32.5, rendition: { height: 180 } });
      expect(await tab.run('video.offsetWidth')).toBe(width);
      await until('video.currentTime > 32.7');
      await tab.run('events.length = 0');
      await until('video.currentTime > 42');

      const shown = ((await tab.run('shown')) as Shown[]).filter(({ seconds }) => seconds > 32);
      const back = shown.findIndex(({ height }) => height === 360);
      expect(shown[0]!.height).toBe(180);
      expect(shown[back]!.seconds).toBeLessThan(38);
      expect(shown.slice(back).every(({ height }) => height === 360)).toBe(true);
      // None of the frames that lead up to the switch is seen.
      const inGop = shown.filter(({ seconds }) => seconds < 39.5);
      expect(inGop.filter(({ seconds, clock }) => Math.abs(seconds - 30 - clock) > 0.5)).toEqual(
        [],
      );
      // A seek or an empty buffer would be heard.
      expect(await tab.run('events')).toEqual([]);

      // Deep in a buffered GOP a low start is quicker too, and the original need not come again.
      await tab.run('performance.clearResourceTimings()');
      expect(await tab.run('player.seek(36)')).toHaveProperty('rendition');
      await until('video.currentTime > 37 && video.videoHeight === 360');
      expect(await tab.run(ASKED)).not.toMatch(/-3\.m4s/);
    },
  );

  test('fetches no original during a burst of seeks, and plays to the end', async () => {
    const [tab, { cache, src }] = await Promise.all([open(), warmedSite()]);
    const { until } = await openPage(tab, cache.url, src);
    await tab.run(`(async () => {
      for (const seconds of [15, 25, 35, 45, 55]) {
        video.currentTime = seconds;
        await new Promise((resolve) => setTimeout(resolve, 300));
      }
    })()`);
    await until('video.ended');
    expect(await tab.run(ASKED)).toMatch(/video-5\.m4s/);
    expect(await tab.run(ASKED)).not.toMatch(/(video|audio1)-[234]\.m4s/);
    expect(await tab.run('video.currentSrc')).toMatch(/^blob:/);
  });

  test('sharpens a picture that is paused, and seeks back into what it has played', async () => {
    const [tab, { cache, src }] = await Promise.all([open(), warmedSite()]);
    const { until } = await openPage(tab, cache.url, src);
    await tab.run('video.pause(), player.seek(24)');
    await until('shown.at(-1).height === 360 && shown.at(-1).seconds > 23');
    expect(await tab.run('video.currentTime')).toBeCloseTo(24, 2);
    await tab.run('video.play()');
    await tab.run('player.seek(44)');
    await tab.run('video.pause()');
    await until('shown.at(-1).height === 360 && shown.at(-1).seconds > 43');
    await tab.run('video.play()');
    for (const seconds of [23, 41, 0, 58, 19.9]) {
      await tab.run(`player.seek(${seconds})`);
      await until(`video.currentTime > ${seconds + 0.5} && video.currentTime < ${seconds + 9}`);
    }
    expect(await tab.run('video.currentSrc')).toMatch(/^blob:/);
  });

  test('falls back to the file, where it was, when the stream fails', async () => {
    const [tab, { cache, src }] = await Promise.all([open(), warmedSite()]);
    const failing = `const own = fetch; window.fetch = (url, init) =>
      /video-3/.test(url) ? Promise.reject(new Error('Failed')) : own(url, init);`;
    const { until } = await openPage(tab, cache.url, src, failing);
    await tab.run('video.playbackRate = 1.5, player.seek(33)');
    await until(`video.currentSrc === '${src}' && video.currentTime > 34 && !video.paused`);
    expect(await tab.run('[video.playbackRate, events.includes("error")]')).toEqual([1.5, false]);
  });

  test.each([
    ['without Media Source', 'window.MediaSource = undefined;'],
    [
      'whose stream the browser will not load',
      `const make = URL.createObjectURL;
      URL.createObjectURL = (media) => { const url = make(media); URL.revokeObjectURL(url); return url; };`,
    ],
    [
      'that the cache refuses to stream',
      `window.fetch = async () => new Response('', { status: 415 });`,
    ],
  ])('plays a file %s', async (_, before) => {
    const [tab, { cache }] = await Promise.all([
      open(),
      startSite({ 'a.mp4': await makeFilm(60, 10) }),
    ]);
    const { until } = await openPage(tab, cache.url, cache.mediaUrl('a.mp4'), before);
    await until('video.currentTime > 0.2');
    expect(await tab.run('video.currentSrc')).toBe(cache.mediaUrl('a.mp4'));
  });

  test('follows the page to another source, and gives the file back on detach', async () => {
    const film = await makeFilm(60, 10);
    const [tab, { cache }] = await Promise.all([
      open(),
      startSite({ 'a.mp4': film, 'b.mp4': film }),
    ]);
    const { until } = await openPage(tab, cache.url, cache.mediaUrl('a.mp4'));
    await tab.run(`video.src = '${cache.mediaUrl('b.mp4')}#t=45', video.play()`);
    await until(`video.currentSrc.startsWith('blob:') && video.currentTime > 45.2`);
    await tab.run('video.load(), video.play()');
    await tab.run('player.seek(30)');
    expect(await tab.run('video.currentSrc')).toMatch(/^blob:/);
    await tab.run('player.detach()');
    await until(`video.currentSrc.includes('b.mp4') && video.currentTime > 30.3`);
  });
});
