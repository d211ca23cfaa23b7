import { statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Catalog } from '../../src/storage/catalog.js';
import { openDataFolder } from '../../src/storage/data-folder.js';
import { planDisk } from '../../src/storage/disk-space.js';
import { Popularity } from '../../src/storage/popularity.js';
import { squeeze, unsqueeze } from '../../src/frames/squeeze.js';
import { noise } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const plan = planDisk(10_000_000);

test('a catalog that breaks in use starts again, and gives out no id twice', () => {
  const path = join(tempDir(), 'cache.sqlite');
  const errors: unknown[] = [];
  const catalog = new Catalog(path, 4e6, (error) => errors.push(error));
  onTestFinished(() => catalog.file.close());
  const id = ++catalog.lastId;
  catalog.saveFile(id, 'a', '{}');
  // Larger than SQLite's own page cache, so that reading it has to go to the file.
  catalog.saveIndex(id, noise(10), { data: noise(20_000_000), isSqueezed: false }, Infinity);
  expect(catalog.file.reopen()).toBe(false);
  truncateSync(path, 8192);
  expect(catalog.table(id)).toBeUndefined();
  expect(errors).not.toEqual([]);
  expect(catalog.file.reopen()).toBe(true);
  expect(catalog.knownNames()).toEqual([]);
  expect(catalog.lastId).toBe(id);
});

test('popularity levels off, and its oldest viewings go first', () => {
  const path = join(tempDir(), 'popularity.sqlite');
  const popularity = new Popularity(path, plan.logBytes, (error) =>
    expect.unreachable(String(error)),
  );
  for (let i = 0; i < 10_000; i++) {
    const viewing = { atMs: i, positionSeconds: i / 7, watchedSeconds: 1.5, isExact: false };
    popularity.saveViewing(i + 1, `video-${i % 100}.mp4`, viewing);
    if (i % 200 === 199) popularity.tidy(plan.historyBytes);
  }
  const times = popularity.pastOf('video-99.mp4').viewings.map(([, { atMs }]) => atMs);
  popularity.file.close();
  expect(times.at(-1)).toBe(9999);
  expect(times[0]).toBeGreaterThan(3000);
  expect(statSync(path).size).toBeLessThan(1.2 * plan.historyBytes);
});

test('a viewing that is not a number is left out, and costs no other', async () => {
  const { history, close } = await openDataFolder(tempDir(), plan, (error) =>
    expect.unreachable(String(error)),
  );
  onTestFinished(close);
  const viewing = { atMs: 1, positionSeconds: 2, watchedSeconds: 3, isExact: true };
  history.record('a', viewing);
  history.record('a', { ...viewing, watchedSeconds: NaN });
  expect(history.of('a')).toEqual([viewing]);
});

test('squeezed data of any length comes back the same', () => {
  const roundTrips = fc.property(fc.uint8Array({ maxLength: 200, size: 'max' }), (bytes) => {
    expect(unsqueeze(squeeze(Buffer.from(bytes)))).toEqual(Buffer.from(bytes));
  });
  fc.assert(roundTrips, { seed: 1 });
});
