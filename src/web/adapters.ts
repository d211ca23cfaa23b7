// What /seekcache.js loads for a page that has an adaptive player.
import type { AttachOptions } from './lib/options.js';
import { steerDash } from './lib/steer-dash.js';
import { steerHls } from './lib/steer-hls.js';
import { steerShaka } from './lib/steer-shaka.js';
import { steerVideojs } from './lib/steer-videojs.js';
import type { Steering } from './lib/steering.js';

/** video.js comes last, since it may be only the controls around one of the others. */
export function adapterFor(video: HTMLVideoElement, players: AttachOptions): Steering | undefined {
  const { hls, shaka, dash, videojs } = players;
  if (hls) return steerHls(hls);
  if (shaka) return steerShaka(shaka, video);
  if (dash) return steerDash(dash);
  return videojs && steerVideojs(videojs, video);
}
