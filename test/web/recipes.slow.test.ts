import express from 'express';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { listen } from '../../src/http/listen.js';
import { clipOf, packaged, SECONDS, startLadder } from '../ladders/support.js';
import { describeInBoth } from './either-browser.js';

const [A, B, HLS, OTHER_HLS] = ['a_720p.mp4', 'b_720p.mp4', 'film/main.m3u8', 'next/main.m3u8'];

/** Each page's own seek bar, and the two sources that it is given in turn. */
const RECIPES = [
  ['videojs', '.vjs-progress-holder', [A, HLS]],
  ['plyr', '.plyr__progress', [A, B]],
  ['media-chrome', 'media-time-range', [A, B]],
  ['vidstack', 'media-time-slider', [A, B, HLS]],
  ['peertube', '.vjs-progress-holder', [HLS, OTHER_HLS]],
] as const;

/** The pages are on another host than the cache, which holds only the low renditions. */
async function startSites() {
  const [low, high] = (await Promise.all([clipOf(90, 40), clipOf(180, 400)])).map((path) =>
    readFileSync(path),
  );
  const { files } = await packaged('MPEG-TS');
  for (const [name, data] of Object.entries(files)) files[name.replace('film', 'next')] = data;
  Object.assign(files, { 'a_144p.mp4': low, [A]: high, 'b_144p.mp4': low, [B]: high });
  const { cache } = await startLadder(files, { originRate: '800kbit', ladder: '_\\d+p' });
  for (const name of [A, B, HLS, OTHER_HLS]) await cache.service.titles.open(name);
  await cache.warm();
  // Left to themselves, some players fetch parts of their own from public hosts.
  const policy = `default-src 'self' 'unsafe-inline' blob: data: ${cache.url}`;
  const app = express()
    .use((_request, response, next) => (response.set('Content-Security-Policy', policy), next()))
    .get('/seekcache.js', (_request, response) => response.redirect(`${cache.url}/seekcache.js`))
    .use('/node_modules', express.static(packagePath('node_modules')))
    .use(express.static(packagePath('docs/examples/players')));
  const site = await listen(app, '127.0.0.1', 0);
  onTestFinished(() => site.close());
  return { cache, site };
}

describeInBoth('the recipe', (open) => {
  test.each(RECIPES)('for %s seeks by its own bar, in each source', async (name, bar, sources) => {
    const [{ cache, site }, tab] = await Promise.all([startSites(), open()]);
    const until = (condition: string) =>
      expect
        .poll(() => tab.run(condition).catch(() => false), { interval: 50, message: condition })
        .toBe(true);
    await tab.goto(`${site.url}/${name}.html`);
    await until('!!window.show');
    // The page's list of requests is full, as after a few minutes of any stream.
    await tab.run(`performance.setResourceTimingBufferSize(0);
      window.asked = [];
      new PerformanceObserver((list) => asked.push(...list.getEntries().map(({ name }) => new URL(name))))
        .observe({ type: 'resource' });
      window.last = (route) => Object.fromEntries(asked.findLast((url) => url.pathname === route)?.searchParams ?? []);
      Object.defineProperty(window, 'video', { get: () => document.querySelector('video') });
      document.addEventListener('seeked', () => (window.hasSeeked = true), true);
      document.addEventListener('resize', () => window.heights?.push(video.videoHeight), true);`);

    for (const source of sources) {
      await tab.run(`void show('${cache.mediaUrl(source)}')`);
      await until(
        `last('/api/cached').video === '${source}' && video.readyState > 1 && video.currentTime < 9`,
      );
      await tab.run('video.muted = true; video.play().then(() => video.pause())');
      await tab.point('video', 0.5);
      await tab.point(bar, 0.8);
      await tab.point(bar, 0.85);
      const isFile = source.endsWith('.mp4');
      // An adaptive player may have buffered all of so short a film, and then needs no hint.
      if (isFile) await until(`last('/api/hint').video === '${source}'`);
      await tab.run('window.hasSeeked = false; window.heights = []');
      await tab.mouse.down();
      await tab.mouse.up();
      await until(`last('/api/seek').video === '${source}' && hasSeeked`);
      const seek = await tab.run(`last('/api/seek')`);
      expect(Number(seek.t) / SECONDS).toBeCloseTo(0.85, 1);
      expect(await tab.run('video.currentTime')).toBeCloseTo(Number(seek.t), 0);
      if (isFile) {
        expect(Number((await tab.run(`last('/api/hint')`)).t)).toBeCloseTo(Number(seek.t), -0.5);
        await expect.poll(() => tab.run('[...new Set(heights)]')).toEqual([90, 180]);
      } else expect(Number(seek.bandwidth)).toBeGreaterThan(0);
    }
  });
});
