import { steerLadder, type Choice } from './steer-ladder.js';
import type { Steering } from './steering.js';

interface Playlist {
  readonly id: string;
}

interface Representation extends Choice {
  readonly playlist: Playlist;
  enabled(): boolean;
}

/** video.js's own engine for HLS and DASH. Each source gets a new one, and a plain file none. */
interface Vhs {
  readonly playlists?: { media(next?: Playlist): Playlist | undefined };
  representations?(): Representation[];
  readonly mediaSource?: MediaSource;
  selectPlaylist(): Playlist;
  /** Has it look for the next segment. The element is not played. */
  play?(): void;
  /** Has it drop what it is loading, unless this moment is buffered. */
  setCurrentTime?(seconds: number): void;
}

/** The part of a video.js player that is used. */
export interface VideojsPlayer {
  el(): Element;
  tech(safety: true): unknown;
  currentSrc(): string;
  isDisposed(): boolean;
  on(event: string, listener: () => void): void;
  off(event: string, listener: () => void): void;
}

export function steerVideojs(player: VideojsPlayer, video: HTMLVideoElement): Steering {
  let unpin: (() => void) | undefined;
  /** The playlist that a seek is to begin on has yet to arrive. */
  let isSwitching = false;
  const engine = (): Vhs | undefined =>
    player.isDisposed() ? undefined : (player.tech(true) as { vhs?: Vhs } | undefined)?.vhs;
  const all = (): Representation[] =>
    (engine()?.playlists?.media() && engine()!.representations?.()) || [];
  const enabled = (): Representation[] => all().filter((one) => one.enabled());

  const steering = steerLadder<Representation>({
    source: () => player.currentSrc() || undefined,
    current: () => all().find(({ id }) => id === engine()!.playlists!.media()!.id),
    below: (own) => enabled().filter(({ bandwidth }) => bandwidth < own.bandwidth),
    // Quality menus choose by disabling the others.
    isFree: () => enabled().length > 1,
    pin({ id }, isForSeek) {
      unpin?.();
      const vhs = engine()!;
      const { selectPlaylist } = vhs;
      // Its playlist is another object once it has loaded. One that has failed is no longer enabled.
      const pinned = (): Playlist =>
        enabled().find((one) => one.id === id)?.playlist ?? selectPlaylist();
      vhs.selectPlaylist = pinned;
      const pinning = new AbortController();
      // If its buffer is still being emptied when it first looks, it would not look again for 500 ms.
      const nudge = (): unknown => video.ended || vhs.playlists!.media()?.id !== id || vhs.play?.();
      for (const buffer of Array.from(vhs.mediaSource?.sourceBuffers ?? []))
        buffer.addEventListener('updateend', nudge, { signal: pinning.signal });
      unpin = () => {
        pinning.abort();
        vhs.selectPlaylist = selectPlaylist;
      };
      isSwitching = false;
      vhs.playlists!.media(pinned());
      isSwitching = isForSeek && vhs.playlists!.media()?.id !== id;
    },
    unpin() {
      unpin?.();
      unpin = undefined;
    },
  });
  const listeners = Object.entries({
    loadstart: steering.handBack,
    // Meanwhile the seek has had it ask for a segment of the old rendition, which it would wait for.
    mediachange() {
      if (isSwitching && video.seeking) engine()?.setCurrentTime?.(video.currentTime);
      isSwitching = false;
    },
    // It comes with each appended segment, before the next is picked.
    progress() {
      const { buffered } = video;
      for (let i = 0; i < buffered.length; i++)
        steering.onLoaded(buffered.start(i), buffered.end(i));
    },
  });
  for (const [event, listener] of listeners) player.on(event, listener);

  return {
    ...steering,
    detach() {
      steering.handBack();
      for (const [event, listener] of listeners) player.off(event, listener);
    },
  };
}
