// The event loop reads new requests only between its turns, and a turn lasts until all that is
// ready has been done. So work in bulk gets a few milliseconds of each, and the rest waits.

const SHARE_MS = 2;

/** Waking all who wait, only for most to wait again, would take the time that they are short of. */
const WOKEN_PER_TURN = 16;

/** A wait this long shows overload. Short turns then halve what gets done, so for a while nobody gives way. */
const OVERLOAD = { waitMs: 150, lastsMs: 3000 };

let begunMs: number | undefined;
let overloadedUntilMs = -Infinity;
/** With the time at which each began to wait. */
const waiting = new Map<() => void, number>();
let wakers = 0;

/** Whether work in bulk has had its share of this turn. */
export function mustGiveWay(): boolean {
  const nowMs = performance.now();
  if (nowMs < overloadedUntilMs) return false;
  if (begunMs !== undefined) return nowMs - begunMs > SHARE_MS;
  begunMs = nowMs;
  setImmediate(() => (begunMs = undefined));
  return false;
}

/** Resolves in a turn that has time left. Those who wait go on in order. */
export async function giveWay(): Promise<void> {
  if (waiting.size === 0 && !mustGiveWay()) return;
  await new Promise<void>((resolve) => {
    waiting.set(resolve, performance.now());
    scheduleWakers();
  });
}

/** One callback for each, since what it has woken runs before the next one does. */
function scheduleWakers(): void {
  for (; wakers < Math.min(WOKEN_PER_TURN, waiting.size); wakers++) setImmediate(wakeNext);
}

function wakeNext(): void {
  wakers--;
  for (const [wake, sinceMs] of waiting) {
    const nowMs = performance.now();
    if (nowMs - sinceMs > OVERLOAD.waitMs) overloadedUntilMs = nowMs + OVERLOAD.lastsMs;
    if (mustGiveWay()) break;
    waiting.delete(wake);
    wake();
    if (nowMs >= overloadedUntilMs) break;
  }
  scheduleWakers();
}
