import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { sampleAt } from '../../src/frames/sample-table.js';
import { packagePath } from '../../src/common/package-path.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';
import { learnSpots } from './learn-spots.js';

const LINK = { roundTripMs: 600, bytesPerSecond: 250_000 };

/**
 * Another site's page with the video open, from a cache a quarter of its size that has learnt where
 * people seek. From before the page loads, the origin answers nothing.
 */
async function openBehindHeldOrigin(path: string, spots: number[]) {
  const data = readFileSync(path);
  const origin = await startOrigin({ 'a.mp4': data });
  const site = await startOrigin({ page: Buffer.from('<video muted controls></video>') });
  site.headers['content-type'] = 'text/html';
  const slow = await origin.behind({ roundTripMs: 0, bytesPerSecond: Infinity });
  const cache = await startCache({
    origin: slow.url,
    cacheSize: Math.round(data.length / 4),
    roundTrip: LINK.roundTripMs,
    originRate: 8 * LINK.bytesPerSecond,
    revalidate: 3600,
    originTimeout: 3600,
  });
  const file = await learnSpots(cache, 'a.mp4', new Array(5).fill([0, 1, 2, ...spots]).flat());
  slow.link = LINK;
  const release = origin.hold();
  const sentBytes = origin.sentBytes;
  const earlier = origin.requests.length;

  const page = await newPage();
  await page.goto(`${site.url}/page`);
  const run = (code: string): Promise<any> => page.evaluate(`(async () => { ${code} })()`);
  await run(`
    window.video = document.querySelector('video');
    window.once = (type) => new Promise((done) => video.addEventListener(type, done, { once: true }));
    window.nextFrame = () => new Promise((done) =>
      video.requestVideoFrameCallback((_now, frame) => done(frame.mediaTime)));
    const { attach } = await import('${cache.url}/seekcache.js');
    window.player = attach(video, { timeoutMs: 60000 });
    video.src = '${cache.mediaUrl('a.mp4')}';
    await Promise.all([once('loadeddata'), nextFrame()]);`);

  /** A moment that is not cached, just after one that is. */
  async function missNear(spot: number) {
    for (let seconds = spot; seconds < spot + 15; seconds += 0.25) {
      const { startSeconds, isCached } = cache.service.cache.decideSeek(file.video, seconds);
      if (isCached && startSeconds < seconds - 1) return seconds;
    }
    throw new Error(`No seek near ${spot} s starts early.`);
  }

  /** Call it before a seek. Resolves when the browser waits for the origin's bytes of that place. */
  async function untilWaitingAt(seconds: number) {
    const { video } = file.video.index();
    const byte = video.offsets[sampleAt(video, seconds - 15)]!;
    await page.waitForRequest(
      (request) => Number(/\d+/.exec(request.headers().range ?? '')?.[0]) > byte,
    );
    await expect
      .poll(() => origin.requests.slice(earlier).some(({ end }) => end > byte))
      .toBe(true);
  }
  return { origin, sentBytes, release, run, missNear, untilWaitingAt };
}

describeInBrowser('with the origin holding back its answer', () => {
  const clips = [
    { name: 'a sample clip', path: packagePath('media/sport.mp4'), isThere: true },
    {
      name: 'a real recording',
      path: sharedData('media/long-indoor-people-139s.mp4'),
      isThere: hasSharedData,
    },
  ];
  for (const { name, path, isThere } of clips) {
    test.skipIf(!isThere)(`the first frame of a seek appears, in ${name}`, async () => {
      const { origin, sentBytes, release, run, missNear, untilWaitingAt } =
        await openBehindHeldOrigin(path, [60.2, 110.2]);
      const target = await missNear(60.2);
      const [{ start }, frameSeconds] = await run(
        `return Promise.all([player.seek(${target}), nextFrame()])`,
      );
      expect(start).toBeLessThan(target - 1);
      expect(start).toBeGreaterThanOrEqual(target - 5);
      expect(Math.abs(frameSeconds - start)).toBeLessThan(0.2);

      // The element's own seek bar does no more than this. It is moved once, and not in a loop.
      const dragged = await missNear(110.2);
      // Chromium may finish a seek that is overtaken at its very start, which takes the origin. So
      // the script's question is held until the seek is under way.
      await Promise.all([
        untilWaitingAt(dragged),
        run(`
          const send = fetch;
          const held = new Promise((done) => (window.letAsk = done));
          window.fetch = (...request) => held.then(() => send(...request));
          window.moves = 0;
          video.addEventListener('seeking', () => moves++);
          video.currentTime = ${dragged};`),
      ]);
      const native = await run(`
        letAsk();
        const [frame] = await Promise.all([nextFrame(), once('seeked')]);
        return { frame, moves };`);
      expect(native.frame).toBeLessThan(dragged - 0.8);
      expect(native.frame).toBeGreaterThan(dragged - 5.2);
      expect(native.moves).toBe(2);

      // The origin has been asked for what follows, and has sent nothing.
      await expect.poll(() => origin.open).toBeGreaterThan(0);
      expect(origin.sentBytes).toBe(sentBytes);

      release();
      await run('video.playbackRate = 4; await video.play()');
      await expect.poll(() => run('return video.currentTime')).toBeGreaterThan(dragged);
    });
  }
});
