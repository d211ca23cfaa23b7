import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 4;
const ITEMS_PER_LOOK = 64;

/** Goes through a long list, and lets requests be served in between. */
export async function eachInSlices<Item>(
  items: Iterable<Item>,
  work: (item: Item) => void,
): Promise<void> {
  let [count, begunMs] = [0, performance.now()];
  for (const item of items) {
    work(item);
    if (++count % ITEMS_PER_LOOK > 0 || performance.now() - begunMs < SLICE_MS) continue;
    await setImmediate();
    begunMs = performance.now();
  }
}
