// The event loop reads new requests only between its turns, and a turn lasts until all that is
// ready has been done. So work in bulk gets a few milliseconds of each, and the rest waits.

const SHARE_MS = 2;

/** Waking all who wait, only for most to wait again, would take the time that they are short of. */
const WOKEN_PER_TURN = 16;

let begunMs: number | undefined;
const waiting = new Set<() => void>();
let wakers = 0;

/** Whether work in bulk has had its share of this turn. */
export function mustGiveWay(): boolean {
  if (begunMs !== undefined) return performance.now() - begunMs > SHARE_MS;
  begunMs = performance.now();
  setImmediate(() => (begunMs = undefined));
  return false;
}

/** Resolves in a turn that has time left. Those who wait go on in order. */
export async function giveWay(): Promise<void> {
  if (waiting.size === 0 && !mustGiveWay()) return;
  await new Promise<void>((resolve) => {
    waiting.add(resolve);
    scheduleWakers();
  });
}

/** One callback for each, since what it has woken runs before the next one does. */
function scheduleWakers(): void {
  for (; wakers < Math.min(WOKEN_PER_TURN, waiting.size); wakers++) setImmediate(wakeNext);
}

function wakeNext(): void {
  wakers--;
  const [next] = waiting;
  if (next && !mustGiveWay()) {
    waiting.delete(next);
    next();
  }
  scheduleWakers();
}
