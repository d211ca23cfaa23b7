import { formatClock } from '../../../src/web/lib/format.js';
import { byId, setText } from './dom.js';
import { say } from './words.js';

/** The bar runs from 0 to 100. Letting go this near the marker seeks to the moment itself. */
const REACH = 4;
const KEYS = /^(Arrow|Page|Home|End)/;

const bar = byId<HTMLInputElement>('seek-bar');

export function showPosition(seconds: number, durationSeconds: number): void {
  bar.valueAsNumber = (100 * seconds) / durationSeconds;
  bar.setAttribute('aria-valuetext', formatClock(seconds));
  setText('clock', `${formatClock(seconds)} / ${formatClock(durationSeconds)}`);
}

export function disableSeekBar(): void {
  bar.disabled = true;
}

/** Marks a moment, and resolves when the participant seeks to it. A miss gets a hint, not a seek. */
export function untilSought(video: HTMLVideoElement, momentSeconds: number): Promise<void> {
  const { duration } = video;
  const target = (100 * momentSeconds) / duration;
  const marker = byId('marker');
  const time = formatClock(momentSeconds);
  marker.textContent = time;
  marker.style.setProperty('--share', String(target / 100));
  marker.style.setProperty('--reach', String(REACH / 100));
  showPosition(0, duration);
  setText('hint', say('drag', { time }));
  bar.disabled = false;

  const listening = new AbortController();
  const options = { signal: listening.signal };
  const isOnTarget = (): boolean => Math.abs(bar.valueAsNumber - target) <= REACH;
  let isHeld = false;
  let isByKeyboard = false;
  return new Promise((resolve) => {
    const release = (): void => {
      if (isOnTarget()) {
        listening.abort();
        resolve();
      } else {
        setText('hint', say(bar.valueAsNumber < target ? 'goRight' : 'goLeft', { time }));
      }
    };
    const follow = (): void => {
      // Left alone, the video must not arrive at the moment by itself.
      const lastSeconds = (Math.max(0, target - 2 * REACH) * duration) / 100;
      if (video.currentTime > lastSeconds) video.pause();
      // It still can while the page is held up, and a tap on a thumb that is there would do nothing.
      const seconds = Math.min(video.currentTime, lastSeconds);
      if (!isHeld && !isByKeyboard) showPosition(seconds, duration);
    };
    const move = (): void => {
      isHeld = true;
      showPosition((bar.valueAsNumber / 100) * duration, duration);
      if (!isByKeyboard) return;
      const hint = say(isOnTarget() ? 'onMarker' : 'useKeys', { time });
      if (byId('hint').textContent !== hint) setText('hint', hint);
    };
    const press = ({ key }: KeyboardEvent): void => {
      if (KEYS.test(key)) isByKeyboard = true;
      if (key === 'Enter') release();
    };
    const grab = (): void => {
      isHeld = true;
      isByKeyboard = false;
    };
    video.addEventListener('timeupdate', follow, options);
    bar.addEventListener('pointerdown', grab, options);
    bar.addEventListener('input', move, options);
    bar.addEventListener('keydown', press, options);
    // Each arrow key is a change of its own, so the keyboard lets go with Enter.
    bar.addEventListener('change', () => isByKeyboard || release(), options);
  });
}
