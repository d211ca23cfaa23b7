import { createRequire } from 'node:module';
import { expect } from 'vitest';
import { newPage } from '../support/browser.js';

const require = createRequire(import.meta.url);
const SCRIPTS = { hls: require.resolve('hls.js/dist/hls.min.js'), dash: require.resolve('dashjs') };
export const FORMATS = ['hls', 'dash'] as const;

declare const window: any;

/** A page on which the stock player for the format has shown its first picture. */
export async function open(format: keyof typeof SCRIPTS, url: string) {
  const page = await newPage();
  await page.goto(new URL('/healthz', url).href);
  await page.addScriptTag({ path: SCRIPTS[format] });
  await page.evaluate(
    ({ format, url }) => {
      const video = (window.video = document.body.appendChild(document.createElement('video')));
      video.muted = true;
      if (format === 'hls') {
        window.player = new window.Hls({ maxMaxBufferLength: 4 });
        window.player.loadSource(url);
        window.player.attachMedia(video);
      } else {
        window.player = window.dashjs.MediaPlayer().create();
        const buffer = { bufferTimeDefault: 4, bufferTimeAtTopQuality: 4 };
        window.player.updateSettings({ streaming: { buffer } });
        window.player.initialize(video, url, false);
      }
    },
    { format, url },
  );
  await page.waitForFunction('video.readyState >= 2');
  await page.evaluate(
    `import('/seekcache.js').then((m) => void (window.early = m.attach(video, { src: '${url}', timeoutMs: 60000 })))`,
  );
  return {
    page,
    /** Seeks with early start, and gives the start and the time of the picture that came. */
    seek: (seconds: number) =>
      page.evaluate<{ start: number; shown: number }>(`(async () => {
        const shown = new Promise((done) => video.requestVideoFrameCallback(function look(_, frame) {
          if (Math.abs(frame.mediaTime - ${seconds}) < 6) done(frame.mediaTime);
          else video.requestVideoFrameCallback(look);
        }));
        return { ...(await early.seek(${seconds})), shown: await shown };
      })()`),
    async playUntil(seconds: number, condition = 'true') {
      await page.evaluate('video.playbackRate = 4; void video.play()');
      await page.waitForFunction(
        `video.error || (video.currentTime >= ${seconds} && ${condition})`,
      );
      expect(await page.evaluate('video.pause(), video.error?.message')).toBeUndefined();
    },
  };
}
