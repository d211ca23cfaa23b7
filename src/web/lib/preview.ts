import { find, setText } from './dom.js';
import { formatClock } from './format.js';
import type { SeekBar } from './seek-bar.js';

/** The pointer has to rest this long before the origin is troubled for that spot. */
const HINT_AFTER_MS = 150;
const RETRY_MS = 700;
/** A slow origin may take this many times as long. */
const MAX_RETRIES = 20;

/** Over the seek bar, shows the nearest cached keyframe and has the cache prefetch that spot. */
export function addPreviews(bar: SeekBar, video: string): void {
  const box = find('#preview');
  const picture = find<HTMLVideoElement>('video', box);
  let seconds = 0;
  let shownTime: string | undefined;
  let isLoading = false;
  let timer: number | undefined;
  const urlOf = (route: string): string =>
    `api/${route}?${new URLSearchParams({ video, t: seconds.toFixed(2) })}`;

  /** One request at a time: a moving pointer gets pictures as fast as they come. */
  async function load(): Promise<void> {
    if (isLoading) return;
    isLoading = true;
    const asked = seconds;
    const still = await fetch(urlOf('preview'))
      .then(async (response) => ({
        time: response.headers.get('Seekcache-Time'),
        blob: await response.blob(),
      }))
      .catch(() => undefined);
    picture.hidden = !still?.time;
    if (still?.time && still.time !== shownTime) {
      shownTime = still.time;
      URL.revokeObjectURL(picture.src);
      picture.src = URL.createObjectURL(still.blob);
      await new Promise((resolve) => (picture.onloadeddata = picture.onerror = resolve));
    }
    isLoading = false;
    if (asked !== seconds && !box.hidden) await load();
  }

  /** The hint brings the keyframe that the preview lacked, or a nearer one. */
  function retry(left: number): void {
    timer = window.setTimeout(() => {
      void load();
      if (left > 1 && (picture.hidden || left > MAX_RETRIES - 3)) retry(left - 1);
    }, RETRY_MS);
  }

  bar.input.addEventListener('pointermove', (event) => {
    const { left, width } = bar.input.getBoundingClientRect();
    const share = Math.max(0, Math.min(1, (event.clientX - left) / width));
    seconds = share * bar.durationSeconds;
    box.hidden = false;
    box.style.setProperty('--at', `${100 * share}%`);
    setText('span', formatClock(seconds), box);
    void load();
    clearTimeout(timer);
    timer = window.setTimeout(() => {
      fetch(urlOf('hint')).catch(() => {});
      retry(MAX_RETRIES);
    }, HINT_AFTER_MS);
  });
  bar.input.addEventListener('pointerleave', () => {
    box.hidden = true;
    clearTimeout(timer);
  });
}
