// What a viewer sees while the origin is down: papa's choice of frames against cutting off ends,
// with equally many bytes cached. Usage: node dist/bench/outage.js [VIDEO.mp4…]
import { basename } from 'node:path';
import { Cache, DEFAULT_SETTINGS } from '../src/cache/cache.js';
import type { Layout } from '../src/cache/layout.js';
import { TYPICAL_LINK } from '../src/cache/link.js';
import { exactMap } from '../src/frames/table-map.js';
import { gopEnd, sampleEnd, type SampleTable } from '../src/frames/sample-table.js';
import { RangeSet, type ReadonlyRangeSet } from '../src/frames/range-set.js';
import { decodableFrames } from '../src/ingest/dependencies.js';
import { withFileSource } from '../src/ingest/file-source.js';
import { indexFile } from '../src/ingest/index-file.js';
import { measureDistortion } from '../src/ingest/measure-distortion.js';
import { packagePath } from '../src/common/package-path.js';
import { parsePolicy } from '../src/policies/registry.js';
import { psnrOf } from './outage-psnr.js';

/** How much of the suffixes is cached. The header and all prefixes always are. */
const SUFFIX_SHARES = [0.25, 0.5, 0.75];
const ORDERS = ['papa, measured', 'papa, estimated', 'end of each GOP', 'end of each segment'];

/** papa's cache after one request for each segment, and one read of the whole file. */
function papaWith(
  index: SampleTable,
  capacityBytes: number,
): { held: ReadonlyRangeSet; layout: Layout } {
  const cache = new Cache({
    // Chromium's 32 KiB blocks mean nothing to a segment player.
    settings: { ...DEFAULT_SETTINGS, capacityBytes, blockBytes: 1 },
    policy: parsePolicy('papa'),
    nowMs: () => 0,
    random: () => 0.5,
  });
  const video = cache.add({
    name: 'video',
    link: TYPICAL_LINK,
    map: () => exactMap(index),
    index: () => index,
  });
  const layout = video.layout();
  for (const seconds of layout.startSeconds.subarray(0, -1)) {
    cache.stop(cache.start(video, 'viewer', seconds, seconds), 0);
  }
  cache.admit(video, { start: 0, end: index.sizeBytes });
  return { held: video.held, layout };
}

/** Keeps the prefixes, and the same share of the start of each GOP or segment's other frames. */
function cutEnds(layout: Layout, isByGop: boolean, share: number): RangeSet {
  const { index } = layout;
  const held = new RangeSet(layout.outside);
  for (let segment = 0; segment < layout.segmentCount; segment++) {
    held.add(layout.prefixRange(segment));
    const segmentEnd = layout.firstFrame(segment + 1);
    let first = layout.suffixFrame[segment]!;
    for (let gop = layout.firstGop[segment]!; first < segmentEnd; gop++) {
      const end = isByGop ? gopEnd(index, gop) : segmentEnd;
      if (end <= first) continue;
      const { start } = layout.frameRange(segment, first);
      const limit = start + share * (layout.frameRange(segment, end - 1).end - start);
      for (; first < end; first++) {
        const range = layout.frameRange(segment, first);
        if (range.end <= limit) held.add(range);
      }
    }
  }
  return held;
}

/** The least that `cutEnds` can keep without falling below this many bytes. */
function cutEndsTo(layout: Layout, isByGop: boolean, bytes: number): RangeSet {
  let [low, high] = [0, 1];
  while (high - low > 1e-5) {
    const share = (low + high) / 2;
    if (cutEnds(layout, isByGop, share).totalBytes < bytes) low = share;
    else high = share;
  }
  return cutEnds(layout, isByGop, high);
}

function shownWith(index: SampleTable, held: ReadonlyRangeSet): Set<number> {
  const { video, gopStarts } = index;
  const isAtHand = (frame: number): boolean =>
    held.has({ start: video.offsets[frame]!, end: sampleEnd(video, frame) });
  return new Set([...gopStarts.keys()].flatMap((gop) => decodableFrames(index, gop, isAtHand)));
}

async function rowsFor(path: string): Promise<string[][]> {
  const index = await withFileSource(path, indexFile);
  const measured = { ...index, distortion: await measureDistortion(path, index) };
  const { layout } = papaWith(index, index.sizeBytes);
  const leastBytes = cutEnds(layout, false, 0).totalBytes;
  const caches = SUFFIX_SHARES.map((share) => {
    const bytes = Math.round(leastBytes + share * (index.sizeBytes - leastBytes));
    const papas = [measured, index].map((known) => papaWith(known, bytes).held);
    return [...papas, cutEndsTo(layout, true, bytes), cutEndsTo(layout, false, bytes)];
  });
  const shown = caches.flat().map((held) => shownWith(index, held));
  const decibels = await psnrOf(path, index, shown);
  return caches.map((row, i) => {
    const bytes = row.map((held) => held.totalBytes);
    return [
      basename(path),
      `${Math.round((100 * bytes[0]!) / index.sizeBytes)}%`,
      ...row.map((_, order) => decibels[i * ORDERS.length + order]!.toFixed(1)),
      `${(100 * (Math.max(...bytes) / Math.min(...bytes) - 1)).toFixed(2)}%`,
    ];
  });
}

const given = process.argv.slice(2);
const samples = ['sport', 'news', 'movie'].map((name) => packagePath(`media/${name}.mp4`));
const print = (cells: string[]): void => console.log(`| ${cells.join(' | ')} |`);
print(['Video', 'Cached', ...ORDERS.map((order) => `${order} (dB)`), 'Spread in bytes']);
for (const path of given.length > 0 ? given : samples) (await rowsFor(path)).forEach(print);
