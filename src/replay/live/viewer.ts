import { setTimeout as sleep } from 'node:timers/promises';
import { PLAYER_BLOCK_BYTES } from '../../cache/playback.js';
import { hasCode, SeekcacheError } from '../../common/errors.js';
import { readAll } from '../../upstream/origin.js';
import type { Outcome } from '../measures.js';
import { Playhead } from '../playhead.js';
import type { Seek } from '../workload/workload.js';
import type { Target } from './target.js';

const PACE_MS = 100;
/** A server that does not say whether a start was cached is judged by this wait. */
const INSTANT_MS = 100;

export interface ViewerOptions {
  /** A name for the session that is fit for a header. */
  readonly viewer: string;
  readonly isOpening: boolean;
  readonly readAheadSeconds: number;
  readonly signal: AbortSignal;
}

/** Asks where to start, reads from there at the pace of playback, and hangs up. */
export async function watch(target: Target, seek: Seek, options: ViewerOptions): Promise<Outcome> {
  const { viewer, signal } = options;
  const { video, positionSeconds, watchSeconds } = seek;
  const askedMs = performance.now();
  const answer = await target.seek(video.name, positionSeconds, viewer, signal);
  const startSeconds = Math.min(positionSeconds, answer?.start ?? Infinity);
  const playhead = new Playhead(video.index, {
    ...options,
    startSeconds,
    endSeconds: positionSeconds + watchSeconds,
    blockBytes: PLAYER_BLOCK_BYTES,
  });
  for (const range of playhead.preliminaries) {
    await readAll((await target.read(video.name, range, viewer, signal)).body);
  }
  await play(target, video.name, playhead, options);
  const waitMs = playhead.pictureMs! - askedMs;
  const isDelayed = answer ? !answer.cached : waitMs > INSTANT_MS;
  const earlySeconds = positionSeconds - startSeconds;
  return { waitMs, stallMs: playhead.stallMs, earlySeconds, isDelayed };
}

async function play(
  target: Target,
  video: string,
  playhead: Playhead,
  options: ViewerOptions,
): Promise<void> {
  const hangUp = new AbortController();
  const stop = (): void => hangUp.abort();
  const { signal } = hangUp;
  let timer: NodeJS.Timeout | undefined;
  options.signal.throwIfAborted();
  options.signal.addEventListener('abort', stop);
  try {
    let byte = playhead.firstByte;
    for await (const chunk of readFrom(target, video, byte, options.viewer, signal)) {
      const nowMs = performance.now();
      playhead.receive((byte += chunk.length), () => nowMs);
      if (playhead.leaveMs !== undefined) timer ??= setTimeout(stop, playhead.leaveMs - nowMs);
      while (byte >= playhead.limitByte(performance.now())) await sleep(PACE_MS, null, { signal });
    }
    if (!timer) throw new SeekcacheError('origin-changed', `${video} is shorter than it was.`);
    await sleep(playhead.leaveMs! - performance.now(), null, { signal });
  } catch (error) {
    options.signal.throwIfAborted();
    if (!signal.aborted) throw error;
  } finally {
    options.signal.removeEventListener('abort', stop);
    clearTimeout(timer);
    stop();
  }
}

/** As a browser does, it asks again when a response that was getting somewhere is cut. */
async function* readFrom(
  target: Target,
  video: string,
  firstByte: number,
  viewer: string,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  for (let byte = firstByte; ;) {
    const start = byte;
    try {
      for await (const chunk of (await target.read(video, { start, end: Infinity }, viewer, signal))
        .body) {
        byte += chunk.length;
        yield chunk;
      }
      return;
    } catch (error) {
      if (byte === start || !hasCode(error, 'unavailable')) throw error;
    }
  }
}
