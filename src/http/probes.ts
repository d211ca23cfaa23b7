// A media server scans its library with ffprobe, which asks for a whole file, reads a little and hangs up.
import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ByteRange } from '../frames/byte-range.js';
import type { CachedFile } from '../proxy/cached-file.js';

/** ffmpeg has the same name as ffprobe, and shows that it is playing by staying this long. */
const PROBE_MS = 1000;

/** Whether this may be a scan of a video that nobody has watched yet. */
export function mayBeProbe({ headers }: IncomingMessage, file: CachedFile | undefined): boolean {
  const isUnwatched = file?.metadata.isDormant === true && file.isOneVersion;
  return isUnwatched && /^(Lavf\/|MediaInfo)/.test(headers['user-agent'] ?? '');
}

/** Gives the cached start of a range, and reads on as a viewer only for a client that is still there. */
export async function* cachedFirst(
  file: CachedFile,
  { start, end }: ByteRange,
  read: (range: ByteRange, isWatched: boolean) => AsyncIterable<Buffer>,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  const untilMs = performance.now() + PROBE_MS;
  const gap = Math.min(end, file.readable.firstGapFrom(start));
  if (gap > start) yield* read({ start, end: gap }, false);
  if (gap === end) return;
  if (gap > start) await sleep(Math.max(0, untilMs - performance.now()), undefined, { signal });
  yield* read({ start: gap, end }, true);
}
