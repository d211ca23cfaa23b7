import type { Cache } from '../../cache/cache.js';
import { secondsAtByte } from '../../frames/seek-map.js';
import type { CachedFile } from '../../proxy/cached-file.js';
import type { Metrics } from '../../proxy/metrics.js';
import type { Viewings } from '../viewings.js';
import type { Client, Watch } from '../watch.js';
import type { LadderViewings } from './ladder-viewings.js';

export interface WatchParts {
  readonly cache: Pick<Cache, 'start' | 'read' | 'stop'>;
  readonly viewings: Pick<Viewings, 'watch'>;
  readonly ladderViewings: Pick<LadderViewings, 'read'>;
  readonly metrics: Pick<Metrics, 'addWait'>;
}

/** Like `Viewings.watch`, but a read of a ladder's file counts for its title. */
export interface Watches {
  /** `isSound` says that it reads only the sound that goes with the pictures at `start`. */
  watch(
    file: CachedFile,
    client: Client,
    start: number,
    isPart?: boolean,
    isSound?: boolean,
  ): Watch;
}

export function watchTitles(parts: WatchParts): Watches {
  return {
    watch: (file, client, start, isPart, isSound) =>
      file.video.place && !file.isDiscarded
        ? watchSegment(parts, file, client, start, isSound)
        : parts.viewings.watch(file, client, start, isPart),
  };
}

function watchSegment(
  parts: WatchParts,
  file: CachedFile,
  client: Client,
  start: number,
  isSound = false,
): Watch {
  const { cache, ladderViewings, metrics } = parts;
  const { video } = file;
  const isAwaited = !isSound && ladderViewings.read(video.place!, client, start);
  const startedMs = performance.now();
  // To a policy that knows no ladders, and to a tier, each request is a short viewing of its file.
  const viewing = cache.start(video, client.address, secondsAtByte(video.map(), start));
  let reached = start;
  return {
    viewing,
    read: (range) => cache.read(viewing, range),
    sent: (end) => void (reached = end),
    end() {
      if (isAwaited && reached > start) metrics.addWait(performance.now() - startedMs);
      const endSeconds = file.isDiscarded ? 0 : secondsAtByte(video.map(), reached);
      cache.stop(viewing, Math.max(0, endSeconds - viewing.startSeconds));
    },
  };
}
