import fc from 'fast-check';
import { expect, test } from 'vitest';
import { planFetches } from '../../src/cache/fetch-plan.js';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import { RangeSet } from '../../src/frames/range-set.js';

const range = fc
  .tuple(fc.nat(4_000_000), fc.integer({ min: 1, max: 900_000 }))
  .map(([start, length]) => ({ start, end: start + length }));
const situation = fc.record({
  wanted: range,
  cached: fc.array(range, { maxLength: 6 }).map((ranges) => new RangeSet(ranges)),
  inFlight: fc.array(range, { maxLength: 3 }),
});
const rest = { link: TYPICAL_LINK, arrivedOf: ({ start }: { start: number }) => start };

test("a reader's plan is in order, starts on missing bytes, and covers the byte it waits for", () => {
  fc.assert(
    fc.property(situation, ({ wanted, cached, inFlight }) => {
      const plan = planFetches({ ...rest, wanted, cached, inFlight });
      let at = wanted.start;
      for (const { start, end, joins } of plan) {
        expect(start >= at && start < end && start < wanted.end).toBe(true);
        expect(cached.firstGapFrom(start)).toBe(start);
        if (!joins) expect(end).toBeLessThanOrEqual(wanted.end);
        at = end;
      }
      const firstGap = cached.firstGapFrom(wanted.start);
      expect(plan[0]?.start).toBe(firstGap < wanted.end ? firstGap : undefined);
      const own = plan.map((fetch) => fetch.joins ?? fetch);
      expect(
        planFetches({ ...rest, wanted, cached, inFlight: [...inFlight, ...own], own }),
      ).toEqual([]);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('a prefetch asks for exactly what is neither cached nor on its way', () => {
  fc.assert(
    fc.property(situation, ({ wanted, cached, inFlight }) => {
      const plan = planFetches({ ...rest, wanted, cached, inFlight, windowBytes: Infinity });
      const asked = new RangeSet(plan.filter(({ joins }) => !joins));
      expect([...asked]).toEqual(new RangeSet([...cached, ...inFlight]).gaps(wanted));
    }),
    { seed: 1, numRuns: 500 },
  );
});
