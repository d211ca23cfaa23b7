// `/seekcache.js` and `seekcache/player`: adds early and low starts to a <video>.
// docs/player.md describes its rules.
import { CacheApi } from './lib/cache-api.js';
import { pointerHints } from './lib/hints.js';
import type { AttachOptions } from './lib/options.js';
import type { VideojsPlayer } from './lib/steer-videojs.js';
import type { Course, NamedRendition, Steering } from './lib/steering.js';
import { takeOver } from './lib/take-over.js';

export type { AttachOptions, NamedRendition };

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
  /** The viewer points at this moment, so the cache may fetch its start. `null` takes that back. */
  hint(seconds: number | null): void;
  detach(): void;
}

interface Job {
  readonly target: number;
  /** Set once the element is on its way there. */
  start?: number;
  onPicture?(): void;
  low?: Course['low'];
}

/** Seeks closer together than this are a drag, and only the last is worth asking about. */
const DRAG_MS = 120;
/** A seek that needs no advice is reported after this, so that the player gets the open connection. */
const HEAD_START_MS = 50;
/** An element says where it is at least this often. */
const TIMEUPDATE_SECONDS = 0.25;
/** Frame steps and a player's own nudges are no seeks to the server. */
const LEAST_STEP_SECONDS = 1;
const SAME_SECONDS = 0.001;
/** An element also has no source for a moment before it tries its first or its next. */
const NO_SOURCE_MS = 200;

const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

export function attach(video: HTMLVideoElement, options: AttachOptions = {}): Attachment {
  const listening = new AbortController();
  const waiters: { done(start: number, low?: Course['low']): void; fail(error: Error): void }[] =
    [];
  let job: Job | undefined;
  let shownSeconds = video.currentTime;
  /** The last position this script moved to, or has already dealt with. */
  let ownSeconds = NaN;
  let lastSeekMs = -Infinity;
  const { signal } = listening;
  const isAdaptive = options.hls ?? options.shaka ?? options.dash;
  // video.js leaves its player on the element that it wraps around the video.
  const wrapper = video.closest<Element & { player?: VideojsPlayer }>('.video-js');
  const videojs = options.videojs ?? (options.src ? undefined : wrapper?.player);
  let adapter: Steering | undefined;
  const steering = (): Steering | undefined => (stream?.source() ? stream : adapter);
  const api = new CacheApi(video, options, steering, signal);
  const stream =
    options.stream && !isAdaptive
      ? takeOver(
          video,
          (url, own) => api.request(url, 'GET', own),
          (url) => api.locate(url),
        )
      : undefined;
  /** Without its adapter, a player still seeks. */
  let loading =
    (isAdaptive || videojs) &&
    import('./adapters.js')
      .then(({ adapterFor }) => {
        if (!signal.aborted) adapter = adapterFor(video, { ...options, videojs });
        api.refresh();
      })
      .catch(() => {})
      .finally(() => (loading = undefined));
  const hints = pointerHints(video, options.seekBar, signal, {
    isReady(seconds) {
      api.refresh();
      return isBuffered(seconds) || api.isCached(seconds);
    },
    send: (seconds, isCancelled) => api.hint(seconds, isCancelled),
  });

  function isBuffered(seconds: number): boolean {
    const { buffered } = video;
    for (let i = 0; i < buffered.length; i++) {
      if (buffered.start(i) <= seconds && seconds < buffered.end(i)) return true;
    }
    return false;
  }

  function move(current: Job, start: number, course?: Course): void {
    const mustSeekAgain = steering()?.steer(course);
    const landing = (course && !course.low && steering()?.landingFor?.(start)) || start;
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
    const isSlow = steering()?.isSlowAt?.(target);
    const isExact = !isSlow && isBuffered(target);
    const isBegun = isJump && !isExact && !isSlow && api.isCached(target);
    if (!isJump || isExact || isBegun)
      move(current, target, isBegun ? { start: target } : undefined);
    if (!isJump) return;
    hints.onSeek(target);
    // The element is there already, and its player would load the wrong rendition.
    if (!isExact && !isBegun && current.start !== undefined) steering()?.hold?.();
    if (isDrag || isBegun) {
      await pause(isDrag ? DRAG_MS : HEAD_START_MS);
      if (isDrag && lastSeekMs !== begunMs) return;
    }
    if (loading) await Promise.race([loading, pause(api.timeoutMs)]);
    // Every seek is reported: the cache learns from it where people go.
    const course = await api.askStart(target, isExact ? 'buffered' : isBegun && 'begun', waited);
    if (job !== current || isExact) return;
    // Giving up at most half of a step means that repeated steps always get somewhere.
    const isNear = target - course.start <= stepSeconds / 2;
    // The picture has moved on since the element last said where it was.
    const playedSeconds = video.paused ? 0 : TIMEUPDATE_SECONDS * video.playbackRate;
    const isBehind = target > shownSeconds && course.start < shownSeconds + playedSeconds;
    const start = isNear && !isBehind ? course.start : target;
    if (isBegun && start === target && !course.low) return;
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
    steering()?.steer();
    for (const waiter of waiters.splice(0)) waiter.done(start, low);
  }

  function onError(): void {
    job = undefined;
    steering()?.steer();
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
    steering()?.steer();
    for (const waiter of waiters.splice(0)) waiter.done(video.currentTime);
  }

  const on = (type: string, listener: () => void): void =>
    video.addEventListener(type, listener, { signal });
  on('seeking', onSeeking);
  for (const type of ['seeked', 'loadeddata', 'canplay']) on(type, onPicture);
  on('timeupdate', () => video.seeking || (shownSeconds = video.currentTime));
  on('error', onError);
  video.addEventListener('error', checkSources, { signal, capture: true });
  on('emptied', onEmptied);

  return {
    seek: (seconds) =>
      new Promise((resolve, fail) => {
        if (!Number.isFinite(seconds)) throw new TypeError('seek() takes a number of seconds.');
        if (signal.aborted) throw new Error('seek() was called after detach().');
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
    hint: hints.point,
    detach() {
      listening.abort();
      if (job) move(job, job.start ?? job.target);
      release();
      adapter?.detach();
      stream?.detach();
    },
  };
}

/** For `videojs.registerPlugin('seekcache', videojsPlugin)`. It detaches when the player is disposed. */
export function videojsPlugin(this: VideojsPlayer, options: AttachOptions = {}): Attachment {
  const root = this.el();
  const seekBar = root.querySelector('.vjs-progress-holder');
  const attachment = attach(root.querySelector('video')!, { seekBar, ...options, videojs: this });
  this.on('dispose', attachment.detach);
  return attachment;
}
