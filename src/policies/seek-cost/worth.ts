// What seek-cost makes of a video's bytes, for the frame view.
import type { Appraisal, Worth } from '../../cache/appraisal.js';
import type { ByteRange } from '../../frames/byte-range.js';
import { RangeSet } from '../../frames/range-set.js';
import type { Extent } from './ranking.js';
import type { Part } from './video-plan.js';

/** `seekWeight` is that of a seek now, so that values do not seem to grow as heat ages. */
export function worthOf({ value }: Pick<Extent, 'value'>, seekWeight: number): Worth {
  return { measure: 'saved-ms-per-megabyte', value: (1e6 * value) / seekWeight };
}

/** A part's bytes, the first to leave first. `unleased` gives those of a range that may leave. */
export function appraisePart(
  part: Part,
  seekWeight: number,
  unleased: (range: ByteRange) => ByteRange[],
): Appraisal[] {
  const { video } = part.plan;
  return part.plan
    .ranked(part)
    .extents()
    .toReversed()
    .flatMap((extent) => {
      const worth = worthOf(extent, seekWeight);
      const inUse: Worth = { ...worth, measure: 'in-use' };
      const free = new RangeSet(extent.ranges.flatMap(unleased));
      const leased = extent.ranges.flatMap((range) => free.gaps(range));
      return [
        ...[...free].map((range) => ({ video, range, worth })),
        ...leased.map((range) => ({ video, range, worth: inUse })),
      ];
    });
}

/** The cached bytes of the `count` cheapest pieces that may leave. */
export function cheapestOf(pieces: readonly Appraisal[], count: number): Appraisal[] {
  return pieces
    .filter(({ worth }) => worth!.measure !== 'in-use')
    .flatMap((piece) => piece.video.held.within(piece.range).map((range) => ({ ...piece, range })))
    .sort((a, b) => a.worth!.value - b.worth!.value)
    .slice(0, count);
}
