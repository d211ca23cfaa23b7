// A browser would load one of the small clips whole, and flush a small cache in doing so. The demo's
// players are therefore sent a few seconds at a time, as they play. Both sides get the same.
import type { RequestHandler } from 'express';
import { LRUCache } from 'lru-cache';
import { setTimeout as sleep } from 'node:timers/promises';
import { bytesToPlay, PLAYER_BLOCK_BYTES } from '../cache/playback.js';
import type { CachedFile } from '../proxy/cached-file.js';
import { pointAt, secondsAtByte } from '../frames/seek-map.js';
import { queryText } from '../http/request.js';
import { decodePath } from '../upstream/clean-path.js';

const PIECE_SECONDS = 10;
/** A piece is let through this long before it is needed, which covers the slowest link's delay. */
const LEAD_SECONDS = 7;

/** Loading a header reads on into the first seconds, so those come in small pieces, and at once. */
const OPENING_SECONDS = 2;

/** What a player reads before it can seek. */
export function openingBytes(file: CachedFile): number {
  return pieceEnd(file, 0, 2 * OPENING_SECONDS);
}

function pieceEnd({ video, sizeBytes }: CachedFile, start: number, lengthSeconds: number): number {
  const map = video.map();
  const from = secondsAtByte(map, start);
  const until = from + lengthSeconds;
  const { end } = bytesToPlay(map, pointAt(map, from), until, PLAYER_BLOCK_BYTES).at(-1)!;
  return until >= map.durationSeconds || end <= start ? sizeBytes : end;
}

/** Goes before `/media`. It acts on URLs with a `take`, which the page makes anew for each seek. */
export function paceTakes(fileOf: (name: string) => CachedFile | undefined): RequestHandler {
  const nextPieces = new LRUCache<string, { start: number; dueMs: number }>({ max: 1000 });
  return async (request, response, next) => {
    const take = queryText(request, 'take');
    const start = Number(/^bytes=(\d+)-$/.exec(request.headers.range ?? '')?.[1]);
    const file = take && fileOf(decodePath(request.path.slice(1)));
    if (!file || !file.isIndexed || !(start < file.sizeBytes)) return next();

    const seconds = secondsAtByte(file.video.map(), start);
    const isOpening = seconds < 3 * OPENING_SECONDS;
    const end = pieceEnd(file, start, isOpening ? OPENING_SECONDS : PIECE_SECONDS);
    request.headers.range = `bytes=${start}-${end - 1}`;
    response.set('Cache-Control', 'no-store');

    const expected = nextPieces.get(take);
    const followsOn = expected?.start === start;
    const nowMs = Date.now();
    const dueMs = followsOn ? Math.max(nowMs, expected.dueMs) : nowMs;
    const gapSeconds = followsOn ? PIECE_SECONDS : PIECE_SECONDS - LEAD_SECONDS;
    if (!isOpening) nextPieces.set(take, { start: end, dueMs: dueMs + 1000 * gapSeconds });
    if (dueMs > nowMs) await sleep(dueMs - nowMs, undefined, { ref: false });
    if (!response.destroyed) next();
  };
}
