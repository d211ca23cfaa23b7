// It watches the element, and trusts nothing that a script reports.
import Hls from 'hls.js';
import { GIVE_UP_MS, pause, timePlayback, type Timing } from '../player.js';

const video = document.querySelector('video')!;

let seekTo = (seconds: number): unknown => (video.currentTime = seconds);
let hls: Hls | undefined;
let startSeconds = NaN;
video.addEventListener('seeking', () => (startSeconds = video.currentTime));

/** Sound can play on behind a frozen picture. This much behind the clock, a picture is only late. */
const LATE_SECONDS = 0.15;
let [shownSeconds, lowSeconds, fullHeight] = [0, 0, 0];
video.addEventListener('loadedmetadata', () => (fullHeight = video.videoHeight));
const onFrame: VideoFrameRequestCallback = (_now, frame) => {
  const stepSeconds = frame.mediaTime - shownSeconds;
  if (frame.height < fullHeight && stepSeconds > 0 && stepSeconds < 0.5) lowSeconds += stepSeconds;
  shownSeconds = frame.mediaTime;
  video.requestVideoFrameCallback(onFrame);
};
video.requestVideoFrameCallback(onFrame);

/** The first picture from where the seek went: the last ones from before it do not count. */
function firstPicture(): Promise<true> {
  return new Promise((resolve) => {
    const look: VideoFrameRequestCallback = (_now, frame) => {
      const pastSeconds = frame.mediaTime - startSeconds;
      if (pastSeconds > -0.1 && pastSeconds < 1) resolve(true);
      else video.requestVideoFrameCallback(look);
    };
    video.requestVideoFrameCallback(look);
  });
}

const player = {
  async open(url: string, script: string | null, stream: boolean | null): Promise<void> {
    if (url.includes('.m3u8')) {
      hls = new Hls();
      hls.loadSource(url);
      hls.attachMedia(video);
    } else video.src = url;
    if (script) {
      const { attach } = (await import(script)) as {
        attach(element: HTMLVideoElement, options: object): { seek: typeof seekTo };
      };
      seekTo = attach(video, { src: url, hls, stream }).seek;
    }
    await video.play();
  },

  close(): void {
    hls?.destroy();
    video.removeAttribute('src');
    video.load();
  },

  goTo(seconds: number): void {
    startSeconds = NaN;
    seekTo(seconds);
  },

  playedSeconds: (): number =>
    Math.min(video.currentTime, shownSeconds + LATE_SECONDS) - startSeconds || 0,

  async time(goSeconds: number, wantedSeconds: number, playSeconds: number): Promise<Timing> {
    const seekedMs = performance.now();
    player.goTo(goSeconds);
    const isShown = await Promise.race([firstPicture(), pause(GIVE_UP_MS)]);
    if (!isShown) throw new Error(`No picture came after a seek to ${goSeconds} s.`);
    lowSeconds = 0;
    const timing = await timePlayback(seekedMs, playSeconds, player.playedSeconds);
    return { ...timing, lowSeconds, earlySeconds: Math.max(0, wantedSeconds - startSeconds) };
  },
};

Object.assign(window, { player });
