// What /seekcache.js and the stream player, which it loads later, hand each other.
import type { Located } from './locate.js';
import type { Steering } from './steering.js';

export interface StreamSetup {
  readonly video: HTMLVideoElement;
  readonly media: MediaSource;
  readonly found: Located;
  readonly signal: AbortSignal;
  /** Asks the cache, with the viewer's login. */
  request(this: void, url: string, signal: AbortSignal): Promise<Response>;
  /** Gives the element its file back. */
  fail(this: void): void;
}

export type StreamPlayer = Pick<Steering, 'own' | 'isSlowAt' | 'hold' | 'steer'>;
