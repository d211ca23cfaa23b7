// How busy the event loop is, and how late it runs. It tells overload, and keeps our own delay out of an origin's round trip.
import { performance } from 'node:perf_hooks';

const TICK_MS = 20;
/** About half a second of ticks. */
const WEIGHT = 1 / 16;

let lagMs = 0;
let busyShare = 0;
let lastMs = performance.now();
let lastIdleMs = performance.nodeTiming.idleTime;

setInterval(() => {
  const nowMs = performance.now();
  // One long pause, as for a collection, must not pass for a crowd.
  const lateMs = Math.min(nowMs - lastMs - TICK_MS, 4 * lagMs + TICK_MS);
  lagMs += WEIGHT * (Math.max(0, lateMs) - lagMs);
  const { idleTime } = performance.nodeTiming;
  busyShare += WEIGHT * (1 - (idleTime - lastIdleMs) / (nowMs - lastMs) - busyShare);
  [lastMs, lastIdleMs] = [nowMs, idleTime];
}, TICK_MS).unref();

/** What a callback that is ready has lately had to wait. */
export function loopLagMs(): number {
  return lagMs;
}

export function loopBusyShare(): number {
  return busyShare;
}
