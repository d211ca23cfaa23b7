import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { openSqlite } from '../../src/common/sqlite.js';
import type { ByteRange } from '../../src/frames/byte-range.js';
import { RangeSet } from '../../src/frames/range-set.js';
import { BlockStore } from '../../src/storage/block-store.js';
import { BLOCK_BYTES as MIB } from '../../src/storage/block.js';
import { borrow, giveBack } from '../../src/storage/buffer-pool.js';
import { openDataFolder } from '../../src/storage/data-folder.js';
import { onDiskBytes, planDisk } from '../../src/storage/disk-space.js';
import { blockBytesOnDisk, blockFiles } from '../support/disk.js';
import { noise } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { stallingDisk } from './stalling-disk.js';

const versions = [noise(3 * MIB, 1), noise(3 * MIB, 2)];
const bytes = versions[0]!;
const span = (start: number, end: number) => ({ start, end });

/** A store with one file open, as an earlier one has left it. */
async function openStore(data = tempDir(), capacityBytes = 100 * MIB) {
  const errors: unknown[] = [];
  const onError = (error: unknown) => void errors.push(error);
  const folder = await openDataFolder(data, planDisk(capacityBytes), onError);
  const { catalog, opened } = folder;
  const options = { capacityBytes, memoryBytes: 0, onError, onLoss() {} };
  const store = new BlockStore(catalog, opened, options);
  const file = store.open(1, await catalog.ask('blocks', 1));
  const close = () => store.close().then(folder.close);
  onTestFinished(close);
  return {
    ...{ data, errors, catalog, store, file, close },
    put: (range: ByteRange, from = bytes) => store.put(file, range, [{ start: 0, data: from }]),
    /** As the pump does, it gives each chunk back. */
    async read({ start, end }: ByteRange) {
      const copies: Buffer[] = [];
      for (let chunk; start < end && (chunk = await store.read(file, { start, end }));) {
        start += chunk.length;
        copies.push(Buffer.from(chunk));
        giveBack(chunk);
      }
      return Buffer.concat(copies);
    },
    async expectTrueAccounts() {
      const sizes = blockFiles(data).map((path) => onDiskBytes(fs.statSync(path).size));
      const diskBytes = sizes.reduce((sum, size) => sum + size, 0);
      expect([store.disk.usedBytes, store.memoryBytes]).toEqual([diskBytes, 0]);
      expect(await catalog.ask('totals')).toMatchObject({ diskBytes });
    },
  };
}

test('after any puts, drops, flushes and restarts it holds what a plain array does', async () => {
  // Coarse edges make ranges meet, and fine ones make holes.
  const edge = (most: number) =>
    fc.oneof(
      fc.nat(most),
      fc.nat(most >> 17).map((n) => n << 17),
    );
  const range = fc
    .tuple(edge(2 * MIB), fc.oneof(edge(MIB - 1), fc.nat(5000)))
    .map(([start, length]) => span(start, start + Math.max(1, length)));
  const kind = fc.oneof(
    { weight: 12, arbitrary: fc.constantFrom('put', 'put', 'drop', 'written', 'read') },
    { weight: 2, arbitrary: fc.constantFrom('pause', 'flush') },
    { weight: 1, arbitrary: fc.constant('restart') },
  );
  const steps = fc.array(fc.tuple(kind, range, fc.nat(1)), { minLength: 60, maxLength: 80 });
  const holds = fc.asyncProperty(steps, async (all) => {
    let own = await openStore();
    const [model, present] = [Buffer.alloc(3 * MIB), new RangeSet()];
    const expectExact = async (within: ByteRange) => {
      expect([...own.file.present]).toEqual([...present]);
      for (const run of present.within(within))
        expect((await own.read(run)).equals(model.subarray(run.start, run.end))).toBe(true);
    };
    for (const [kind, range, version] of [...all, ['restart', span(0, 0), 0] as const]) {
      if (kind === 'put') {
        for (const { start, end } of present.gaps(range))
          versions[version]!.copy(model, start, start, end);
        present.add(range);
        own.put(range, versions[version]);
      } else if (kind === 'drop') {
        present.remove(range);
        own.store.drop(own.file, range);
      } else if (kind === 'read') await expectExact(range);
      // The steps after it cross the write.
      else if (kind === 'written') await Promise.race([own.store.written(), sleep(version)]);
      else if (kind === 'pause') await own.store.written();
      else {
        if (kind === 'restart') own = await own.close().then(() => openStore(own.data));
        await own.store.flush();
        await expectExact(span(0, Infinity));
        await own.expectTrueAccounts();
        expect([blockBytesOnDisk(own.data), own.errors]).toEqual([present.totalBytes, []]);
      }
    }
    await own.close();
  });
  await fc.assert(holds, { seed: 1, numRuns: 5, endOnFailure: true });
});

test('bytes that are being rewritten are not lent out again by their first reader', async () => {
  const makeWrites = stallingDisk();
  const { store, file, put, read } = await openStore();
  put(span(0, MIB));
  await store.flush();
  makeWrites('hang');
  store.drop(file, span(1000, MIB));
  void store.flush();
  await expect.poll(() => store.disk.usedBytes).toBe(onDiskBytes(1000));
  await read(span(0, 1000));
  borrow(MIB).fill(0);
  const again = await read(span(0, 1000));
  makeWrites('work');
  expect(again).toEqual(bytes.subarray(0, 1000));
});

test('new bytes take the room of evicted ones, and are given up when there is none', async () => {
  const { store, file, put, expectTrueAccounts } = await openStore(tempDir(), 2 * MIB);
  put(span(0, 2 * MIB));
  await store.written();
  for (const start of [0, MIB]) store.drop(file, span(start, start + MIB / 2));
  put(span(2 * MIB, 3 * MIB));
  await store.written();
  expect(file.present.totalBytes).toBe(2 * MIB);

  // More than a batch, none of which fits.
  const other = store.open(2);
  for (let start = 0; start < 21 * MIB; start += 3 * MIB)
    store.put(other, span(start, start + 3 * MIB), [{ start, data: bytes }]);
  await expect.poll(() => other.present.totalBytes).toBe(0);
  await store.written();
  await expectTrueAccounts();
});

test('a file with evicted bytes settles when it is asked to, and keeps no descriptor once unloaded', async () => {
  const { store, file, put, read, data } = await openStore();
  put(span(0, 2 * MIB));
  await store.written();
  store.drop(file, span(0, 1000));
  await store.written();
  expect(blockBytesOnDisk(data)).toBe(2 * MIB);
  await expect.poll(() => store.settle(file)).toBe(true);
  expect(blockBytesOnDisk(data)).toBe(2 * MIB - 1000);
  const descriptors = () => fs.readdirSync('/dev/fd').length;
  const before = descriptors();
  await read(span(1000, 2 * MIB));
  expect(descriptors()).toBe(before + 2);
  store.unload(file);
  await expect.poll(descriptors).toBe(before);
});

test.each(['file', 'row'])('the accounts stay true when a %s cannot be written', async (part) => {
  const makeWrites = stallingDisk();
  const first = await openStore();
  first.put(span(0, MIB));
  await first.close();
  const refuse = `CREATE TRIGGER refuse BEFORE INSERT ON blocks BEGIN SELECT raise(ABORT, 'no'); END`;
  if (part === 'file') makeWrites('fail');
  else openSqlite(join(first.data, 'cache/cache.sqlite')).exec(refuse).close();
  const { store, file, put, errors, expectTrueAccounts } = await openStore(first.data);
  put(span(MIB, 3 * MIB));
  await store.flush();
  expect([[...file.present], errors.length > 0]).toEqual([[span(0, MIB)], true]);
  await expectTrueAccounts();
});

test('a flush ends although more bytes keep coming', async () => {
  const { store, file } = await openStore();
  let start = 0;
  let next: NodeJS.Immediate;
  const feed = () => {
    store.put(file, span(start, start + MIB), [{ start, data: bytes }]);
    store.drop(file, span(0, start));
    start += MIB;
    next = setImmediate(feed);
  };
  feed();
  await expect(store.flush()).resolves.toBeUndefined();
  clearImmediate(next!);
});

test('what was meant for one catalog does not reach the next', async () => {
  const { catalog, data } = await openStore();
  fs.rmSync(data, { recursive: true });
  const reopened = catalog.ask('reopen');
  catalog.tell('saveFile', 1, 'late', '{}');
  await reopened;
  catalog.tell('resume');
  catalog.tell('saveFile', 2, 'new', '{}');
  expect(await catalog.ask('knownNames')).toEqual(['new']);
});
