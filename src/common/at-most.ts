/** An `LRUCache`'s limit on entries. Its own `max` would take the memory for all of them at once. */
export function atMost(count: number): { maxSize: number; sizeCalculation: () => number } {
  return { maxSize: count, sizeCalculation: () => 1 };
}
