import type { Moments } from '../../http/moments.js';
import { create, find, setText } from './dom.js';
import { formatClock } from './format.js';

const KEY_STEP_SECONDS: Record<string, number> = {
  ArrowLeft: -10,
  ArrowDown: -10,
  ArrowRight: 10,
  ArrowUp: 10,
  PageDown: -60,
  PageUp: 60,
};
/** Presses closer together than this add up to one seek. */
const KEY_PAUSE_MS = 250;

/** The range input that lies over a timeline, with its clock and its buttons for moments. */
export class SeekBar {
  readonly input = find<HTMLInputElement>('#seek');
  /** While the viewer is choosing, playback does not move the thumb. */
  #isChoosing = false;
  #keyTimer: number | undefined;

  constructor(private readonly onSeek: (seconds: number) => void) {
    const { input } = this;
    input.addEventListener('input', () => this.#choose(input.valueAsNumber));
    input.addEventListener('change', () => this.seek(input.valueAsNumber));
    // A drag that ends where it began fires no change.
    for (const type of ['pointerup', 'pointercancel']) {
      input.addEventListener(type, () => setTimeout(() => (this.#isChoosing = false)));
    }
    input.addEventListener('keydown', (event) => {
      const step = KEY_STEP_SECONDS[event.key];
      if (!step || event.altKey || event.metaKey) return;
      event.preventDefault();
      this.#choose(input.valueAsNumber + step);
      clearTimeout(this.#keyTimer);
      this.#keyTimer = window.setTimeout(() => this.seek(input.valueAsNumber), KEY_PAUSE_MS);
    });
  }

  get durationSeconds(): number {
    return Number(this.input.max);
  }

  set durationSeconds(seconds: number) {
    this.input.max = String(seconds);
    this.#place(this.input.valueAsNumber);
  }

  showPosition(seconds: number): void {
    if (!this.#isChoosing) this.#place(seconds);
  }

  showMoments(moments: Moments['moments']): void {
    const buttons = moments.map(({ seconds, label }) =>
      create(
        'button',
        { type: 'button', onclick: () => this.seek(seconds) },
        create('span', { className: 'quiet' }, formatClock(seconds)),
        ` ${label}`,
      ),
    );
    find('#moments').replaceChildren(...buttons);
  }

  seek(seconds: number): void {
    this.#isChoosing = false;
    this.#place(seconds);
    this.onSeek(Math.min(seconds, this.durationSeconds));
  }

  #choose(seconds: number): void {
    this.#isChoosing = true;
    this.#place(seconds);
  }

  #place(seconds: number): void {
    const { input } = this;
    input.valueAsNumber = seconds;
    const [at, whole] = [input.valueAsNumber, this.durationSeconds].map(formatClock);
    input.setAttribute('aria-valuetext', `${at} of ${whole}`);
    setText('#clock', `${at} / ${whole}`);
  }
}
