import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { startCache } from '../support/server.js';

describeInBrowser('the wait that a viewer had', () => {
  test('reaches the dashboard, unless the page says no', async () => {
    const cache = await startCache({ origin: packagePath('media') });
    const page = await newPage();
    await page.goto(`${cache.url}/healthz`);
    const waitMs: number = await page.evaluate(`(async () => {
      const { attach } = await import('/seekcache.js');
      const video = Object.assign(document.createElement('video'), { src: '/media/news.mp4' });
      await new Promise((done) => (video.onloadeddata = done));
      Object.defineProperty(video, 'buffered', { value: { length: 0 } });
      const quiet = attach(video, { reportWaits: false, timeoutMs: 60000 });
      await quiet.seek(20);
      quiet.detach();
      return (await attach(video, { timeoutMs: 60000 }).seek(60)).waitMs;
    })()`);
    await expect.poll(cache.stats).toMatchObject({ seeks: 2, reportedWaits: 1 });
    expect((await cache.stats()).p50ReportedWaitMs).toBeCloseTo(waitMs, -2);
    await page.goto(`${cache.url}/dashboard`);
    await expect.poll(() => page.textContent('#reported .figure')).toMatch(/\d/);
    if (process.env.SHOT) await page.screenshot({ path: process.env.SHOT });
  });
});
