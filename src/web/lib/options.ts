import type { DashPlayer } from './steer-dash.js';
import type { HlsPlayer } from './steer-hls.js';
import type { ShakaPlayer } from './steer-shaka.js';
import type { VideojsPlayer } from './steer-videojs.js';

export interface AttachOptions {
  /** Plays the element's file as a stream, so that seeks can start on the cache's low rendition. */
  readonly stream?: boolean;
  /** The playlist's address, for players whose element shows only a blob. */
  readonly src?: string;
  /** The page's player, which names the playlist and lets a seek begin on a lower rendition. */
  readonly hls?: HlsPlayer | undefined;
  readonly shaka?: ShakaPlayer | undefined;
  readonly dash?: DashPlayer | undefined;
  readonly videojs?: VideojsPlayer | undefined;
  /** An element that spans the video's duration. The cache fetches where the pointer rests on it. */
  readonly seekBar?: Element | null | undefined;
  /** The cache's address. A bundle needs it for `--at-root`, or for a mount path with /media/ in it. */
  readonly server?: string;
  /** How long the server may take to name a start before the seek goes ahead without it. */
  readonly timeoutMs?: number;
  /** As for `fetch`. By default the element's `crossorigin` and the server's answer decide. */
  readonly credentials?: RequestCredentials;
  /** For a player that sends a token, such as `Authorization`. */
  readonly headers?: HeadersInit | (() => HeadersInit);
  /** False keeps the script from telling the server how long each seek took. */
  readonly reportWaits?: boolean;
}
