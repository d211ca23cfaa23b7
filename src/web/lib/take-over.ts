// `{ stream: true }`: swaps an element's file for a Media Source at once, loads the stream player to
// feed it, and swaps back on any failure.
import type { Located } from './locate.js';
import type { Steering } from './steering.js';
import type { StreamPlayer, StreamSetup } from './stream-setup.js';

export function takeOver(
  video: HTMLVideoElement,
  request: StreamSetup['request'],
  locate: (address: string) => Located | undefined,
): Steering {
  const listening = new AbortController();
  const { play } = video;
  let file = '';
  let blob = '';
  /** The first <source> when the file was found, if it came from one. */
  let child: string | undefined;
  /** The last address that this script gave the element, until the element has begun to load it. */
  let given = '';
  let playing: AbortController | undefined;
  let player: StreamPlayer | undefined;
  let swaps = 0;

  function swap(address: string, fromSeconds = 0): void {
    const { currentTime, paused, playbackRate, ended } = video;
    swaps++;
    video.src = given = address;
    video.playbackRate = playbackRate;
    if (currentTime || fromSeconds) video.currentTime = currentTime || fromSeconds;
    if (!paused && !ended) video.play().catch(() => {});
  }

  function stop(): void {
    playing?.abort();
    playing = player = undefined;
  }

  function fallBack(): void {
    const isOurs = playing && video.src === blob;
    stop();
    if (isOurs) swap(file);
  }

  async function feed(found: Located, media: MediaSource, signal: AbortSignal): Promise<void> {
    // The cache's own copy matches its routes, wherever this script was bundled.
    const loaded = (await import(
      /* webpackIgnore: true */ /* @vite-ignore */ `${found.server}assets/stream-player.js`
    )) as {
      playStream(setup: StreamSetup): Promise<StreamPlayer>;
    };
    const fail = (): unknown => signal.aborted || fallBack();
    const own = await loaded.playStream({ video, media, found, request, signal, fail });
    if (!signal.aborted) player = own;
  }

  function begin(): void {
    const first = video.querySelector('source')?.src;
    const isOurs = playing && video.src === blob;
    if ((isOurs || video.src === file) && child !== undefined && child !== first) {
      // The page has changed its <source>, which the address that this script set would hide.
      child = undefined;
      stop();
      video.removeAttribute('src');
      return video.load();
    }
    // Otherwise the page has only called load() on the stream.
    if (!isOurs) {
      child = video.src ? undefined : first;
      file = video.src || video.currentSrc || (first ?? '');
    }
    stop();
    const found = file && !/\.(m3u8|mpd)(\?|$)/i.test(file) && locate(file);
    if (!found || !window.MediaSource) return;
    const media = new MediaSource();
    const { signal } = (playing = new AbortController());
    const address = (blob = URL.createObjectURL(media));
    const [, fromSeconds = 0] = /#t=(?:npt:)?([\d.]+)(,|$)/.exec(file) ?? [];
    swap(blob, Number(fromSeconds));
    signal.onabort = () => URL.revokeObjectURL(address);
    feed(found, media, signal).catch(() => signal.aborted || fallBack());
  }

  const on = (type: string, listener: (event: Event) => void): void =>
    video.addEventListener(type, listener, { signal: listening.signal, capture: true });
  on('loadstart', () => (video.src === given && given ? (given = '') : begin()));
  on('emptied', () => video.src || stop());
  on('error', (event) => {
    if (!playing || event.target !== video) return;
    // The page hears only of the file's own errors.
    event.stopImmediatePropagation();
    fallBack();
  });
  // A change of source rejects a pending play(), which the page must not take for a failure.
  video.play = () => {
    const before = swaps;
    return play.call(video).catch((error: unknown) => {
      if (video.error) fallBack();
      if (before === swaps || video.paused) throw error;
      return video.play();
    });
  };
  begin();

  return {
    source: () => (playing ? file : undefined),
    own: () => player?.own(),
    isSlowAt: (seconds) => player?.isSlowAt?.(seconds),
    hold: () => player?.hold?.(),
    steer: (course) => player?.steer(course) ?? false,
    detach() {
      listening.abort();
      fallBack();
      video.play = play;
    },
  };
}
