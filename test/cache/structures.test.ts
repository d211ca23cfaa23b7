import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Heap } from '../../src/common/heap.js';
import { PackedColumn } from '../../src/frames/packed-column.js';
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

test('a packed column gives back every number, whatever their sizes', () => {
  const number = fc.oneof(
    fc.nat(3),
    fc.nat(2 ** 26),
    fc.maxSafeInteger(),
    fc.double({ noNaN: true, noDefaultInfinity: true, min: 1e-9, max: 1e12 }),
  );
  const run = fc.tuple(number, fc.integer({ min: -5000, max: 5000 }), fc.nat(26), fc.nat(300));
  fc.assert(
    fc.property(fc.array(run, { maxLength: 5 }), (runs) => {
      const values = runs.flatMap(([first, step, bits, length]) =>
        Array.from({ length }, (_, i) => first + i * step + ((i * 2654435761) % 2 ** bits)),
      );
      const column = new PackedColumn(values);
      expect(values.map((_, i) => column.at(i))).toEqual(values);
    }),
    { seed: 1 },
  );
  const steady = Float64Array.from({ length: 100_000 }, (_, i) => 1024 * i);
  expect(new PackedColumn(steady).byteLength).toBeLessThan(steady.byteLength / 50);
});
