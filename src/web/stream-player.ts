// The stream player, which /seekcache.js loads for `{ stream: true }`. It feeds a Media Source with the
// packager's segments, and begins a seek on the low rendition that came with the cache's answer.
import type { StreamAnswer } from '../http/stream-routes.js';
import { queryOf } from './lib/locate.js';
import type { Course } from './lib/steering.js';
import { Feed, HOLE_SECONDS } from './lib/stream-feed.js';
import { StreamBuffer } from './lib/stream-buffer.js';
import type { StreamPlayer, StreamSetup } from './lib/stream-setup.js';

/** Seeks closer together than `gapMs` are a burst. Its end is awaited for a little more than the last gap. */
const BURST = { gapMs: 800, patience: 1.5, leastMs: 250 };

/** Decoding this much, from a keyframe up to the target, takes longer than a low start does. */
const SLOW_BYTES = 550_000;

function event(target: EventTarget, type: string, signal: AbortSignal): Promise<unknown> {
  return new Promise((resolve) => target.addEventListener(type, resolve, { once: true, signal }));
}

/** An element without a size of its own would shrink to that of the low rendition. */
function keepSize(video: HTMLVideoElement, signal: AbortSignal): void {
  const { videoWidth: width, videoHeight: height } = video;
  const { contain, aspectRatio } = getComputedStyle(video);
  const size = {
    contain: contain === 'none' ? 'size' : contain,
    containIntrinsicSize: `${width}px ${height}px`,
    aspectRatio: aspectRatio.startsWith('auto') ? `${width} / ${height}` : aspectRatio,
  };
  const { style } = video;
  const before = Object.keys(size).map((name) => [name, style[name as keyof typeof size]]);
  Object.assign(style, size);
  signal.addEventListener('abort', () => Object.assign(style, Object.fromEntries(before)));
}

export async function playStream(setup: StreamSetup): Promise<StreamPlayer> {
  const { video, media, found, request, signal } = setup;
  while (video.preload === 'none' && video.paused && !signal.aborted)
    await new Promise((resolve) => setTimeout(resolve, 50));
  const get = async (url: string, own: AbortSignal): Promise<Response> => {
    const response = await request(url, own);
    if (!response.ok) throw new Error(`The cache answered ${response.status}.`);
    return response;
  };
  const title = (await (
    await get(`${found.server}api/stream?${queryOf(found)}`, signal)
  ).json()) as StreamAnswer;
  if (title.lacksSound) throw new Error('A stream cannot carry its sound.');
  if (title.tracks.some(({ starts }) => starts[0]! > HOLE_SECONDS))
    throw new Error('A stream cannot play the time before its first picture.');
  if (media.readyState !== 'open') await event(media, 'sourceopen', signal);
  media.duration = Math.max(...title.tracks.map(({ starts }) => starts[starts.length - 1]!));
  const buffers = title.tracks.map((track) => new StreamBuffer(media, track));
  await Promise.all(buffers.map((buffer) => buffer.append([])));
  if (!video.readyState) await event(video, 'loadedmetadata', signal);
  keepSize(video, signal);

  let feed: Feed | undefined;
  let isHeld = false;
  let { hasLow } = title;
  let lastSeekMs = -Infinity;

  function begin(seconds: number, low?: Course['low'], isSeek = true): void {
    const gapMs = performance.now() - lastSeekMs;
    if (isSeek) lastSeekMs = performance.now();
    const isBurst = isSeek && gapMs < BURST.gapMs;
    const dwellMs = isBurst ? Math.max(BURST.leastMs, BURST.patience * gapMs) : 0;
    feed?.stop();
    isHeld = false;
    hasLow ||= !!low;
    feed = new Feed({ ...setup, buffers, get }, seconds, low, dwellMs);
  }

  function follow(): void {
    if (!isHeld && !feed?.covers(video.currentTime)) begin(video.currentTime);
  }

  video.addEventListener('seeking', follow, { signal });
  signal.addEventListener('abort', () => feed?.stop());
  begin(video.currentTime, undefined, false);

  return {
    own: () => ({ height: title.height, bandwidth: 0, isFree: true, isStream: true }),
    isSlowAt(seconds) {
      const keyframeSeconds = buffers[0]!.starts[buffers[0]!.segmentAt(seconds)]!;
      return hasLow && (seconds - keyframeSeconds) * title.bytesPerSecond > SLOW_BYTES;
    },
    hold() {
      isHeld = true;
      feed?.stop();
      feed = undefined;
    },
    steer(course) {
      isHeld = false;
      if (course) begin(course.start, course.low);
      else if (!feed) follow();
      return false;
    },
  };
}
