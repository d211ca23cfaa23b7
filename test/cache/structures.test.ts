import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Heap } from '../../src/common/heap.js';
import { RangeSet } from '../../src/frames/range-set.js';

const SIZE = 6000;
const range = (maxLength: number) =>
  fc
    .tuple(fc.noBias(fc.nat(SIZE - 1)), fc.nat(maxLength))
    .map(([start, length]) => ({ start, end: Math.min(SIZE, start + length) }));

function runsOf(bits: Uint8Array, bit: number, { start, end }: { start: number; end: number }) {
  const runs: { start: number; end: number }[] = [];
  for (let i = start; i < end; i++) {
    if (bits[i] !== bit) continue;
    if (runs.at(-1)?.end === i) runs.at(-1)!.end++;
    else runs.push({ start: i, end: i + 1 });
  }
  return runs;
}

test('a range set agrees with one bit per byte, also with enough holes to fill many pages', () => {
  const edit = fc.tuple(fc.boolean(), fc.oneof({ arbitrary: range(4), weight: 150 }, range(2500)));
  const edits = fc.array(edit, { minLength: 1500, maxLength: 1500 });
  fc.assert(
    fc.property(edits, fc.array(range(900), { minLength: 10 }), (changes, probes) => {
      const set = new RangeSet();
      const bits = new Uint8Array(SIZE);
      for (let start = 0; start < SIZE; start += 4) {
        set.add({ start, end: start + 2 });
        bits.fill(1, start, start + 2);
      }
      const wrongCounts = changes.filter(([isAdd, { start, end }]) => {
        const changed = bits.subarray(start, end).filter((bit) => bit !== Number(isAdd)).length;
        bits.fill(Number(isAdd), start, end);
        return (isAdd ? set.add({ start, end }) : set.remove({ start, end })) !== changed;
      });
      expect(wrongCounts).toEqual([]);
      expect([...set]).toEqual(runsOf(bits, 1, { start: 0, end: SIZE }));
      expect(set.totalBytes).toBe(bits.reduce((sum, bit) => sum + bit, 0));
      for (const probe of probes) {
        expect(set.within(probe)).toEqual(runsOf(bits, 1, probe));
        expect(set.gaps(probe)).toEqual(runsOf(bits, 0, probe));
        expect(set.has(probe)).toBe(runsOf(bits, 0, probe).length === 0);
      }
      const { totalBytes } = set;
      expect([set.remove({ start: 0, end: Infinity }), set.totalBytes]).toEqual([totalBytes, 0]);
    }),
    { seed: 1, numRuns: 15 },
  );
});

test('a heap gives its items in key order, whatever was re-keyed or removed', () => {
  const edit = fc.tuple(fc.nat(40), fc.option(fc.nat(10)));
  fc.assert(
    fc.property(fc.array(edit, { maxLength: 200, size: 'max' }), (edits) => {
      const heap = new Heap<number>();
      const keys = new Map<number, number>();
      for (const [item, key] of edits) {
        if (key === null) heap.delete(item);
        else heap.set(item, key, item);
        if (key === null) keys.delete(item);
        else keys.set(item, key);
      }
      const order = [];
      for (let least; (least = heap.least) !== undefined; heap.delete(least)) order.push(least);
      expect(order).toEqual([...keys.keys()].sort((a, b) => keys.get(a)! - keys.get(b)! || a - b));
    }),
    { seed: 1 },
  );
});
