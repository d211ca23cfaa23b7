import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { KEYS, REGION, startStore } from '../operation/s3-store.js';
import { serve } from '../storage/support.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { makeClip } from '../support/clips.js';
import { openGuide } from './guide.js';

describeInBrowser("the guide to a site's MP4s in a bucket", () => {
  test('ends with a page that streams and seeks through the cache', async () => {
    const clip = await makeClip({ seconds: 20, width: 640, height: 360, videoKbps: 2000 });
    const store = await startStore({ 'lectures/week-1.mp4': readFileSync(clip) });
    const guide = await openGuide('bucket', {
      swaps: { 'my-videos': 'films', 'eu-west-1': REGION },
      variables: {
        AWS_ENDPOINT_URL_S3: store.url,
        AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
        AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
        AWS_SESSION_TOKEN: KEYS.sessionToken,
      },
    });

    expect(await guide.run()).toContain('seekcache serve');
    await guide.start();
    expect(await guide.run()).toMatch(/It would fetch.*week-1\.mp4.*Low rendition: 100%/s);

    const html = guide.next('html');
    const page = await newPage();
    await page.goto(
      await serve((_, response) => response.setHeader('content-type', 'text/html').end(html)),
    );
    await page.evaluate(`window.video = document.querySelector('video'); video.muted = true`);
    await page.waitForFunction(`video.src.startsWith('blob:') && video.readyState > 0`);
    await page.evaluate('video.play().then(() => { video.currentTime = 15 })');
    await page.waitForFunction('video.currentTime > 15.3 && video.videoHeight === 360');

    const stats = JSON.parse(await guide.run());
    expect(stats.seeks).toBeGreaterThan(0);
    expect(stats).toHaveProperty('lowStarts');
    expect([store.counts.refusals, guide.blocksLeft()]).toEqual([0, 0]);
  });
});
