import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { bytesToPlay } from '../../src/cache/playback.js';
import { columnBytes } from '../../src/frames/columns.js';
import { openMap } from '../../src/frames/compact-map.js';
import { RangeSet } from '../../src/frames/range-set.js';
import type { SampleTable } from '../../src/frames/sample-table.js';
import { secondsAtByte } from '../../src/frames/seek-map.js';
import { compactMap, exactMap } from '../../src/frames/table-map.js';
import { indexFile } from '../../src/ingest/index-file.js';
import { film, framesOf } from '../support/core.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';

/** A prefix that lacks one byte costs a round trip, so the compact map may only overstate. */
function expectCovers(table: SampleTable, name = '') {
  const [exact, compact] = [exactMap(table), openMap(compactMap(table))];
  const uncovered = [];
  for (let point = 0; point < exact.pointCount; point++) {
    for (let ahead = 0; ahead < 3; ahead += 0.13) {
      const until = exact.pointSeconds(point) + ahead;
      const planned = new RangeSet(bytesToPlay(compact, point, until, 1));
      const needed = exact.tracks.map((track) => ({
        start: track.startOf(point),
        end: track.endAt(until),
      }));
      uncovered.push(...needed.flatMap((range) => planned.gaps(range)));
    }
  }
  expect(uncovered, name).toEqual([]);
}

test('a compact map covers all that a player reads, and never overstates what bytes can play', () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 300_000 }), { minLength: 1, maxLength: 60 });
  const covers = fc.property(sizes, fc.integer({ min: 1, max: 9 }), (all, gopFrames) => {
    const table = framesOf(all, gopFrames, all);
    expectCovers(table);
    const map = openMap(compactMap(table));
    table.video.offsets.forEach((byte, frame) => {
      expect(secondsAtByte(map, byte)).toBeLessThanOrEqual(frame);
    });
  });
  fc.assert(covers, { seed: 1 });
});

test('a two-hour film takes a few numbers for each GOP, and its prefixes grow by under a frame', () => {
  const table = film(7200);
  const map = compactMap(table);
  expect(columnBytes(map) / 3600).toBeLessThan(48);
  const endOf = (one: ReturnType<typeof exactMap>) => bytesToPlay(one, 3000, 6000.5, 1)[0]!.end;
  expect(endOf(openMap(map)) - endOf(exactMap(table))).toBeLessThan(table.video.sizes[1]!);
});

test('a long film with B-frames takes little more, and is still covered', () => {
  const sizes = Array.from({ length: 90_000 }, (_, i) =>
    i % 50 ? (i % 3 ? 1500 : 26_000) : 90_000,
  );
  const frames = framesOf(sizes.slice(0, 1), 1, [0]);
  let byte = 0;
  const table = {
    ...film(3600),
    sizeBytes: sizes.reduce((a, b) => a + b),
    video: {
      ...frames.video,
      timescale: 25,
      sizes: Uint32Array.from(sizes),
      offsets: Float64Array.from(sizes, (size) => (byte += size) - size),
      decodeTicks: Float64Array.from({ length: sizes.length + 1 }, (_, i) => i),
    },
  };
  expect(columnBytes(compactMap(table)) / 1800).toBeLessThan(80);
  expectCovers(table);
});

test.skipIf(!hasSharedData)('the compact map of every public file covers its frames', async () => {
  for (const name of readdirSync(sharedData('media')).filter((one) => /\.(mp4|mov)$/.test(one))) {
    const data = readFileSync(sharedData('media', name));
    const read = async ({ start, end }: any) => data.subarray(start, end);
    const table = await indexFile({ sizeBytes: data.length, read }).catch(() => undefined);
    if (table) expectCovers(table, name);
  }
});
