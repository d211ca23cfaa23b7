// The event loop reads new requests only between its turns, and a turn lasts until all that is
// ready has been done. So work in bulk gets a few milliseconds of each, and the rest waits.
import { setImmediate as nextTurn } from 'node:timers/promises';

const SHARE_MS = 2;

let begunMs: number | undefined;

/** Whether work in bulk has had its share of this turn. */
export function mustGiveWay(): boolean {
  if (begunMs !== undefined) return performance.now() - begunMs > SHARE_MS;
  begunMs = performance.now();
  setImmediate(() => (begunMs = undefined));
  return false;
}

/** Resolves in a turn that has time left. Those who wait go on in order. */
export async function giveWay(): Promise<void> {
  while (mustGiveWay()) await nextTurn();
}
