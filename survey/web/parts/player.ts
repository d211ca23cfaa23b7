import type { Condition } from '../../condition.js';
import type { Shown } from '../../protocol.js';
import type { LocalClip } from './clips.js';
import { byId, nextEvent, setText, sleep } from './dom.js';
import { disableSeekBar, showPosition, untilSought } from './seek-bar.js';
import { Failure, say } from './words.js';

const POLL_MS = 40;
/** About a frame. */
const MAX_DRIFT_SECONDS = 0.04;

export interface Seek extends Condition {
  readonly clip: LocalClip;
  readonly momentSeconds: number;
  readonly watchSeconds: number;
}

const video = byId<HTMLVideoElement>('video');
/** It lies over the other, which plays beneath with the sound, so that switching up has no gap. */
const low = byId<HTMLVideoElement>('low');
const buffering = byId('buffering');

byId('mute').addEventListener('click', () => (video.muted = !video.muted));
video.addEventListener('volumechange', () => setText('mute', say(video.muted ? 'unmute' : 'mute')));
// The menu would offer the browser's own controls and speeds.
byId('player').addEventListener('contextmenu', (event) => event.preventDefault());

const failure = Promise.race([video, low].map((each) => nextEvent(each, 'error'))).then(() => {
  throw new Failure('cannotPlay');
});

const toMillisecond = (seconds: number): number => Math.round(seconds * 1000) / 1000;
const isLowShown = (): boolean => low.classList.contains('shown');

async function play(element: HTMLVideoElement): Promise<void> {
  try {
    await element.play();
  } catch (error) {
    // Any other cause is a pause that came first, or an error that `failure` reports.
    if ((error as Error).name !== 'NotAllowedError') return;
    element.muted = true;
    await element.play();
  }
}

async function load(element: HTMLVideoElement, url: string): Promise<void> {
  element.src = url;
  // Phones load nothing until they are told to play.
  await Promise.all([nextEvent(element, 'loadedmetadata'), play(element)]);
  // A browser that lacks the picture's codec plays the sound alone, and reports no error.
  if (element.videoWidth === 0) throw new Failure('cannotPlay');
}

function moveTo(element: HTMLVideoElement, seconds: number): Promise<void> {
  element.pause();
  element.currentTime = seconds;
  return nextEvent(element, 'seeked');
}

const resume = (): Promise<unknown> =>
  Promise.all((isLowShown() ? [video, low] : [video]).map(play));

async function watchUntil(endSeconds: number): Promise<void> {
  while (video.currentTime < endSeconds && !video.ended) {
    showPosition(video.currentTime, video.duration);
    // Phones pause a video when the tab is left, and there is no play button.
    if ((video.paused || (isLowShown() && low.paused)) && !document.hidden) await resume();
    if (isLowShown()) {
      const behind = video.currentTime - low.currentTime;
      low.playbackRate = Math.abs(behind) > MAX_DRIFT_SECONDS ? 1 + 0.25 * Math.sign(behind) : 1;
    }
    await sleep(POLL_MS);
  }
}

async function answerSeek(seek: Seek): Promise<Shown> {
  const { momentSeconds, delaySeconds, earlySeconds, lowSeconds } = seek;
  const soughtMs = performance.now();
  let hidden = document.hidden;
  const noteHidden = (): void => void (hidden ||= document.hidden);
  document.addEventListener('visibilitychange', noteHidden);

  buffering.hidden = delaySeconds === 0;
  low.classList.toggle('shown', lowSeconds > 0);
  showPosition(momentSeconds, video.duration);
  // The browser's own seek runs behind the black screen, so it adds nothing to a longer delay.
  await Promise.all([moveTo(video, momentSeconds - earlySeconds), sleep(delaySeconds * 1000)]);
  const startSeconds = video.currentTime;
  buffering.hidden = true;
  await resume();
  await new Promise(requestAnimationFrame);
  const [beganMs, beganSeconds] = [performance.now(), video.currentTime];
  const before = video.getVideoPlaybackQuality();

  if (lowSeconds > 0) await watchUntil(startSeconds + lowSeconds);
  const shownLowSeconds = lowSeconds > 0 ? video.currentTime - startSeconds : 0;
  low.classList.remove('shown');
  low.pause();
  await watchUntil(Math.max(momentSeconds, startSeconds + lowSeconds) + seek.watchSeconds);
  const lostMs = performance.now() - beganMs - 1000 * (video.currentTime - beganSeconds);
  const after = video.getVideoPlaybackQuality();
  video.pause();
  showPosition(video.currentTime, video.duration);
  document.removeEventListener('visibilitychange', noteHidden);
  const aspect = video.videoWidth / video.videoHeight;
  return {
    shownDelayMs: Math.round(beganMs - soughtMs),
    shownEarlySeconds: toMillisecond(momentSeconds - startSeconds),
    shownLowSeconds: toMillisecond(shownLowSeconds),
    stallMs: Math.round(Math.max(0, lostMs)),
    hidden,
    droppedFrames: Math.max(0, after.droppedVideoFrames - before.droppedVideoFrames),
    totalFrames: Math.max(0, after.totalVideoFrames - before.totalVideoFrames),
    pictureWidth: Math.round(Math.min(video.clientWidth, video.clientHeight * aspect)),
  };
}

async function run(seek: Seek): Promise<Shown> {
  disableSeekBar();
  // The lower rendition is put in place beforehand, so that it costs the seek no time.
  if (seek.lowSeconds > 0) {
    await load(low, seek.clip.lowUrl!);
    await moveTo(low, seek.momentSeconds - seek.earlySeconds);
  }
  await load(video, seek.clip.url);
  if (!(seek.momentSeconds < video.duration)) throw new Failure('cannotPlay');
  await untilSought(video, seek.momentSeconds);
  disableSeekBar();
  setText('hint', say('watch'));
  const shown = await answerSeek(seek);
  setText('hint', '');
  return shown;
}

/** Plays a clip, answers the participant's seek as the condition says, and measures what was shown. */
export function playSeek(seek: Seek): Promise<Shown> {
  return Promise.race([run(seek), failure]);
}
