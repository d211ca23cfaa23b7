// `/seekcache.js`: adds early and low starts to a <video>. docs/player.md describes its rules.
import { locate, locatePlaylist, queryOf } from './lib/locate.js';
import { steerHls, type HlsPlayer } from './lib/steer-hls.js';
import { steerShaka, type ShakaPlayer } from './lib/steer-shaka.js';
import type { Course, NamedRendition } from './lib/steering.js';
import { takeOver } from './lib/take-over.js';

export interface AttachOptions {
  /** Plays the element's file as a stream, so that seeks can start on the cache's low rendition. */
  readonly stream?: boolean;
  /** The playlist's address, for players whose element shows only a blob. */
  readonly src?: string;
  /** The page's hls.js or Shaka instance, so that a seek can begin on a lower rendition. */
  readonly hls?: HlsPlayer | undefined;
  readonly shaka?: ShakaPlayer | undefined;
  /** How long the server may take to name a start before the seek goes ahead without it. */
  readonly timeoutMs?: number;
  /** As for `fetch`. By default the element's `crossorigin` and the server's answer decide. */
  readonly credentials?: RequestCredentials;
  /** For a player that sends a token, such as `Authorization`. */
  readonly headers?: HeadersInit | (() => HeadersInit);
  /** False keeps the script from telling the server how long each seek took. */
  readonly reportWaits?: boolean;
}

export interface SeekResult {
  /** Where playback starts, in seconds. */
  readonly start: number;
  /** From the call until the picture was there. */
  readonly waitMs: number;
  /** Set if it starts below the viewer's own. */
  readonly rendition?: NamedRendition;
}

export interface Attachment {
  /** A seek that a later one overtakes resolves with it, and gives that one's start. */
  seek(seconds: number): Promise<SeekResult>;
  detach(): void;
}

interface Job {
  readonly target: number;
  /** Set once the element is on its way there. */
  start?: number;
  onPicture?(): void;
  low?: Course['low'];
}

interface Answer {
  readonly start: unknown;
  readonly rendition?: NamedRendition;
  readonly renditionUntil: number;
}

const TIMEOUT_MS = 750;
/** Seeks closer together than this are a drag, and only the last is worth asking about. */
const DRAG_MS = 120;
/** Frame steps and a player's own nudges are no seeks to the server. */
const LEAST_STEP_SECONDS = 1;
const SAME_SECONDS = 0.001;
/** An element also has no source for a moment before it tries its first or its next. */
const NO_SOURCE_MS = 200;

export function attach(video: HTMLVideoElement, options: AttachOptions = {}): Attachment {
  const session = Math.random().toString(36).slice(2);
  const listening = new AbortController();
  const waiters: { done(start: number, low?: Course['low']): void; fail(error: Error): void }[] =
    [];
  const { hls, shaka } = options;
  let job: Job | undefined;
  let shownSeconds = video.currentTime;
  /** The last position this script moved to, or has already dealt with. */
  let ownSeconds = NaN;
  let lastSeekMs = -Infinity;
  let needsCookies = false;
  const steering = hls
    ? steerHls(hls)
    : shaka
      ? steerShaka(shaka, video)
      : options.stream
        ? takeOver(video, (url, signal) => ask(url, 'GET', signal))
        : undefined;

  /**
   * A plain element sends another site its cookies. A script may only if that site allows it, which
   * a public one does not. So they go along once a request without them has been refused.
   */
  async function ask(
    url: string,
    method = 'GET',
    signal = AbortSignal.timeout(options.timeoutMs ?? TIMEOUT_MS),
  ): Promise<Response> {
    const headers = typeof options.headers === 'function' ? options.headers() : options.headers;
    for (;;) {
      const sendsCookies = needsCookies || video.crossOrigin === 'use-credentials';
      const credentials = options.credentials ?? (sendsCookies ? 'include' : 'same-origin');
      // A look in the browser's cache would only add to the wait.
      const init = { signal, headers, credentials, cache: 'no-store', redirect: 'manual' } as const;
      const response = await fetch(url, { ...init, method });
      const isRefused = [0, 401, 403].includes(response.status);
      if (!isRefused || sendsCookies || options.credentials || video.crossOrigin) return response;
      needsCookies = true;
    }
  }

  async function askStart(
    seconds: number,
    isExact: boolean,
    waited: Promise<number>,
  ): Promise<Course> {
    try {
      const source = options.src ?? steering?.source() ?? (video.src || video.currentSrc);
      const found = source.startsWith('blob:') ? locatePlaylist() : locate(source);
      if (!found) return { start: seconds };
      const query = queryOf(found, seconds);
      query.set('session', session);
      const own = steering?.own();
      if (own) query.set('bandwidth', String(own.bandwidth));
      if (own) query.set('height', String(own.height));
      if (own && !own.isFree) query.set('rendition', 'keep');
      if (own?.isStream) query.set('rendition', 'low');
      if (own && isExact) query.set('buffered', '1');
      const response = await ask(`${found.server}api/seek?${query}`);
      const told = response.headers.get('Seekcache-Seek');
      const bytes = told ? await response.arrayBuffer() : undefined;
      const answer = JSON.parse(told ?? (await response.text())) as Answer;
      const { start, rendition, renditionUntil: until } = answer;
      const report = (ms: number): unknown =>
        document.hidden || ask(`${found.server}api/wait?${query}&ms=${Math.round(ms)}`, 'POST');
      if (response.ok && options.reportWaits !== false) waited.then(report).catch(() => {});
      const isEarly = typeof start === 'number' && start >= 0 && start < seconds;
      const low = own?.isFree && rendition ? { ...rendition, until, bytes } : undefined;
      return { start: isEarly ? start : seconds, low };
    } catch {
      return { start: seconds };
    }
  }

  function isBuffered(seconds: number): boolean {
    const { buffered } = video;
    for (let i = 0; i < buffered.length; i++) {
      if (buffered.start(i) <= seconds && seconds < buffered.end(i)) return true;
    }
    return false;
  }

  function move(current: Job, start: number, course?: Course): void {
    const mustSeekAgain = steering?.steer(course);
    const landing = (course && !course.low && steering?.landingFor?.(start)) || start;
    if (current.start === landing && !mustSeekAgain) return;
    current.start = start;
    video.currentTime = landing;
    ownSeconds = video.currentTime;
  }

  async function run(current: Job, stepSeconds: number): Promise<void> {
    const { target } = current;
    const isDrag = performance.now() - lastSeekMs < DRAG_MS;
    lastSeekMs = performance.now();
    job = current;
    const begunMs = lastSeekMs;
    const waited = new Promise<number>((resolve) => {
      current.onPicture = () => resolve(performance.now() - begunMs);
    });
    const isJump = stepSeconds >= LEAST_STEP_SECONDS && target > 0 && target !== video.duration;
    const isExact = isBuffered(target) && !steering?.isSlowAt?.(target);
    if (!isJump || isExact) move(current, target);
    if (!isJump) return;
    // The element is there already, and its player would load the wrong rendition.
    if (!isExact && current.start !== undefined) steering?.hold();
    if (isDrag) {
      await new Promise((resolve) => setTimeout(resolve, DRAG_MS));
      if (lastSeekMs !== begunMs) return;
    }
    // A buffered seek is still reported: the cache learns from it where people go.
    const course = await askStart(target, isExact, waited);
    if (job !== current || isExact) return;
    // Giving up at most half of a step means that repeated steps always get somewhere.
    const start = target - course.start <= stepSeconds / 2 ? course.start : target;
    current.low = course.low;
    move(current, start, { ...course, start });
  }

  function onSeeking(): void {
    const target = video.currentTime;
    const fromOwn = Math.abs(target - ownSeconds);
    if (fromOwn < SAME_SECONDS) return;
    // A player that steps over a hole in its buffer is still on the same low start.
    if (job?.low && target > ownSeconds && fromOwn < LEAST_STEP_SECONDS) {
      ownSeconds = target;
      return;
    }
    const wasMovedEarly = job && job.start !== job.target;
    const step = Math.min(Math.abs(target - shownSeconds), (wasMovedEarly && fromOwn) || Infinity);
    ownSeconds = target;
    void run({ target, start: target }, step);
  }

  function onPicture(): void {
    // Before its metadata an element only notes the position, and seeks there later.
    if (video.seeking || video.readyState < video.HAVE_CURRENT_DATA) return;
    shownSeconds = video.currentTime;
    ownSeconds = NaN;
    const { start, low } = job ?? {};
    if (start === undefined) return;
    job?.onPicture?.();
    job = undefined;
    steering?.steer();
    for (const waiter of waiters.splice(0)) waiter.done(start, low);
  }

  function onError(): void {
    job = undefined;
    steering?.steer();
    const error = new Error(
      `The video cannot be played: ${video.error?.message ?? 'no source works'}`,
    );
    for (const waiter of waiters.splice(0)) waiter.fail(error);
  }

  /** When its <source> children fail, the element itself reports no error. */
  function checkSources(): void {
    const hasNone = (): boolean => video.networkState === video.NETWORK_NO_SOURCE;
    setTimeout(() => hasNone() && video.querySelector('source') && onError(), NO_SOURCE_MS);
  }

  function onEmptied(): void {
    shownSeconds = 0;
    // A seek made right after a change of source is meant for the new one, and is still asking.
    if (job?.start === undefined || video.currentTime === job.start) return;
    release();
  }

  function release(): void {
    job = undefined;
    steering?.steer();
    for (const waiter of waiters.splice(0)) waiter.done(video.currentTime);
  }

  const on = (type: string, listener: () => void): void =>
    video.addEventListener(type, listener, { signal: listening.signal });
  on('seeking', onSeeking);
  for (const type of ['seeked', 'loadeddata', 'canplay']) on(type, onPicture);
  on('timeupdate', () => video.seeking || (shownSeconds = video.currentTime));
  on('error', onError);
  video.addEventListener('error', checkSources, { signal: listening.signal, capture: true });
  on('emptied', onEmptied);

  return {
    seek: (seconds) =>
      new Promise((resolve, fail) => {
        if (!Number.isFinite(seconds)) throw new TypeError('seek() takes a number of seconds.');
        if (listening.signal.aborted) throw new Error('seek() was called after detach().');
        const calledMs = performance.now();
        waiters.push({
          done(start, low) {
            const rendition = low && {
              rendition: { height: low.height, bandwidth: low.bandwidth },
            };
            resolve({ start, waitMs: performance.now() - calledMs, ...rendition });
          },
          fail,
        });
        if (video.error) return onError();
        if (!video.readyState) {
          checkSources();
          if (video.preload === 'none') video.preload = 'metadata';
        }
        if (video.seeking) ownSeconds = video.currentTime;
        const target = Math.max(0, Math.min(seconds, video.duration || Infinity));
        void run({ target }, Math.abs(target - (video.readyState ? shownSeconds : 0)));
      }),
    detach() {
      listening.abort();
      if (job) move(job, job.start ?? job.target);
      release();
      steering?.detach();
    },
  };
}
