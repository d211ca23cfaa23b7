// One of the demo's two players. A browser keeps what it has loaded, which would soon make every
// seek instant on both sides. So each seek gets a new element with a new URL: a "take". The next
// take loads its header ahead of time, and the clock covers only the seek.
import { attach, type Attachment } from '../seekcache.js';
import { mediaPath } from './api.js';
import { create, find, setText } from './dom.js';
import type { Outcome } from './explain.js';
import { describeStart, formatMs } from './format.js';

interface Take {
  readonly seeker: Attachment | undefined;
  readonly video: HTMLVideoElement;
  readonly loaded: Promise<void>;
  readonly ended: AbortController;
}

/** The wait that fills the bar under a player. */
const FULL_BAR_MS = 2000;
/** Loading the next take any sooner would compete with the suffix, and cause stalls of our own. */
const RESTOCK_AFTER_MS = 1500;

export class Contender {
  readonly outcomes: Outcome[] = [];
  #name = '';
  /** The clip has a low rendition, and this side the stream player. */
  #isStream = false;
  /** The heights that have been shown since the latest seek. */
  #heights: number[] = [];
  #shownSeconds = 0;
  #shown: Take | undefined;
  #running: Take | undefined;
  #spare: Take | undefined;

  constructor(
    private readonly root: HTMLElement,
    private readonly base: string,
    private readonly startsEarly: boolean,
    private readonly onChange: () => void,
  ) {}

  get video(): HTMLVideoElement | undefined {
    return this.#shown?.video;
  }

  /** Shows a clip's first picture. */
  async open(name: string, isLadder = false): Promise<void> {
    this.#name = name;
    this.#isStream = isLadder && this.startsEarly;
    for (const take of [this.#running, this.#spare]) take?.ended.abort();
    this.#spare = undefined;
    this.#report('idle', '–', 'no seek yet');
    const take = (this.#running = this.#load());
    await take.loaded;
    this.#show(take);
    await this.prepare();
  }

  /** A seek has to wait for its take, which on a slow link can be seconds. */
  showLoading(): void {
    if (!this.#spare?.video.readyState) this.#report('waiting', '–', 'loading the clip…');
  }

  /** Lets go of the link, and resolves when the next seek can begin. */
  prepare(): Promise<void> {
    if (this.#running !== this.#shown) this.#running?.ended.abort();
    this.video?.pause();
    this.#shownSeconds = this.video?.currentTime ?? this.#shownSeconds;
    return this.#nextTake().loaded;
  }

  /** Call it after `prepare`. Rejects with an AbortError if another seek overtakes it. */
  async seek(seconds: number, advisedSeconds = seconds): Promise<void> {
    const take = (this.#running = this.#nextTake());
    const { video, ended, seeker } = take;
    const fullHeight = video.videoHeight;
    // A new element is at the clip's start, so the script would take any step for a long one. Its rule
    // is applied here instead: a seek gives up at most half of its step.
    const isExact = seconds - advisedSeconds > Math.abs(seconds - this.#shownSeconds) / 2;
    if (isExact) seeker?.detach();
    this.#spare = undefined;
    this.#freeze();
    let [start, askMs] = [seconds, 0];
    // Seeking happens in mid-play. A paused element would drop its download after the first picture.
    const play = (): void => {
      askMs = performance.now() - startedMs;
      start = video.currentTime;
      video.play().catch(() => {});
    };
    video.addEventListener('seeking', play, { once: true });
    const startedMs = performance.now();
    const tick = (): void => this.#showWait(performance.now() - startedMs, 'waiting', 'waiting…');
    const ticker = setInterval(tick, 30);
    tick();
    try {
      const started = until(take, 'seeked');
      if (seeker && !isExact) seeker.seek(seconds).catch(() => {});
      else video.currentTime = seconds;
      await started;
    } finally {
      clearInterval(ticker);
    }
    const earlySeconds = Math.max(0, seconds - start);
    const outcome = {
      waitMs: performance.now() - startedMs,
      askMs,
      earlySeconds,
      stallMs: 0,
      lowSeconds: 0,
    };
    let shownSeconds = start;
    video.ontimeupdate = () => {
      if (video.videoHeight < fullHeight)
        outcome.lowSeconds += Math.max(0, video.currentTime - shownSeconds);
      shownSeconds = video.currentTime;
    };
    this.outcomes.push(outcome);
    this.#heights = this.#isStream ? [video.videoHeight] : [];
    video.onresize = () => {
      if (!this.#isStream || this.#heights.at(-1) === video.videoHeight) return;
      this.#heights.push(video.videoHeight);
      this.#showOutcome(outcome);
    };
    this.#show(take);
    this.#showOutcome(outcome);
    setTimeout(() => ended.signal.aborted || this.#nextTake(), RESTOCK_AFTER_MS);
    let stalledMs: number | undefined;
    video.onwaiting = () => (stalledMs ??= performance.now());
    video.onplaying = video.onpause = () => {
      if (stalledMs === undefined || ended.signal.aborted) return;
      outcome.stallMs += performance.now() - stalledMs;
      stalledMs = undefined;
      this.#showOutcome(outcome);
    };
  }

  #nextTake(): Take {
    if (this.#spare?.video.error) this.#spare.ended.abort();
    if (!this.#spare || this.#spare.ended.signal.aborted) this.#spare = this.#load();
    return this.#spare;
  }

  #load(): Take {
    const video = create('video', { muted: true, playsInline: true, preload: 'metadata' });
    const ended = new AbortController();
    const path = `${this.base}${mediaPath(this.#name)}`;
    const query = `?take=${Math.random().toString(36).slice(2)}`;
    video.src = path + query;
    // The element is thrown away with its listeners, so nothing has to be detached.
    const seeker = this.startsEarly ? attach(video, { stream: this.#isStream }) : undefined;
    video.className = 'spare';
    video.ariaHidden = 'true';
    find('.screen', this.root).prepend(video);
    ended.signal.onabort = () => {
      video.removeAttribute('src');
      video.load();
      video.remove();
    };
    const loaded = until({ video, ended }, this.#isStream ? 'loadeddata' : 'loadedmetadata');
    loaded.catch(() => {});
    return { video, loaded, ended, seeker };
  }

  /** Keeps the old picture up, and ends its download so that the seek has the link to itself. */
  #freeze(): void {
    const { video } = this;
    if (!video) return;
    const still = find<HTMLCanvasElement>('canvas', this.root);
    still.width = video.videoWidth;
    still.height = video.videoHeight;
    still.getContext('2d')?.drawImage(video, 0, 0);
    this.#shown?.ended.abort();
    this.#shown = undefined;
  }

  #show(take: Take): void {
    this.#shown?.ended.abort();
    this.#shown = take;
    take.video.className = '';
    find<HTMLCanvasElement>('canvas', this.root).width = 0;
    for (const type of ['timeupdate', 'play', 'pause']) {
      take.video.addEventListener(type, this.onChange, { signal: take.ended.signal });
    }
  }

  #showOutcome({ waitMs, earlySeconds, stallMs }: Outcome): void {
    const shown = this.#heights.slice(0, 3).map((height) => `${height}p`);
    const renditions = shown.length > 0 ? `, on ${shown.join(', then ')}` : '';
    const stall = stallMs >= 1 ? `, then stalled ${formatMs(stallMs)}` : '';
    this.#showWait(waitMs, 'shown', describeStart(earlySeconds) + renditions + stall);
    this.onChange();
  }

  #showWait(ms: number, state: string, note: string): void {
    this.#report(state, formatMs(ms), note, ms / FULL_BAR_MS);
  }

  #report(state: string, wait: string, note: string, share = 0): void {
    this.root.dataset.state = state;
    this.root.style.setProperty('--share', String(Math.min(1, share)));
    setText('.wait', wait, this.root);
    setText('.start', note, this.root);
  }
}

function until({ video, ended }: Pick<Take, 'video' | 'ended'>, type: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (): void =>
      reject(new Error(`The clip cannot be played: ${video.error?.message}`));
    video.addEventListener(type, () => resolve(), { once: true });
    video.addEventListener('error', fail);
    ended.signal.addEventListener('abort', () => reject(ended.signal.reason));
  });
}
