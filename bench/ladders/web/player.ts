// One stopwatch for every contestant. It watches the element and trusts nothing a script reports.
import Hls from 'hls.js';
import type { Opening, Player, Timing } from '../timing.js';

declare const shaka: {
  Player: new () => Record<'attach' | 'load', (given: unknown) => Promise<void>>;
};
declare const videojs: (video: Element, options: object) => { src(url: string): void };
declare const dashjs: {
  MediaPlayer(): { create(): { initialize(video: Element, url: string, plays: boolean): void } };
};

const SCRIPTS = {
  shaka: 'shaka-player/dist/shaka-player.compiled.js',
  'video.js': 'video.js/dist/video.min.js',
  'dash.js': 'dashjs/dist/modern/umd/dash.all.min.js',
};
/** The median time for which people hold the button. */
const PRESS_MS = 135;

const seekBar = document.querySelector('hr')!;
const video = document.querySelector('video')!;
const POLL_MS = 10;
const CLIMB_MS = 12_000;
const GIVE_UP_MS = 30_000;
/** Each seek is played for the first, and up to the second if it is still below its rendition. */
const PLAY_SECONDS = { least: 4.5, most: 9 };

let seekTo = (seconds: number): unknown => (video.currentTime = seconds);
let ownHeight = 0;
let pointingMs = 0;

const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** All have their default settings. */
async function startLibrary({ url, library }: Opening): Promise<object> {
  if (library === 'hls.js') {
    const hls = new Hls();
    hls.loadSource(url);
    hls.attachMedia(video);
    return { hls };
  }
  const script = Object.assign(document.createElement('script'), { src: SCRIPTS[library] });
  await new Promise((resolve) => (document.head.appendChild(script).onload = resolve));
  if (library === 'video.js') {
    // It plays no rendition that is much larger than itself.
    const player = videojs(video, { width: 960, height: 540 });
    video.style.cssText = 'width: 960px; height: 540px';
    player.src(url);
    return { videojs: player };
  }
  if (library === 'dash.js') {
    const dash = dashjs.MediaPlayer().create();
    dash.initialize(video, url, true);
    return { dash };
  }
  const player = new shaka.Player();
  await player.attach(video);
  await player.load(url);
  return { shaka: player };
}

/** The pointer rests, and is pressed for the last of its time. */
async function pointAt(seconds: number): Promise<void> {
  const { left, width } = seekBar.getBoundingClientRect();
  const clientX = left + (width * seconds) / video.duration;
  seekBar.dispatchEvent(new PointerEvent('pointermove', { clientX }));
  await pause(pointingMs - PRESS_MS);
  seekBar.dispatchEvent(new PointerEvent('pointerdown', { clientX, buttons: 1 }));
  await pause(Math.min(pointingMs, PRESS_MS));
}

const player: Player = {
  async open(opening) {
    const { script, topHeight } = opening;
    ({ pointingMs } = opening);
    const library = await startLibrary(opening);
    if (script) {
      const { attach } = (await import(script.url)) as {
        attach(element: HTMLVideoElement, options: object): { seek: typeof seekTo };
      };
      seekTo = attach(video, { src: script.src, seekBar, ...library }).seek;
    }
    // Shaka pauses the element once as it starts.
    while (video.paused || video.currentTime === 0)
      await video.play().then(
        () => pause(50),
        () => pause(50),
      );
    const untilMs = performance.now() + CLIMB_MS;
    while (video.videoHeight < topHeight && performance.now() < untilMs) await pause(100);
    await pause(500);
  },

  async time(seconds): Promise<Timing> {
    if (pointingMs) await pointAt(seconds);
    ownHeight = video.videoHeight;
    const seen = { pictureMs: 0, backMs: 0, startSeconds: NaN, lowSeconds: 0, atSeconds: NaN };
    let isOver = false;
    const note = (): void => void (seen.pictureMs || (seen.startSeconds = video.currentTime));
    const look: VideoFrameRequestCallback = (_now, { mediaTime, height }) => {
      if (isOver) return;
      video.requestVideoFrameCallback(look);
      // The last pictures from before the seek do not count.
      const pastSeconds = mediaTime - seen.startSeconds;
      if (!seen.pictureMs && !(pastSeconds > -0.2 && pastSeconds < (video.seeking ? 0.5 : 3)))
        return;
      seen.pictureMs ||= performance.now();
      if (height >= ownHeight) seen.backMs ||= performance.now();
      else seen.lowSeconds += mediaTime - seen.atSeconds || 0;
      seen.atSeconds = mediaTime;
    };
    video.addEventListener('seeking', note);
    video.requestVideoFrameCallback(look);
    const startedMs = performance.now();
    seekTo(seconds);
    let stallMs = 0;
    for (let lastMs = startedMs; !isOver;) {
      await pause(POLL_MS);
      const nowMs = performance.now();
      if (nowMs - startedMs > GIVE_UP_MS)
        throw new Error(
          `A seek to ${seconds} s hangs at ${video.currentTime} s: ${JSON.stringify(seen)}`,
        );
      if (seen.pictureMs && (video.seeking || video.readyState < video.HAVE_FUTURE_DATA))
        stallMs += nowMs - Math.max(lastMs, seen.pictureMs);
      lastMs = nowMs;
      const played = seen.atSeconds - seen.startSeconds;
      isOver = played >= (seen.backMs ? PLAY_SECONDS.least : PLAY_SECONDS.most);
    }
    video.removeEventListener('seeking', note);
    // So that the next seek finds the player settled on its rendition.
    await pause(300);
    return {
      waitMs: seen.pictureMs - startedMs,
      stallMs,
      earlySeconds: Math.max(0, seconds - seen.startSeconds),
      lowSeconds: seen.lowSeconds,
      backMs: seen.backMs ? seen.backMs - startedMs : null,
      ownHeight,
    };
  },
};

Object.assign(window, { player });
