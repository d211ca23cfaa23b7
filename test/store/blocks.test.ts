import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RangeSet } from '../../src/frames/range-set.js';
import { BlockReader } from '../../src/store/block-reader.js';
import { blockRange, compacted, packBlock, writeBlock } from '../../src/store/block.js';
import { Remover } from '../../src/store/remover.js';
import { noise } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

test('a block reads back whatever pieces it was written from', async () => {
  const data = noise(400_000);
  const path = join(tempDir(), 'block');
  const range = fc
    .tuple(fc.nat(199_999), fc.integer({ min: 1, max: 200_000 }))
    .map(([start, length]) => ({ start, end: start + length }));
  const pieceOf = ({ start, end }: { start: number; end: number }) => ({
    start,
    data: data.subarray(start, end),
  });
  const inHex = (pieces?: { start: number; data: Buffer }[]) =>
    pieces?.map((piece) => `${piece.start} ${piece.data.toString('hex')}`);
  await fc.assert(
    fc.asyncProperty(fc.array(range, { minLength: 1 }), fc.nat(199_999), async (ranges, hole) => {
      const kept = new RangeSet(ranges);
      kept.remove({ start: hole, end: hole + 1000 });
      fc.pre(kept.totalBytes > 0);
      const { row, pieces } = packBlock(1, 0, [...kept], ranges.map(pieceOf));
      await writeBlock(
        path,
        pieces.map((piece) => piece.data),
      );
      const expected = inHex([...kept].map(pieceOf));
      const reader = new BlockReader(() => 0);
      expect(inHex(await reader.read(path, 1, row, blockRange(0)))).toEqual(expected);
      expect(inHex(reader.readNow(path, row, blockRange(0), Buffer.alloc))).toEqual(expected);
      expect(inHex(compacted(row, pieces))).toEqual(expected);
    }),
    { seed: 1, numRuns: 60 },
  );
});

test('a block is read on the spot only once it is known, and while the disk is quick', async () => {
  const data = noise(200_000);
  const path = join(tempDir(), 'block');
  const range = { start: 70_000, end: 70_010 };
  const { row } = packBlock(1, 0, [{ start: 0, end: data.length }], [{ start: 0, data }]);
  await writeBlock(path, [data]);
  const clock = { nowMs: 0, stepMs: 0 };
  const reader = new BlockReader(() => (clock.nowMs += clock.stepMs));
  const readNow = () => reader.readNow(path, row, range, Buffer.alloc)?.[0]?.start;
  expect(readNow()).toBeUndefined();
  await reader.read(path, 1, row, range);
  expect(readNow()).toBe(65_536);

  // A read of 100 ms is paid for in 5 s, and one second of that may be owed.
  clock.stepMs = 100;
  expect(readNow()).toBe(65_536);
  clock.stepMs = 0;
  clock.nowMs += 3800;
  expect(readNow()).toBeUndefined();
  expect(await reader.read(path, 1, row, range)).toHaveLength(1);
  clock.nowMs += 200;
  expect(readNow()).toBe(65_536);

  data[70_005]! ^= 1;
  writeFileSync(path, data);
  expect(readNow()).toBeUndefined();
  expect(await reader.read(path, 1, row, range)).toBeUndefined();
});

test('a removed name is gone at once, and no handle stays open', async () => {
  const folder = tempDir();
  const paths = Array.from({ length: 100 }, (_, i) => join(folder, String(i)));
  for (const path of paths.slice(2)) writeFileSync(path, 'bytes');
  mkdirSync(join(paths[1]!, 'inner'), { recursive: true });
  const handles = () => readdirSync('/dev/fd').length;
  const before = handles();
  const remover = new Remover();
  for (const path of paths) remover.remove(path);
  expect(paths.filter(existsSync)).toEqual([]);
  expect(remover.isBehind).toBe(true);
  await remover.freed;
  expect(handles()).toBeLessThanOrEqual(before);
});
