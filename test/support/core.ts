import { Cache, DEFAULT_SETTINGS } from '../../src/cache/cache.js';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import type { CacheSettings } from '../../src/cache/policy.js';
import type { PastViewing, Video } from '../../src/cache/video.js';
import type { ByteRange } from '../../src/frames/byte-range.js';
import type { SampleTable } from '../../src/frames/sample-table.js';
import { openMap } from '../../src/frames/compact-map.js';
import { compactMap } from '../../src/frames/table-map.js';
import { syntheticIndex } from '../../src/frames/synthetic-index.js';
import { parsePolicy } from '../../src/policies/registry.js';

export function sourceOf(index: SampleTable, link = TYPICAL_LINK, name = 'video') {
  const map = openMap(compactMap(index));
  return { name, link, map: () => map, index: () => index };
}

/** The core with a clock that the test moves. */
export function newCore(
  policy: string,
  settings: Partial<CacheSettings> & { capacityBytes: number },
) {
  const clock = { ms: 0 };
  const cache = new Cache({
    settings: { ...DEFAULT_SETTINGS, ...settings },
    policy: parsePolicy(policy),
    nowMs: () => clock.ms,
    random: () => 0.5,
  });
  return {
    cache,
    clock,
    add: (
      index: SampleTable,
      link = TYPICAL_LINK,
      held: ByteRange[] = [],
      past: PastViewing[] = [],
    ) => cache.add(sourceOf(index, link), held, past),
    /** Counts seeks, without reading. */
    seek(video: Video, seconds: number, times = 1) {
      for (let i = 0; i < times; i++) cache.stop(cache.start(video, 's', seconds, seconds), 0);
    },
    /** Grants the policy's wishes until it has none, and returns the bytes that took. */
    warm() {
      let bytes = 0;
      for (
        let round = 0, wanted;
        (wanted = cache.wanted(1e6)).length > 0 || cache.isPlanning;
        round++
      ) {
        if (round > 10_000) throw new Error('The policy never stops wanting.');
        for (const { video, range } of wanted) {
          bytes += range.end - range.start;
          cache.admit(video, range);
        }
      }
      return bytes;
    },
  };
}

/** 2 Mbit/s at 25 frames a second. */
export function film(durationSeconds: number, gopSeconds = 2, framesPerSecond = 25) {
  const shape = { bitsPerSecond: 2e6, framesPerSecond, keyframeWeight: 8 };
  return syntheticIndex({ ...shape, durationSeconds, gopSeconds, headerBytes: 65_536 });
}

/** One frame a second, stored end to end, with the given sizes and distortions. */
export function framesOf(sizes: number[], gopFrames: number, distortion: number[]): SampleTable {
  const offsets = sizes.map((_, i) => sizes.slice(0, i).reduce((a, b) => a + b, 0));
  return {
    kind: 'frames',
    sizeBytes: offsets.at(-1)! + sizes.at(-1)!,
    durationSeconds: sizes.length,
    video: {
      timescale: 1,
      offsets: Float64Array.from(offsets),
      sizes: Uint32Array.from(sizes),
      decodeTicks: Float64Array.from({ length: sizes.length + 1 }, (_, i) => i),
      compositionTicks: undefined,
      shiftSeconds: 0,
    },
    audio: [],
    gopStarts: Uint32Array.from([...sizes.keys()].filter((i) => i % gopFrames === 0)),
    distortion: Float32Array.from(distortion),
    header: [],
  };
}
